#include "core/lane.h"

namespace bobbin::core {

Lane::Lane(Pool &pool) : pool_(pool), queue_(pool.memory_) {
  const Pool::Guard guard(pool_);
  next_ = pool_.lanes_;
  pool_.lanes_ = this;
}

void Lane::detach() {
  Pool::Guard guard(pool_);
  pool_.drop(guard, this, BOBBIN_CANCELLED, nullptr);
  Lane **link = &pool_.lanes_;
  while (*link && *link != this) link = &(*link)->next_;
  if (*link) *link = next_;
  for (uint32_t slot = 0; slot < pool_.slot_count_; slot++) {
    if (held_[slot] > 0) hold(slot, -static_cast<int32_t>(held_[slot]));
  }
  pool_.running_ -= running_;
  running_ = 0;
}

Status Lane::submit(Task &task) {
  const Pool::Guard guard(pool_);
  return pool_.admit(queue_, task);
}

bool Lane::is_full() const {
  return pool_.lane_slots_held_ >= uint64_t{pool_.threads_} * pool_.options_.concurrency;
}

bool Lane::is_free(uint32_t slot) const {
  if (slot > pool_.threads_ || pool_.slots_[slot]->closures >= pool_.options_.concurrency)
    return false;
  return slot == pool_.threads_ || !is_full();
}

void Lane::hold(uint32_t slot, int32_t change) {
  held_[slot] += change;
  pool_.slots_[slot]->closures += change;
  if (slot == pool_.threads_) return;
  pool_.lane_slots_held_ += change;
  if (change < 0) last_freed_ = slot;
}

Lane::Turn Lane::choose(Task *task, int32_t where) const {
  const uint32_t threads = pool_.threads_;
  if (!pool_.open_ || (pool_.starting_ > 0 && pool_.options_.init)) return {};
  if (!task) {
    task = pool_.next_task(queue_);
    Task *owed = queue_.first_owed();
    if (task && owed && owed->lent != Task::kNoSlot && pool_.may_start(*owed, false)) {
      if (is_free(owed->lent)) return {owed, owed->lent, {}};
      if (owed->forked && owed->priority >= task->priority) task = owed;
    }
  }
  if (!task || !task->linked || !pool_.may_start(*task, where >= 0)) return {};
  if (where >= 0) return {task, static_cast<uint32_t>(where), {}};
  if (where == kGuestSlot && is_free(threads)) return {task, threads, {}};
  if (is_full()) return {};
  uint32_t slot = last_freed_ % threads;
  while (!is_free(slot)) slot = (slot + 1) % threads;
  return {task, slot, {}};
}

Lane::Turn Lane::take(Task *task, int32_t where) {
  const Pool::Guard guard(pool_);
  Turn turn = choose(task, where);
  if (!turn.task) {
    armed_ = armed_ || (!task && where == kAnySlot);
    return turn;
  }
  // Every claim in a lane is made under the lock, so a queued task always has a span left.
  const uint32_t before = pool_.running_;
  pool_.enter(queue_, *turn.task, turn.span, turn.task->range.grain);
  running_ += pool_.running_ - before;
  hold(turn.slot, 1);
  return turn;
}

bool Lane::finish(const Turn &turn, bool failed, Nanos time) {
  Task &task = *turn.task;
  const Pool::Guard guard(pool_);
  armed_ = false;
  hold(turn.slot, -1);
  if (failed) task.fail(BOBBIN_KERNEL);
  if (task.balanced()) task.range.grain = next_chunk(turn.span, time);
  const uint32_t before = pool_.running_;
  const bool over = pool_.leave(queue_, task);
  if (over) pool_.end(task);
  running_ -= before - pool_.running_;
  return over;
}

void Lane::suspend(uint32_t slot) {
  const Pool::Guard guard(pool_);
  hold(slot, -1);
}

void Lane::resume(uint32_t slot) {
  const Pool::Guard guard(pool_);
  hold(slot, 1);
}

void Lane::expedite(Task &task, uint16_t slot) {
  const Pool::Guard guard(pool_);
  if (!task.linked) return;
  queue_.owe(task);
  task.lent = slot;
}

void Lane::set_expecting(bool expecting) {
  const Pool::Guard guard(pool_);
  expecting_ = expecting;
}

}  // namespace bobbin::core
