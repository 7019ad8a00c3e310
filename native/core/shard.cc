#include "core/shard.h"

#include <utility>

namespace bobbin::core {

void Shard::push(Task &task) {
  if (!oldest_) os::prefetch(std::bit_cast<uintptr_t>(&tail_));  // beside the cell, not after it
  extra_parts_ += task.parts() - 1;
  // Pairs with claim(), so the taker has read the cell that is about to be written again.
  if (!oldest_ && end_ - known_head_ == kCells) known_head_ = head_.load(acquire);
  if (!oldest_ && end_ - known_head_ < kCells) {
    cells_[end_++ % kCells].store(TaggedTask(task).bits(), relaxed);
    tail_.store(end_ * kStep, seq_cst);
    return;
  }
  // A walk along the list would stall at each task, so each one's `queued.previous` points ahead,
  // only for prefetching. `earlier` is still in the list if that is long enough.
  Task *earlier = std::exchange(recent_[overflowed_++ % kPrefetchDistance], &task);
  if (overflow_ >= kPrefetchDistance) earlier->queued.previous = &task;
  task.queued = {};
  (oldest_ ? newest_->queued.next : oldest_) = &task;
  newest_ = &task;
  if (overflow_++ == 0) tail_.store((end_ * kStep) | kOverflow, seq_cst);
}

// A spinner polls this. Reading the next cell too has it fetched beside the tail, not after it.
bool Shard::poll() const {
  static_cast<void>(cells_[head_.load(relaxed) % kCells].load(relaxed));
  return !empty();
}

bool Shard::find_end(Front &front) {
  for (uint64_t overflow = 0;; front.position = head_.load(acquire)) {
    const uint64_t tail = tail_.load(seq_cst);
    front.end = tail / kStep;
    if (front.position < front.end) {
      // The head is read again, since other takers may have moved it far since it was first read.
      front.least_size = front.end - std::min(front.end, head_.load(acquire));
      if (front.least_size > 0) front.least_size += overflow;
      return true;
    }
    if (!(tail & kOverflow)) return false;
    overflow = refill();
  }
}

// Returns how many tasks are left in the overflow list.
uint64_t Shard::refill() {
  const LockGuard guard(lock);
  known_head_ = head_.load(acquire);
  if (known_head_ != end_) return overflow_;  // another taker has just done it
  for (; oldest_ && end_ - known_head_ < kCells; overflow_--) {
    Task &task = *std::exchange(oldest_, oldest_->queued.next);
    prefetch(std::bit_cast<uintptr_t>(task.queued.previous));
    cells_[end_++ % kCells].store(TaggedTask(task).bits(), relaxed);
  }
  tail_.store((end_ * kStep) | (oldest_ ? kOverflow : 0), seq_cst);
  return overflow_;
}

Task *Shard::drain() {
  const uint64_t head = head_.exchange(end_, acq_rel);
  Task *oldest = std::exchange(oldest_, nullptr);
  if (oldest) tail_.store(end_ * kStep, seq_cst);
  for (uint64_t position = end_; position > head; position--) {
    Task &task = TaggedTask(cells_[(position - 1) % kCells].load(relaxed)).task();
    task.queued.next = std::exchange(oldest, &task);
  }
  known_head_ = end_;
  overflow_ = extra_parts_ = 0;
  return oldest;
}

uint64_t Shard::parts() const { return end_ - head_.load(acquire) + overflow_ + extra_parts_; }

// Only the holder of the pool lock claims a range, so no drain() comes in between.
void Shard::uncount_parts(const Task &task) {
  if (task.parts() == 1) return;
  const LockGuard guard(lock);
  extra_parts_ -= task.parts() - 1;
}

}  // namespace bobbin::core
