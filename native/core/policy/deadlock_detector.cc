#include "core/policy/deadlock_detector.h"

#include "core/policy/dependencies.h"

namespace bobbin::core {

bool DeadlockDetector::all_blocked() const {
  for (uint32_t i = 0; i < workers_.slot_count(); i++) {
    const Slot &slot = workers_[i];
    const Execution *execution = slot.executions;
    while (execution && !execution->executor) execution = execution->next;
    const bool leased = slot.lease && slot.lease->holder == Lease::Holder::isolate;
    if (execution || leased || slot.closure_executions) return false;  // JavaScript is running
    if (slot.blocked ? slot.blocked->link == nullptr : slot.working) return false;
  }
  return true;
}

void DeadlockDetector::suspect() {
  constexpr Nanos kPatience = 10'000'000;
  if (!alarm_.is_set() && all_blocked() && timers_.start())
    timers_.set(alarm_, os::now() + kPatience);
}

// Whether something other than the pool's own threads may yet run a waiting task, or set it free.
bool DeadlockDetector::is_awaiting_others(const Task &task) const {
  const TaskExtension *extension = task.extension;
  if (task.isolated() || !extension) return task.isolated();
  if (extension->resting) return waits_.is_watched(task) || extension->dependents;
  return Dependencies::has_needs_elsewhere(*extension) || extension->holds > 0 ||
         extension->limit.is_set() || (extension->group && extension->group->halted());
}

bool DeadlockDetector::may_get_help() const {
  bool may = false;
  for (uint32_t i = 0; i < workers_.threads(); i++) may = may || workers_[i].closed;
  for (const Backlog &closures : Chain(backlogs_.next)) may = may || !closures.ready.empty();
  backlogs_.each([&](const Task &task) { may = may || is_awaiting_others(task); });
  return may;
}

void DeadlockDetector::resolve() {
  constexpr Nanos kInterval = 250'000'000;  // a wait that is merely long is looked at seldom
  if (!any_blocked() || !all_blocked() || workers_.width() > workers_.threads()) return;
  if (may_get_help()) return timers_.set(alarm_, os::now() + kInterval);
  // One that waits for a running task may be a bystander, whose failure would set nothing free.
  Watch *victim = nullptr;
  for (uint32_t i = 0; i < workers_.slot_count(); i++) {
    Watch *watch = workers_[i].blocked;
    if (watch && watch->may_fail && (!victim || keys_.first(*watch->task).runners == 0))
      victim = watch;
  }
  if (!victim) return;
  victim->stalled = true;
  waits_.notify(*victim, false);
}

}  // namespace bobbin::core
