#pragma once

#include <array>
#include <bit>

#include "core/task.h"

// The model check sets this very low, to reach the overflow list.
#ifndef BOBBIN_SHARD_CELLS
#define BOBBIN_SHARD_CELLS 256
#endif

namespace bobbin::core {

// A task's address, and in its low bits what a taker must know before it has claimed the task.
// Until then it may not read the task, which another thread may run and free at any moment.
class TaggedTask {
 public:
  enum class Kind : uint8_t { native, isolated, range };

  TaggedTask() = default;
  explicit TaggedTask(uintptr_t bits) : bits_(bits) {}
  explicit TaggedTask(Task &task) : bits_(std::bit_cast<uintptr_t>(&task)) {
    const Kind single = task.isolated() ? Kind::isolated : Kind::native;
    bits_ |= static_cast<uintptr_t>(task.single() ? single : Kind::range);
  }

  Kind kind() const { return static_cast<Kind>(bits_ & kMask); }
  Task &task() const { return *std::bit_cast<Task *>(bits_ & ~kMask); }
  uintptr_t bits() const { return bits_; }

 private:
  static constexpr uintptr_t kMask = 3;
  uintptr_t bits_ = 0;
};

// The tasks of one priority from one submitting thread, or from a few whose ids collide, first in
// first out.
//
// The oldest are in a ring buffer, from which any thread takes one with a compare-and-swap on the
// head. The rest are in an overflow list through the tasks' own links, so a push never allocates.
// The lock is the submitter's. A taker needs it only to refill the buffer from that list.
class Shard {
 public:
  // The oldest task, as a taker has seen it.
  struct Front {
    uint64_t position = 0;
    uint64_t end = 0;         // of the buffer. Given back to peek(), it saves a look at the tail
    uint64_t least_size = 0;  // at least this many tasks are in the shard, this one included
    TaggedTask tagged;
  };

  void push(Task &task) BOBBIN_REQUIRES(lock);
  // Takes every task, oldest first, chained by `queued.next`.
  Task *drain() BOBBIN_REQUIRES(lock);
  // How many parts its tasks have.
  uint64_t parts() const BOBBIN_REQUIRES(lock);

  // The loads of the tail here, and its stores, are sequentially consistent. See IdleState.
  bool empty() const {
    const uint64_t head = head_.load(acquire);
    return tail_.load(seq_cst) == head * kStep;
  }

  bool poll() const;

  // False if it is empty. `front.end` is 0, or from the last look at this shard.
  bool peek(Front &front) {
    front.position = head_.load(acquire);  // pairs with claim(), for Lease::take
    if (front.position >= front.end && !find_end(front)) return false;
    front.tagged = TaggedTask(cells_[front.position % kCells].load(relaxed));
    return true;
  }

  // False if another thread was first. A cell is written again only once the head has passed it, so
  // success also proves that peek() read the right task.
  bool claim(const Front &front) {
    uint64_t expected = front.position;
    if (!head_.compare_exchange_strong(expected, expected + 1, acq_rel, acquire)) return false;
    if (front.tagged.kind() == TaggedTask::Kind::range) uncount_parts(front.tagged.task());
    if (const uint64_t ahead = front.position + kPrefetch; ahead < front.end)
      prefetch(cells_[ahead % kCells].load(relaxed));
    return true;
  }

  alignas(kCacheLine) Lock lock;
  bool listed BOBBIN_GUARDED_BY(lock) = false;  // whether takers look at it. See Injector

 private:
  static constexpr uint64_t kCells = BOBBIN_SHARD_CELLS;
  static constexpr uint64_t kPrefetch = 4;
  static constexpr uint64_t kPrefetchDistance = 16;
  // The tail counts in these steps, and its low bit says that the overflow list has tasks.
  static constexpr uint64_t kStep = 2;
  static constexpr uint64_t kOverflow = 1;

  bool find_end(Front &front);
  uint64_t refill();
  void uncount_parts(const Task &task);

  uint64_t end_ BOBBIN_GUARDED_BY(lock) = 0;         // the tail, on a line that takers do not read
  uint64_t known_head_ BOBBIN_GUARDED_BY(lock) = 0;  // as last read
  Task *oldest_ BOBBIN_GUARDED_BY(lock) = nullptr;   // of the overflow list
  Task *newest_ BOBBIN_GUARDED_BY(lock) = nullptr;
  uint64_t overflow_ BOBBIN_GUARDED_BY(lock) = 0;
  uint64_t extra_parts_ BOBBIN_GUARDED_BY(lock) = 0;  // of ranges, beyond one each
  uint64_t overflowed_ BOBBIN_GUARDED_BY(lock) = 0;   // ever
  std::array<Task *, kPrefetchDistance> recent_ BOBBIN_GUARDED_BY(lock){};  // the last to overflow

  alignas(kCacheLine) Atomic<uint64_t> tail_{0};  // written under the lock
  alignas(kCacheLine) Atomic<uint64_t> head_{0};
  alignas(kCacheLine) std::array<Atomic<uintptr_t>, kCells> cells_{};
};

}  // namespace bobbin::core
