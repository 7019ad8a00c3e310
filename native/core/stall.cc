// The last resort against a hang. Blocked finds a cycle of waits as it closes, but a task can also
// be kept back by a group's limit, by a dependency or by a key, in chains that it does not follow.
// All of those end the same way: every running task is blocked, and nothing is on its way.
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {

bool Pool::all_blocked() const {
  const auto is_still = [](const Slot *slot) {
    const Execution *execution = slot->executions;
    while (execution && !execution->host) execution = execution->next;
    if (execution || slot->closure_executions) return false;  // JavaScript, which shares the slot
    return slot->blocked ? slot->blocked->link != nullptr : !slot->working;
  };
  return searching_ == 0 && !paused_ &&
         std::all_of(slots_.begin(), slots_.begin() + slot_count_, is_still);
}

// The look takes as long as the queue is, so it is left to the clock.
void Pool::suspect_stall() {
  constexpr Nanos kPatience = 10'000'000;
  if (!stall_.is_set() && all_blocked() && start_clock()) set_alarm(stall_, os::now() + kPatience);
}

// Whether something other than the pool's own threads may yet run a waiting task, or set it free.
bool Pool::is_awaiting_others(const Task &task) const {
  const TaskExtension *extension = task.extension;
  if (task.isolated() || !extension) return task.isolated();
  if (extension->resting) {
    const Watch *watch = watches_[static_cast<int>(Goal::task)];
    while (watch && watch->task != &task) watch = watch->next;
    return watch || extension->dependents;
  }
  for (const Edge *edge = extension->needs; edge; edge = edge->next_need) {
    if (!edge->from) return true;
  }
  return extension->holds > 0 || extension->limit.is_set() ||
         (extension->group && extension->group->halted());
}

void Pool::end_stall(Guard &guard) {
  guard.unlock();  // to act on the alarms that rang before this one
  guard.lock();
  if (blocked_ == 0 || !all_blocked() || width_ > threads_ || refused_thread_) return;
  bool hope = std::any_of(slots_.begin(), slots_.begin() + threads_,
                          [](const Slot *slot) { return slot->closed; });
  for (const LocalExecutor *executor = local_executors_; executor; executor = executor->next_)
    hope |= !executor->backlog_.empty();
  backlog_.each([&](const Task &task) { hope = hope || is_awaiting_others(task); });
  // A wait that is merely long is looked at seldom.
  constexpr Nanos kInterval = 250'000'000;
  if (hope) return set_alarm(stall_, os::now() + kInterval);
  // One that waits for a running task may be a bystander, whose failure would set nothing free.
  Watch *victim = nullptr;
  for (uint32_t i = 0; i < slot_count_; i++) {
    Watch *watch = slots_[i]->blocked;
    if (watch && watch->may_fail && (!victim || first_of_key(*watch->task).runners == 0))
      victim = watch;
  }
  if (!victim) return;
  victim->stalled = true;
  notify(*victim, false);
}

}  // namespace bobbin::core
