// Waiting for a goal.
#include "core/local_executor.h"
#include "core/pool.h"
#include "core/waiter.h"

namespace bobbin::core {

// Finding the end of the stack can cost a system call, so shallow waits skip it.
bool Pool::too_deep() {
  const Frame *frame = Frame::innermost();
  return frame && frame->depth >= 8 && os::stack_is_low();
}

Status Pool::run(Task &task, const TaskOptions *options) {
  if (too_deep()) return BOBBIN_LIMIT;
  const Guard guard(*this);
  task.forced = true;  // its caller runs it
  if (const Status refused = admit(backlog_, task, options)) return refused;
  const WaitTarget end{.goal = Goal::task, .helps = true, .task = &task};
  // It may be on the stack, so even a wait that fails must outlast it.
  if (const Status failed = block(end, kNever, task.has_affinity)) {
    cancel(backlog_, task, failed);
    block(end, kNever, false);
  }
  return task.status();
}

void Pool::give_up(Task &task, Status why) {
  const Guard guard(*this);
  track(task);
  cancel(backlog_, task, why);
  block({.goal = Goal::task, .task = &task}, kNever, false);
}

Status Pool::wait(Task &task, Nanos deadline) {
  if (task.done.load(acquire)) return BOBBIN_OK;
  const bool helps = deadline == kNever;
  if (helps && too_deep()) return BOBBIN_LIMIT;
  const Guard guard(*this);
  track(task);
  if (!helps && Frame::in(*this)) boost(backlog_, task);
  const WaitTarget end{.goal = Goal::task, .helps = helps, .task = &task};
  if (task.extension && (task.extension->group || task.extension->needs))
    return await_composed(end, deadline);
  return block(end, deadline, true);
}

Status Pool::wait(Goal goal, Nanos deadline) {
  if (Frame::in(*this)) return BOBBIN_DEADLOCK;
  const bool helps =
      deadline == kNever && (goal == Goal::idle || goal == Goal::quiet || goal == Goal::snapshot);
  if (helps && goal != Goal::quiet && too_deep()) return BOBBIN_LIMIT;  // a close must not fail
  const Guard guard(*this);
  if (goal == Goal::snapshot && helps) return await_snapshot();
  if (goal == Goal::snapshot && workers_.size.max == 0) goal = Goal::idle;
  return block({.goal = goal, .helps = helps}, deadline, true);
}

// The watch stays listed throughout, since it is what counts the tasks.
Status Pool::await_snapshot() {
  Waiter waiter({.goal = Goal::snapshot, .helps = true});
  add_watch(waiter);
  for (Status status = BOBBIN_OK;;) {
    flush();
    waits_.notify_snapshots();
    if (waiter.reached) return BOBBIN_OK;
    if (status != BOBBIN_OK) {
      waits_.remove(waiter);
      return status;
    }
    if (help_without_threads()) continue;
    waiter.signal.lower();
    const Unlocked unlocked(*this);
    status = waiter.sleep({this, nullptr, Task::kNoSlot}, kNever, true);
  }
}

Status Pool::drain() {
  const Guard guard(*this);
  return block({.goal = Goal::idle, .helps = workers_.size.max == 0}, kNever, true);
}

// A task that is waited for is tracked, or done.
Status Pool::block(WaitTarget what, Nanos deadline, bool may_fail) {
  Task *const task = what.task;
  bool may_spin = task && what.helps;
  for (;;) {
    if (helps(what) && try_help(task, kNever)) continue;
    if (has_undelivered()) {
      flush();
      continue;
    }
    if (reached(what.goal, task)) return BOBBIN_OK;
    if (std::exchange(may_spin, false)) {
      // The last blocks of a loop end together, but for the time that their threads took to wake.
      // If the caller slept through that, they would be asleep again before its next loop.
      const Nanos time = std::max(spin_time(), task->single() ? 0 : longest_spin());
      const Unlocked unlocked(*this);
      spin_until(time, [&] { return task->done.load(relaxed); });
      continue;
    }
    if (task && what.helps && help_forks(*task, false)) continue;
    if (const std::optional<Status> status = sleep(what, deadline, may_fail)) return *status;
  }
}

// Returns how the wait ended, or nothing if it is worth looking again. It is kept out of block(),
// whose frame is on the stack once for every level of nested work.
[[gnu::noinline]] std::optional<Status> Pool::sleep(WaitTarget what, Nanos deadline, bool may_fail,
                                                    const OuterWait *outer) {
  TaskExtension *ahead =
      what.helps && what.task && what.task->has_affinity ? next_dependent(*what.task) : nullptr;
  if (ahead && ahead->task != what.task) {
    const Status failed = await_needs(*ahead, outer ? *outer : OuterWait{what.task});
    return failed == BOBBIN_OK ? std::nullopt : std::optional(failed);
  }
  Waiter waiter(what);
  waiter.outer = outer ? outer->task : nullptr;
  waiter.may_fail = may_fail;
  // Its options may leave it to another thread, and each run of a repeat is boosted anew.
  if (what.task && what.task->extension && Frame::in(*this)) boost(backlog_, *what.task);
  // Until the first task of its key has ended, that is the one that it waits for.
  const Task *task = what.task ? &keys_.first(*what.task) : nullptr;
  const bool needs_slot = task && task->linked && may_start(*task, true);
  const Blocked::Need need{this, task, needs_slot ? slot_of(*task) : Task::kNoSlot};
  const Frame *own = deadline == kNever ? Frame::in(*this) : nullptr;
  add_watch(waiter);
  if (own) deadlocks_.set_blocked(slot_in(*own), &waiter);
  Status status = BOBBIN_OK;
  {
    const Unlocked unlocked(*this);
    status = waiter.sleep(need, deadline, may_fail);
  }
  if (own) deadlocks_.set_blocked(slot_in(*own), nullptr);
  if (waiter.link) waits_.remove(waiter);
  if (waiter.reached) return BOBBIN_OK;
  if (waiter.stalled) return BOBBIN_DEADLOCK;
  return status == BOBBIN_OK ? std::nullopt : std::optional(status);
}

bool Pool::is_held_back(const Task &task) {
  const Guard guard(*this);
  if (!halted()) return false;
  track(task);
  return task.waiting() && !task.exhausted() &&
         !may_start(task, task.deferred && task.extension->boosted);
}

// Whether no task is running, and each that has ended has been handed back. A lease's holder may be
// between two tasks, so only a revocation makes that certain.
bool Pool::is_quiescent() {
  const auto seems_so = [&] {
    lock_.assume_held();
    return shared_.running.now() == 0 && delivering_ == 0 && !ended_ && workers_.guests() == 0;
  };
  return seems_so() && (revoke_all() == 0 || seems_so());
}

bool Pool::reached(Goal goal, const Task *task) {
  switch (goal) {
    case Goal::task:
      return task && task->done.load(relaxed);
    case Goal::ready:
      return workers_.starting() == 0;
    case Goal::retired:
      return workers_.alive() == 0 && workers_.guests() == 0;
    case Goal::quiet:
      return workers_.starting() == 0 && is_quiescent();
    case Goal::trimmed:
      return workers_.is_trimmed();
    case Goal::room:
      return admission_.places_left(paused_) > 0;
    case Goal::vacancy:
      return has_vacancy();
    case Goal::idle:
    case Goal::snapshot:
      break;
  }
  if (paused_) return is_quiescent();
  for (const LocalExecutor *executor = local_executors_; executor; executor = executor->next_) {
    if (executor->has_work()) return false;
  }
  // The last task to run may have submitted another.
  return backlog_.ready.empty() && shared_.injector.empty() && is_quiescent() &&
         shared_.injector.empty();
}

void Pool::watch(Watch &watch) {
  const Guard guard(*this);
  add_watch(watch);
}

bool Pool::unwatch(Watch &watch) {
  const Guard guard(*this);
  if (!watch.link) return false;
  waits_.remove(watch);
  return true;
}

// Tasks end unseen under the leases that are in force. Those granted from now on report to the
// pool.
void Pool::add_watch(Watch &watch) {
  if (watch.goal == Goal::snapshot) track_all();
  const bool reported = waits_.waits_for_idle();
  waits_.add(watch);
  if (needs_each_submission()) shut_injector();
  if (!reported && waits_.waits_for_idle()) revoke_all();
}

void Pool::review_watches() {
  for (const Goal goal :
       {Goal::idle, Goal::quiet, Goal::ready, Goal::retired, Goal::trimmed, Goal::vacancy}) {
    if (waits_.has(goal) && reached(goal)) waits_.notify_all(goal);
  }
  if (waits_.has(Goal::snapshot)) {
    waits_.notify_snapshots();
    if (paused_ && is_quiescent()) waits_.notify_all(Goal::snapshot);
  }
  if (waits_.has(Goal::room)) review_room();
  if (deadlocks_.any_blocked() && !paused_ && !shared_.idle.any_searching()) deadlocks_.suspect();
  // With no threads, work that arrives during a wait for the pool is the waiter's to do.
  if (workers_.width() > 0 || !waits_.has(Goal::idle) || halted() || !workers_.guest_slot()) return;
  promote_for(0);
  const Task *task = next_for(0);
  if (task && !task->isolated()) wake_helpers();
}

}  // namespace bobbin::core
