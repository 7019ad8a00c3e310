// Dropping queued tasks, and asking running ones to stop.
#include "core/pool.h"

namespace bobbin::core {
namespace {

// What is left of the task must have been dropped, or its runner could claim more without the lock.
void request_cancel(Execution &execution, Status why) {
  // Pairs with the acquire in cancel_requested(), so a runner that sees this sees the stopped
  // cursor too.
  if (!execution.task->cancel_requested())
    execution.task->dropped.store(static_cast<uint8_t>(why | Task::kCancelRequested), release);
  execution.cancel_requested_at = os::now();
  if (execution.executor) execution.executor->on_cancel_requested();
}

}  // namespace

// Stops a task that has been taken out of its backlog. Returns how many tasks that drops.
uint64_t Pool::drop_removed(Task &task, Status why) {
  const bool counted = !task.under_way() && !is_resting(task);
  const uint64_t reached = task.stop();
  if (reached < task.limit() && !task.cancel_requested())
    task.dropped.store(static_cast<uint8_t>(why), relaxed);
  const uint64_t count = counted ? task.parts() - reached : 0;
  metrics_.remove_queued(task.priority, count);
  metrics_.add_ended(why, count);
  if (is_grouped(task) && task.runners > 0) groups_.recount(*task.extension);
  if (task.runners == 0) end(task);
  return count;
}

uint64_t Pool::drop_backlog(Backlog &backlog) {
  return drop_if(backlog, BOBBIN_CANCELLED, [](const Task & /*task*/) { return true; });
}

uint64_t Pool::drop_all(Status why) {
  // A balanced loop that has begun is running, not queued.
  const auto is_dropped = [&](const Task &task) {
    return why != BOBBIN_CANCELLED || !task.under_way();
  };
  collect();
  end_repeats(why);
  uint64_t count = 0;
  for (Backlog &backlog : Chain(&backlog_)) count += drop_if(backlog, why, is_dropped);
  return count;
}

uint64_t Pool::purge() {
  const Guard guard(*this);
  return drop_all(BOBBIN_CANCELLED);
}

uint64_t Pool::cancel_all() {
  const Guard guard(*this);
  track_all();
  uint64_t count = 0;
  for (Backlog &backlog : Chain(&backlog_)) count += drop_backlog(backlog);
  workers_.each_execution([&](Execution &execution) {
    if (execution.cancel_requested_at != 0) return;
    if (!execution.task->balanced() || !execution.task->cancel_requested()) count++;
    request_cancel(execution, BOBBIN_CANCELLED);
  });
  return count;
}

void Pool::drop(Task &task, LocalExecutor *executor) {
  const Guard guard(*this);
  track(task);
  if (task.extension && std::exchange(task.extension->every, 0) > 0 && !task.cancel_requested())
    task.dropped.store(BOBBIN_CANCELLED, relaxed);
  if (!task.waiting()) return;
  backlog_of(executor).remove(task);
  drop_removed(task, BOBBIN_CANCELLED);
}

bool Pool::withdraw(Task &task, LocalExecutor *executor) {
  const Guard guard(*this);
  track(task);
  return task.runners == 0 && task.claimed() == 0 &&
         cancel(backlog_of(executor), task, BOBBIN_CANCELLED);
}

bool Pool::cancel(Task &task, LocalExecutor *executor, Status why) {
  const Guard guard(*this);
  track(task);
  return cancel(backlog_of(executor), task, why);
}

bool Pool::cancel(Backlog &backlog, Task &task, Status why) {
  if (task.done.load(relaxed) || task.cancel_requested()) return false;
  const bool running = task.runners > 0;
  if (task.waiting()) {
    backlog.remove(task);
    drop_removed(task, why);
  }
  if (running) {
    workers_.each_execution([&](Execution &execution) {
      if (execution.task == &task) request_cancel(execution, why);
    });
  }
  return true;
}

void Pool::drop_isolated(Status why, uint16_t slot) {
  const Guard guard(*this);
  collect();
  drop_if(backlog_, why, [&](const Task &task) {
    return task.isolated() && (slot == Task::kNoSlot || slot_of(task) == slot);
  });
  wake_helpers();
}

}  // namespace bobbin::core
