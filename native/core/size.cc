// Resizing, by request and by load. Slots are numbered from 0 with no gaps, so a pool grows and
// shrinks at the top. A thread whose slot has been removed finishes its task, and leaves.
#include <algorithm>

#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {

Status Pool::resize(const Size &size) {
  Guard guard(*this);
  if (sealed_) return BOBBIN_CLOSED;
  if (broken_) return BOBBIN_KERNEL;
  if (!open_ || retiring_) return BOBBIN_OK;  // as if it had come just before the reset
  if (width_ > threads_) return BOBBIN_INVALID_ARGUMENT;
  if (size.max > size.min && !start_clock()) return BOBBIN_LIMIT;
  size_ = size;
  const bool grown = grow(size.min);
  if (!grown) size_.min = size_.max = threads_;
  shrink(guard, size_.max);
  reroute(guard);
  review_injector();
  needed_.fill(threads_);
  clock_.alarms.clear(tick_);
  refused_thread_ = false;
  return grown ? BOBBIN_OK : BOBBIN_LIMIT;
}

// Returns false if the OS refuses. The pool then has the threads that it allowed.
bool Pool::grow(uint32_t count) {
  while (threads_ < count && make_slots(threads_ + 2) && staff(*slots_[threads_])) {
    slots_[threads_++]->bar.store(Queue::kEmpty, relaxed);
    width_ = threads_;
  }
  recount();
  return threads_ >= count;
}

void Pool::shrink(Guard &guard, uint32_t count) {
  if (count >= threads_) return;
  while (threads_ > count) slots_[--threads_]->bar.store(kHalted, relaxed);
  width_ = threads_;
  for (Slot **link = &sleepers_; *link;) {
    if ((*link)->index < threads_) {
      link = &(*link)->next_sleeper;
    } else {
      Signal::wake(rouse(link));
    }
  }
  recount();
  reroute(guard);
}

// These count the slots of threads alone, and which those are has changed.
void Pool::recount() {
  isolated_slots_ = 0;
  closure_slots_held_ = 0;
  for (uint32_t i = 0; i < threads_; i++) {
    isolated_slots_ += slots_[i]->isolated > 0 ? 1 : 0;
    closure_slots_held_ += slots_[i]->closures;
  }
  nudge_helpers();
}

// One for each task that is running or could start.
uint32_t Pool::threads_needed() {
  uint64_t threads = 0;
  uint64_t closures = closure_slots_held_;
  for (uint32_t i = 0; i < threads_; i++) {
    threads += occupied(*slots_[i]) || slots_[i]->isolated > 0 ? 1 : 0;
  }
  if (!halted()) {
    each_backlog([&](const Backlog &backlog) {
      (&backlog == &backlog_ ? threads : closures) +=
          std::min<uint64_t>(backlog.spans(), UINT32_MAX);
    });
  } else if (threads_ == 0 && next_task(queue(), nullptr, Task::kNoSlot)) {
    threads = 1;  // for what a halt lets by
  }
  closures = (closures + options_.concurrency - 1) / options_.concurrency;
  const uint64_t wanted = std::max<uint64_t>({threads, closures, size_floor_});
  return static_cast<uint32_t>(std::min<uint64_t>(wanted, size_.max));
}

// Grows an elastic pool as far as it needs. A slot that it gains may be occupied already, by a
// caller that helps or by a thread that was to leave, so it then counts again.
void Pool::stretch() {
  constexpr Nanos kRetry = 100'000'000;  // the idle time may be endless
  if (!open_ || retiring_ || broken_) return;
  while (needed_[0] < size_.max || threads_ < size_.max) {
    const uint32_t needed = threads_needed();
    needed_[0] = std::max(needed_[0], needed);
    if (needed <= threads_ || refused_thread_) break;
    refused_thread_ = !grow(needed);
    if (refused_thread_) set_alarm(tick_, os::now() + kRetry);
    tell_owner();
  }
  if (threads_ > size_.min && !tick_.is_set()) {
    constexpr Nanos kShortest = 1'000'000;
    set_alarm(tick_,
              os::now() + std::max<Nanos>(size_.idle / (std::ssize(needed_) - 1), kShortest));
  }
}

// Lets go of the threads that have not been needed for the idle time, which is four ticks.
void Pool::tick(Guard &guard) {
  refused_thread_ = false;
  if (!elastic() || !open_ || retiring_) return;
  reroute(guard);
  const uint32_t least = std::max({size_.min, size_floor_, std::ranges::max(needed_)});
  std::shift_right(needed_.begin(), needed_.end(), 1);
  needed_[0] = 0;
  uint32_t count = threads_;
  while (count > least && !slots_[count - 1]->executions && !slots_[count - 1]->closure_executions)
    count--;
  if (count == threads_) return;
  shrink(guard, count);
  tell_owner();
}

bool Pool::vacant(const Slot &slot) const {
  return !slot.staffed && !slot.visiting && !slot.executions && !slot.closure_executions;
}

bool Pool::set_open(uint32_t slot, bool open) {
  const Guard guard(*this);
  if (slot >= slot_count_ || (!open && !vacant(*slots_[slot]))) return false;
  slots_[slot]->closed = !open;
  nudge_helpers();
  return true;
}

}  // namespace bobbin::core
