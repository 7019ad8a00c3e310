#include "core/queue.h"

#include <bit>

namespace bobbin::core {
namespace {

uint32_t page_of(int32_t priority) { return static_cast<uint32_t>(priority - INT16_MIN) / 256; }
uint32_t level_of(int32_t priority) { return static_cast<uint32_t>(priority - INT16_MIN) % 256; }

}  // namespace

int32_t Queue::Bitmap::highest(int32_t most) const {
  for (int32_t bit = most; bit >= 0; bit -= (bit % 64) + 1) {
    const uint64_t word = words_[bit / 64] << (63 - (bit % 64));
    if (word) return bit - std::countl_zero(word);
  }
  return -1;
}

Queue::~Queue() {
  if (!other_) return;
  for (Page *page : other_->pages) memory_.destroy(page);
  memory_.destroy(other_);
}

Queue::Level &Queue::other_level(int32_t rank) const {
  return rank == Task::kAged ? aged_ : other_->pages[page_of(rank)]->levels[level_of(rank)];
}

bool Queue::reserve_other(int16_t priority) {
  if (!other_) other_ = memory_.make<Pages>();
  if (!other_) return false;
  Page *&page = other_->pages[page_of(priority)];
  if (!page) page = memory_.make<Page>();
  return page != nullptr;
}

// The highest rank under this one that has a task, other than the default, or kNoPriority.
int32_t Queue::other_below(int32_t rank) const {
  if (rank == INT16_MIN || !other_) return kNoPriority;
  auto page = static_cast<int32_t>(page_of(rank - 1));
  int32_t level = other_->pages[page]
                      ? other_->pages[page]->used.highest(static_cast<int32_t>(level_of(rank - 1)))
                      : -1;
  if (level < 0) {
    page = other_->used.highest(page - 1);
    if (page < 0) return kNoPriority;
    level = other_->pages[page]->used.highest();
  }
  return INT16_MIN + (page * 256) + level;
}

Queue::Level &Queue::open_level(int32_t rank) {
  other_top_ = std::max(other_top_, rank);
  if (rank != Task::kAged) {
    other_->pages[page_of(rank)]->used.set(level_of(rank));
    other_->used.set(page_of(rank));
  }
  return other_level(rank);
}

void Queue::remove_other(Task &task) {
  const int32_t rank = task.rank();
  Level &level = other_level(rank);
  level.remove(task);
  if (level.front()) return;
  if (rank != Task::kAged) {
    Bitmap &used = other_->pages[page_of(rank)]->used;
    used.clear(level_of(rank));
    if (used.highest() < 0) other_->used.clear(page_of(rank));
  }
  if (rank != other_top_) return;
  other_top_ = other_below(rank);
  // Tasks of many priorities leave in another order than they lie in memory.
  const int32_t later = other_top_ == kNoPriority ? kNoPriority : other_below(other_top_);
  if (later != kNoPriority) prefetch(std::bit_cast<uintptr_t>(other_level(later).front()));
}

}  // namespace bobbin::core
