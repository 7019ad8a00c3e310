// Dropping queued tasks, and asking running ones to stop.
#include "core/local_executor.h"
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
  if (execution.host) execution.host->on_cancel_requested();
}

}  // namespace

// Stops a task that has been taken out of its backlog. Returns how many tasks that drops.
uint64_t Pool::drop_removed(Guard &guard, Task &task, Status why) {
  const bool counted = !task.under_way() && !(task.extension && task.extension->resting);
  const uint64_t reached = task.stop();
  if (reached < task.limit() && !task.cancel_requested())
    task.dropped.store(static_cast<uint8_t>(why), relaxed);
  const uint64_t count = counted ? task.parts() - reached : 0;
  queued_ -= count;
  tally_.of(why) += count;
  if (is_grouped(task) && task.runners > 0) recount(*task.extension);
  if (task.runners == 0) guard.end(task);
  return count;
}

// The end of one task can move another, so none ends until the walk is over.
template <class Doomed>
uint64_t Pool::drop_if(Guard &guard, Backlog &backlog, Status why, const Doomed &doomed) {
  Ring<&Task::queued> removed;
  backlog.each([&](Task &task) {
    if (!doomed(task)) return;
    backlog.remove(task);
    removed.push_back(task);
  });
  uint64_t count = 0;
  while (Task *task = removed.front()) {
    removed.remove(*task);
    count += drop_removed(guard, *task, why);
  }
  return count;
}

uint64_t Pool::drop_all(Guard &guard, Status why) {
  // A balanced loop that has begun is running, not queued.
  const bool spare = why == BOBBIN_CANCELLED;
  uint64_t count = 0;
  end_repeats(guard, why);
  each_backlog([&](Backlog &backlog) {
    count += drop_if(guard, backlog, why,
                     [&](const Task &task) { return !(spare && task.under_way()); });
  });
  return count;
}

void Pool::drop_pinned(Guard &guard, uint32_t slot) {
  if (slot >= size_floor_) return;
  drop_if(guard, backlog_, BOBBIN_THREAD_LOST,
          [&](const Task &task) { return task.choosy && task.extension->thread == slot; });
}

uint64_t Pool::drop_backlog(Guard &guard, Backlog &backlog) {
  return drop_if(guard, backlog, BOBBIN_CANCELLED, [](const Task & /*task*/) { return true; });
}

// A run that is under way, or queued already, is the last.
void Pool::end_repeats(Guard &guard, Status why) {
  const auto end_after = [&](Task &task) {
    if (!task.extension || std::exchange(task.extension->every, 0) == 0 || task.cancel_requested())
      return;
    task.dropped.store(static_cast<uint8_t>(why), relaxed);
  };
  if (!clock_.thread) return;
  each_execution([&](const Execution &execution) { end_after(*execution.task); });
  each_backlog([&](Backlog &backlog) {
    drop_if(guard, backlog, why,
            [](const Task &task) { return task.extension && task.extension->resting; });
    backlog.each(end_after);
  });
}

// After slots have gone: a task that was there by its key moves, and one that asked for the slot is
// dropped, unless an elastic pool can grow for it. It also brings `size_floor_` up to date.
void Pool::reroute(Guard &guard) {
  if (std::exchange(size_floor_, 0) == 0) return;
  each_backlog([&](Backlog &backlog) {
    Ring<&Task::queued> moved;
    drop_if(guard, backlog, BOBBIN_THREAD_LOST, [&](Task &task) {
      if (!task.choosy || task.extension->slot == Task::kNoSlot) return false;
      if (task.extension->slot >= width_ && task.extension->pinned) {
        backlog.remove(task);
        moved.push_front(task);
        return false;
      }
      return !route(*task.extension);
    });
    while (Task *task = moved.front()) {
      moved.remove(*task);
      if (route(*task->extension)) {
        backlog.push(*task, true);
      } else {
        drop_removed(guard, *task, BOBBIN_THREAD_LOST);
      }
    }
  });
}

uint64_t Pool::purge() {
  Guard guard(*this);
  return drop_all(guard, BOBBIN_CANCELLED);
}

uint64_t Pool::cancel_all() {
  Guard guard(*this);
  uint64_t count = 0;
  each_backlog([&](Backlog &backlog) { count += drop_backlog(guard, backlog); });
  each_execution([&](Execution &execution) {
    if (execution.cancel_requested_at != 0) return;
    if (!execution.task->balanced() || !execution.task->cancel_requested()) count++;
    request_cancel(execution, BOBBIN_CANCELLED);
  });
  return count;
}

void Pool::drop(Task &task, LocalExecutor *executor) {
  Guard guard(*this);
  collect();
  if (task.extension && std::exchange(task.extension->every, 0) > 0 && !task.cancel_requested())
    task.dropped.store(BOBBIN_CANCELLED, relaxed);
  if (!task.waiting()) return;
  backlog_of(executor).remove(task);
  drop_removed(guard, task, BOBBIN_CANCELLED);
}

bool Pool::cancel(Task &task, LocalExecutor *executor, Status why) {
  Guard guard(*this);
  collect();
  return cancel(guard, backlog_of(executor), task, why);
}

bool Pool::cancel(Guard &guard, Backlog &backlog, Task &task, Status why) {
  if (task.done.load(relaxed) || task.cancel_requested()) return false;
  const bool running = task.runners > 0;
  if (task.waiting()) {
    backlog.remove(task);
    drop_removed(guard, task, why);
  }
  if (running) {
    each_execution([&](Execution &execution) {
      if (execution.task == &task) request_cancel(execution, why);
    });
  }
  return true;
}

void Pool::drop_isolated(Status why, uint16_t slot) {
  Guard guard(*this);
  collect();
  drop_if(guard, backlog_, why, [&](const Task &task) {
    return task.isolated() &&
           (slot == Task::kNoSlot || (task.choosy && task.extension->slot == slot));
  });
  nudge_helpers();
}

}  // namespace bobbin::core
