#include "core/local_executor.h"

namespace bobbin::core {

LocalExecutor::LocalExecutor(Pool &pool) : pool_(pool), backlog_(pool.memory_, true) {
  const Pool::Guard guard(pool_);
  next_ = pool_.local_executors_;
  pool_.local_executors_ = this;
}

void LocalExecutor::detach() {
  Pool::Guard guard(pool_);
  pool_.drop_backlog(guard, backlog_);
  pool_.each_execution([&](Execution &execution) {
    if (execution.host != this) return;
    Task &task = *execution.task;
    if (!execution.suspended) hold(execution.slot, -1);
    if (task.extension) task.extension->every = 0;
    if (pool_.leave(backlog_, execution, BOBBIN_CANCELLED)) guard.end(task);
  });
  LocalExecutor **link = &pool_.local_executors_;
  while (*link && *link != this) link = &(*link)->next_;
  if (*link) *link = next_;
}

Status LocalExecutor::submit(Task &task, const TaskOptions *options) {
  const Pool::Guard guard(pool_);
  return pool_.admit(backlog_, task, options);
}

bool LocalExecutor::is_full() const {
  return pool_.closure_slots_held_ >= uint64_t{pool_.threads_} * pool_.options_.concurrency;
}

// A closure starts in a slot only after a native init has run there.
bool LocalExecutor::is_free(uint32_t slot) const {
  if (slot > pool_.threads_) return false;
  const Pool::Slot &place = *pool_.slots_[slot];
  if (place.closed || place.closures >= pool_.options_.concurrency) return false;
  const bool is_guest = slot == pool_.threads_;
  if (pool_.options_.init && (is_guest ? pool_.starting_ > 0 : place.starting)) return false;
  return is_guest || !is_full();
}

void LocalExecutor::hold(uint32_t slot, int32_t change) {
  pool_.slots_[slot]->closures += change;
  if (slot >= pool_.threads_) return;
  pool_.closure_slots_held_ += change;
  if (change < 0) last_freed_ = slot;
}

LocalExecutor::Choice LocalExecutor::seat(Task &task, int32_t where) const {
  const uint32_t threads = pool_.threads_;
  const auto blocked = static_cast<uint32_t>(where);
  if (task.choosy && task.extension->before) return {};
  if (where >= 0 && Pool::fits(task, blocked)) return {&task, blocked};
  if (const uint16_t own = task.choosy ? task.extension->slot : Task::kNoSlot;
      own != Task::kNoSlot) {
    return is_free(own) ? Choice{&task, own} : Choice{};
  }
  if (where == kGuestSlot && is_free(threads)) return {&task, threads};
  if (is_full()) return {};
  for (uint32_t i = 0; i < threads; i++) {
    if (const uint32_t slot = (last_freed_ + i) % threads; is_free(slot)) return {&task, slot};
  }
  return {};
}

// The slot is one that was given up for the task, or kNoSlot.
LocalExecutor::Choice LocalExecutor::choose_next() {
  Task *front = backlog_.front([&](uint32_t slot) { return is_free(slot); });
  const Task *owed = backlog_.shared.first_owed();
  const uint32_t lent = owed && is_free(owed->lent) ? owed->lent : Task::kNoSlot;
  Task *task = pool_.next_task(backlog_.shared, front, lent);
  if (task && task == owed && lent != Task::kNoSlot) return {task, lent};
  for (uint32_t slot = 0; backlog_.pinned() > 0 && slot < pool_.threads_; slot++) {
    Queue *own = is_free(slot) ? backlog_.of_slot(slot) : nullptr;
    Task *rival = own ? pool_.next_task(*own, own->front(), slot) : nullptr;
    if (rival && (!task || rival->lent == slot || rival->rank() >= task->rank())) task = rival;
  }
  return {task, Task::kNoSlot};
}

LocalExecutor::Choice LocalExecutor::choose(Task *task, int32_t where) {
  if (!pool_.open_) return {};
  if (task)
    return task->linked && pool_.may_start(*task, where >= 0) ? seat(*task, where) : Choice{};
  if (where == kAnySlot && is_full() && !backlog_.shared.first_owed()) return {};
  const Choice next = choose_next();
  return next.task && next.slot == Task::kNoSlot ? seat(*next.task, where) : next;
}

bool LocalExecutor::take(Task *task, int32_t where, Execution &execution, bool &more) {
  const Pool::Guard guard(pool_);
  if (task) pool_.pull(*task);
  const Choice choice = choose(task, where);
  if (!choice.task) {
    armed_ = armed_ || (!task && where == kAnySlot);
    return false;
  }
  execution = {.host = this, .closure = true};
  // Every claim in a local executor is made under the lock, so a queued task always has a span
  // left.
  pool_.enter(backlog_, *choice.task, *pool_.slots_[choice.slot], execution);
  hold(choice.slot, 1);
  more = task || where != kAnySlot || !is_full();
  armed_ = armed_ || !more;
  return true;
}

bool LocalExecutor::finish(Execution &execution, bool failed) {
  Task &task = *execution.task;
  const Pool::Guard guard(pool_);
  armed_ = false;
  if (!execution.suspended) hold(execution.slot, -1);
  if (failed) task.fail(BOBBIN_KERNEL);
  const bool over = pool_.leave(backlog_, execution, failed ? BOBBIN_KERNEL : BOBBIN_OK);
  if (over) pool_.end(task);
  return over;
}

void LocalExecutor::set_suspended(Execution &execution, bool suspended) {
  const Pool::Guard guard(pool_);
  if (std::exchange(execution.suspended, suspended) != suspended)
    hold(execution.slot, suspended ? -1 : 1);
}

void LocalExecutor::set_expecting(bool expecting) {
  const Pool::Guard guard(pool_);
  expecting_ = expecting;
}

}  // namespace bobbin::core
