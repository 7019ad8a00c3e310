#include "core/injector.h"

#include <utility>

namespace bobbin::core {
namespace {

// How many tasks a taker takes from one shard before it goes on to the next.
constexpr uint8_t kQuantum = 32;

}  // namespace

Injector::~Injector() {
  for (Level *next = first_.load(relaxed); Level *level = next; memory_.destroy(level)) {
    next = level->lower.load(relaxed);
    for (const Atomic<Shard *> &shard : level->shards) memory_.destroy(shard.load(relaxed));
  }
}

Injector::Level *Injector::find(int16_t priority) const {
  Level *level = first_.load(acquire);
  while (level && level->priority > priority) level = level->lower.load(acquire);
  return level && level->priority == priority ? level : nullptr;
}

// The shard is listed before the credit is read, and shut() clears the credit before anybody reads
// the list. So either the push fails, or whoever has shut the injector finds the shard, and waits
// for its lock.
bool Injector::push(Task &task) {
  Level *level = credit_.load(relaxed) > 0 ? find(task.priority) : nullptr;
  const uint32_t index = shard_of_this_thread();
  Shard *shard = level ? level->shards[index].load(acquire) : nullptr;
  if (!shard) return false;
  const LockGuard guard(shard->lock);
  if (!std::exchange(shard->listed, true)) level->listed.fetch_or(uint64_t{1} << index, seq_cst);
  if (!take_credit(task)) return false;
  task.injected_at = stamp_.load(relaxed) ? os::now() : 0;
  shard->push(task);
  return true;
}

bool Injector::take_credit(const Task &task) {
  uint64_t credit = credit_.load(seq_cst);
  do {
    if (credit == kUnlimited) return true;
    if (credit == 0 || !task.single() || task.batched) return false;
  } while (!credit_.compare_exchange_weak(credit, credit - 1, seq_cst, seq_cst));
  return true;
}

// A shard that runs empty stays listed, since a busy submitter would list it again at once. Now and
// then a look delists the empty ones that it passes.
//
// A task that is newly seen may have come after a more urgent one of the same submitter, at a level
// that this look has passed. So then it checks those levels again.
Injector::Look Injector::look_once(Cursor &cursor) {
  const bool delists_empty = ++cursor.looks_ == 0;
  for (Level *level = first_.load(seq_cst); level; level = level->lower.load(seq_cst)) {
    const int start = cursor.rotations_[level->number].shard;
    for (uint64_t bits = std::rotr(level->listed.load(seq_cst), start); bits; bits &= bits - 1) {
      const uint32_t index = (std::countr_zero(bits) + start) % 64;
      Shard &shard = level->shard(index);
      Shard::Front front = &shard == cursor.shard_ ? cursor.front_ : Shard::Front{};
      const uint64_t known_end = front.end;
      if (shard.peek(front)) {
        if (front.end != known_end && has_above(level->priority)) return Look::again;
        cursor.front_ = front;
        cursor.shard_ = &shard;
        cursor.priority_ = level->priority;
        cursor.level_ = level->number;
        cursor.index_ = index;
        return Look::found;
      }
      if (!delists_empty) continue;
      const LockGuard guard(shard.lock);
      if (shard.empty()) level->delist(shard, index);
    }
  }
  return Look::empty;
}

Task *Injector::claim(Cursor &cursor) {
  if (!cursor.shard_->claim(cursor.front_)) return nullptr;
  Cursor::Rotation &rotation = cursor.rotations_[cursor.level_];
  rotation.shard = cursor.index_ + (++rotation.taken % kQuantum == 0 ? 1 : 0);
  return &cursor.front_.tagged.task();
}

bool Injector::search_above(const Level &first, int32_t priority) {
  const Level *level = &first;
  for (; level && level->priority > priority; level = level->lower.load(seq_cst)) {
    for (uint64_t bits = level->listed.load(seq_cst); bits; bits &= bits - 1) {
      if (!level->shard(std::countr_zero(bits)).empty()) return true;
    }
  }
  return false;
}

void Injector::Level::delist(Shard &shard, uint32_t index) {
  if (std::exchange(shard.listed, false)) listed.fetch_and(~(uint64_t{1} << index), seq_cst);
}

// The default priority has level number 0 kept for it.
bool Injector::reserve(int16_t priority) {
  Level *level = find(priority);
  if (!level) {
    if (priority != 0 && levels_ + 1 == kMostLevels) return true;
    level = memory_.make<Level>();
    if (!level) return false;
    level->priority = priority;
    level->number = priority == 0 ? 0 : ++levels_;
    Atomic<Level *> *link = &first_;
    while (link->load(relaxed) && link->load(relaxed)->priority > priority)
      link = &link->load(relaxed)->lower;
    level->lower.store(link->load(relaxed), relaxed);
    link->store(level, seq_cst);
  }
  Atomic<Shard *> &shard = level->shards[shard_of_this_thread()];
  if (!shard.load(relaxed)) shard.store(memory_.make<Shard>(), release);
  return shard.load(relaxed) != nullptr;
}

void Injector::open(uint64_t credit, bool stamp) {
  stamp_.store(stamp, relaxed);
  credit_.store(credit, seq_cst);
}

void Injector::shut() {
  if (credit_.load(seq_cst) != 0) credit_.store(0, seq_cst);
}

uint64_t Injector::parts() {
  uint64_t total = 0;
  each_level([&](int16_t /*priority*/, uint64_t parts) { total += parts; });
  return total;
}

}  // namespace bobbin::core
