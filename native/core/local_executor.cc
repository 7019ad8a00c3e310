#include "core/local_executor.h"

namespace bobbin::core {

Backlog &Pool::backlog_of(LocalExecutor *executor) {
  return executor ? executor->backlog_ : backlog_;
}

LocalExecutor::LocalExecutor(Pool &pool) : pool_(pool), backlog_(pool.memory_, true) {
  const Pool::Guard guard(pool_);
  next_ = std::exchange(pool_.local_executors_, this);
  link_in(backlog_, pool_.backlog_.next);
}

void LocalExecutor::detach() {
  const Pool::Guard guard(pool_);
  pool_.drop_backlog(backlog_);
  pool_.workers_.each_execution([&](Execution &execution) {
    pool_.lock_.assume_held();
    if (execution.executor != this) return;
    if (!execution.suspended) add_closures(execution.slot, -1);
    if (execution.task->extension) execution.task->extension->every = 0;
    pool_.finish(backlog_, execution, BOBBIN_CANCELLED);
  });
  if (!backlog_.link) return;
  link_out(backlog_);
  LocalExecutor **link = &pool_.local_executors_;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

Status LocalExecutor::submit(Task &task, const TaskOptions *options) {
  const Pool::Guard guard(pool_);
  return pool_.admit(backlog_, task, options);
}

bool LocalExecutor::has_slot(uint32_t slot) const {
  const LockGuard guard(pool_.lock_);  // it changes nothing, so there is nothing to dispatch
  return slot < pool_.workers_.slot_count();
}

bool LocalExecutor::is_full() const {
  return pool_.workers_.closures() >=
         uint64_t{pool_.workers_.threads()} * pool_.options_.concurrency;
}

// A closure starts in a slot only after a native init has run there.
bool LocalExecutor::is_free(uint32_t index) const {
  if (index > pool_.workers_.threads()) return false;
  const Slot &slot = pool_.workers_[index];
  if (slot.closed || slot.closures >= pool_.options_.concurrency) return false;
  const bool is_guest = index == pool_.workers_.threads();
  if (pool_.options_.init && (is_guest ? pool_.workers_.starting() > 0 : slot.starting))
    return false;
  return is_guest || !is_full();
}

void LocalExecutor::add_closures(uint32_t slot, int32_t change) {
  pool_.workers_.add_closures(pool_.workers_[slot], change);
  if (change < 0 && slot < pool_.workers_.threads()) last_freed_ = slot;
}

LocalExecutor::Choice LocalExecutor::find_slot(Task &task, int32_t where) const {
  const uint32_t threads = pool_.workers_.threads();
  const auto blocked = static_cast<uint32_t>(where);
  if (task.has_affinity && task.extension->before) return {};
  if (where >= 0 && fits(task, blocked)) return {&task, blocked};
  if (const uint16_t own = slot_of(task); own != Task::kNoSlot)
    return is_free(own) ? Choice{&task, own} : Choice{};
  if (where == kGuestSlot && is_free(threads)) return {&task, threads};
  if (is_full()) return {};
  for (uint32_t i = 0; i < threads; i++) {
    if (const uint32_t slot = (last_freed_ + i) % threads; is_free(slot)) return {&task, slot};
  }
  return {};
}

// The slot is one that was yielded to the task, or kNoSlot.
LocalExecutor::Choice LocalExecutor::choose_next() {
  ReadyQueue &ready = backlog_.ready;
  Task *front = ready.front([&](uint32_t slot) {
    pool_.lock_.assume_held();
    return is_free(slot);
  });
  const Task *awaited = ready.common.first_awaited();
  const uint32_t yielded =
      awaited && is_free(awaited->yielded_slot) ? awaited->yielded_slot : Task::kNoSlot;
  Task *task = pool_.next_task(ready.common, front, yielded);
  if (task && task == awaited && yielded != Task::kNoSlot) return {task, yielded};
  for (uint32_t slot = 0; ready.pinned() > 0 && slot < pool_.workers_.threads(); slot++) {
    Queue *own = is_free(slot) ? ready.of_slot(slot) : nullptr;
    Task *rival = own ? pool_.next_task(*own, own->front(), slot) : nullptr;
    if (rival && (!task || rival->yielded_slot == slot || rival->rank() >= task->rank()))
      task = rival;
  }
  return {task, Task::kNoSlot};
}

LocalExecutor::Choice LocalExecutor::choose(Task *task, int32_t where) {
  if (!pool_.workers_.is_started()) return {};
  if (task)
    return task->linked && pool_.may_start(*task, where >= 0) ? find_slot(*task, where) : Choice{};
  if (where == kAnySlot && is_full() && !backlog_.ready.common.first_awaited()) return {};
  const Choice next = choose_next();
  return next.task && next.slot == Task::kNoSlot ? find_slot(*next.task, where) : next;
}

bool LocalExecutor::take(Task *task, int32_t where, Execution &execution, bool &more) {
  const Pool::Guard guard(pool_);
  if (task) pool_.groups_.pull(*task);
  const Choice choice = choose(task, where);
  if (!choice.task) {
    armed_ = armed_ || (!task && where == kAnySlot);
    return false;
  }
  execution = {.executor = this, .closure = true};
  // Every claim in a local executor is made under the lock, so a queued task always has a span
  // left.
  pool_.enter(backlog_, *choice.task, pool_.workers_[choice.slot], execution);
  add_closures(choice.slot, 1);
  more = task || where != kAnySlot || !is_full();
  armed_ = armed_ || !more;
  return true;
}

bool LocalExecutor::finish(Execution &execution, bool failed) {
  Task &task = *execution.task;
  const Pool::Guard guard(pool_);
  armed_ = false;
  if (!execution.suspended) add_closures(execution.slot, -1);
  if (failed) task.fail(BOBBIN_KERNEL);
  const bool over = pool_.leave(backlog_, execution, failed ? BOBBIN_KERNEL : BOBBIN_OK);
  if (over) pool_.mark_done(task);
  return over;
}

void LocalExecutor::set_suspended(Execution &execution, bool suspended) {
  const Pool::Guard guard(pool_);
  if (std::exchange(execution.suspended, suspended) != suspended)
    add_closures(execution.slot, suspended ? -1 : 1);
}

void LocalExecutor::set_expecting(bool expecting) {
  const Pool::Guard guard(pool_);
  expecting_ = expecting;
}

}  // namespace bobbin::core
