#pragma once

#include "core/memory.h"
#include "core/shard.h"

namespace bobbin::core {

// Where a task with no options waits, so that neither its submitter nor its taker needs the pool
// lock. There is a level for each priority in use, and in each level shards, of which a submitting
// thread always uses the same. Order is promised only among the tasks of one submitter, so takers
// go round the shards.
//
// A push needs credit, which the pool gives under its lock. With none the injector is shut, and the
// submitter must come to the pool. That is how a pause, a close or a bound gets to see each task.
class Injector {
 public:
  static constexpr uint64_t kUnlimited = UINT64_MAX;
  // Tasks of further priorities are refused.
  static constexpr uint32_t kMostLevels = 16;

  // One taker's place in its round of the shards, and what it saw last.
  class Cursor {
   public:
    int16_t priority() const { return priority_; }
    TaggedTask::Kind kind() const { return front_.tagged.kind(); }
    // How many tasks the shard had, at least, when the taker last looked at its tail.
    uint64_t seen() const { return front_.least_size; }
    // Whether the shard that it last took from has a task.
    bool poll() const { return shard_ && shard_->poll(); }
    // Whether the task that it took was the last of those.
    bool is_at_end() const { return front_.position + 1 >= front_.end; }

   private:
    friend class Injector;

    struct Rotation {
      uint8_t shard = 0;  // where the next look at the level starts
      uint8_t taken = 0;
    };

    Shard::Front front_;
    Shard *shard_ = nullptr;
    int16_t priority_ = 0;
    uint8_t level_ = 0;
    uint8_t index_ = 0;
    uint8_t looks_ = 0;
    std::array<Rotation, kMostLevels> rotations_{};
  };

  explicit Injector(const Memory &memory) : memory_(memory) {}
  Injector(const Injector &) = delete;
  Injector &operator=(const Injector &) = delete;
  ~Injector();

  // Any thread may call these.

  // False if there is no credit, or reserve() has made no shard for this thread and priority.
  bool push(Task &task);
  // Finds the oldest task of a shard of the highest level that has any. False if there is none.
  bool peek(Cursor &cursor) {
    Look look = Look::again;
    while (look == Look::again) look = look_once(cursor);
    return look == Look::found;
  }
  // Takes the task that peek() found. Null if another thread was first.
  static Task *claim(Cursor &cursor);
  bool has_above(int32_t priority) const {
    const Level *level = first_.load(seq_cst);
    return level && level->priority > priority && search_above(*level, priority);
  }
  bool empty() const { return !has_above(kNoPriority); }

  // These need the pool lock.

  // Makes the calling thread's shard, if the priority can have a level. False if memory has run
  // out.
  [[nodiscard]] bool reserve(int16_t priority);
  // Lets `credit` more tasks in. Unless that is kUnlimited, they must be single, and take a place
  // each. `stamp` is whether to set their `injected_at`.
  void open(uint64_t credit, bool stamp);
  // A push that is under way may still succeed, but each_level() and drain() wait for it.
  void shut();
  // Calls back with the priority of each level that may have tasks, and their number of parts.
  template <class Visit>
  void each_level(const Visit &visit);
  uint64_t parts();
  // Takes every task of the levels for which `wanted(priority)` is true. It is asked just before a
  // level is emptied, and only if that may have tasks.
  template <class Wanted, class Visit>
  void drain(const Wanted &wanted, const Visit &visit);

 private:
  // Levels and shards are made under the pool lock, and last as long as the injector.
  struct alignas(kCacheLine) Level {
    Shard &shard(uint32_t index) const { return *shards[index].load(acquire); }
    void delist(Shard &shard, uint32_t index) BOBBIN_REQUIRES(shard.lock);

    int16_t priority = 0;
    uint8_t number = 0;
    Atomic<Level *> lower{nullptr};
    Atomic<uint64_t> listed{0};  // a bit for each shard that may have tasks, set under its lock
    std::array<Atomic<Shard *>, kShards> shards{};
  };

  enum class Look : uint8_t { found, empty, again };

  Look look_once(Cursor &cursor);
  Level *find(int16_t priority) const;
  bool take_credit(const Task &task);
  static bool search_above(const Level &first, int32_t priority);

  alignas(kCacheLine) Atomic<uint64_t> credit_{0};
  Atomic<bool> stamp_{false};
  alignas(kCacheLine) Atomic<Level *> first_{nullptr};  // the highest
  uint32_t levels_ = 0;                                 // other than the default priority's
  const Memory &memory_;
};

template <class Visit>
void Injector::each_level(const Visit &visit) {
  for (const Level *level = first_.load(relaxed); level; level = level->lower.load(relaxed)) {
    uint64_t parts = 0;
    for (uint64_t bits = level->listed.load(seq_cst); bits; bits &= bits - 1) {
      Shard &shard = level->shard(std::countr_zero(bits));
      const LockGuard guard(shard.lock);
      parts += shard.parts();
    }
    if (parts > 0) visit(level->priority, parts);
  }
}

template <class Wanted, class Visit>
void Injector::drain(const Wanted &wanted, const Visit &visit) {
  for (Level *level = first_.load(relaxed); level; level = level->lower.load(relaxed)) {
    uint64_t bits = level->listed.load(seq_cst);
    if (bits == 0 || !wanted(level->priority)) continue;
    for (; bits; bits &= bits - 1) {
      Shard &shard = level->shard(std::countr_zero(bits));
      shard.lock.lock();
      Task *next = shard.drain();
      level->delist(shard, std::countr_zero(bits));
      shard.lock.unlock();
      while (Task *task = next) {
        next = task->queued.next;
        prefetch(std::bit_cast<uintptr_t>(task->queued.previous));
        visit(*task);
      }
    }
  }
}

}  // namespace bobbin::core
