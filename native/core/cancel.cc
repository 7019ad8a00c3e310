// Dropping queued tasks, and telling running ones to stop.
#include "core/lane.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

// What is left of the task must have been dropped, or its runner could claim more without the lock.
void tell(Turn &turn, Status why) {
  // Pairs with the acquire in told(), so a runner that sees this sees the stopped cursor too.
  if (!turn.task->told())
    turn.task->dropped.store(static_cast<uint8_t>(why | Task::kTold), release);
  turn.told = os::now();
  if (turn.host) turn.host->alert();
}

}  // namespace

// Stops a task that has been taken out of its backlog. Returns how many tasks that drops.
uint64_t Pool::drop_removed(Guard &guard, Task &task, Status why) {
  const bool counted = !task.under_way() && !(task.terms && task.terms->resting);
  const uint64_t reached = task.stop();
  if (reached < task.limit() && !task.told())
    task.dropped.store(static_cast<uint8_t>(why), relaxed);
  const uint64_t count = counted ? task.parts() - reached : 0;
  queued_ -= count;
  tally_.of(why) += count;
  if (is_grouped(task) && task.runners > 0) recount(*task.terms);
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
          [&](const Task &task) { return task.choosy && task.terms->thread == slot; });
}

uint64_t Pool::drop_backlog(Guard &guard, Backlog &backlog) {
  return drop_if(guard, backlog, BOBBIN_CANCELLED, [](const Task & /*task*/) { return true; });
}

// A run that is under way, or queued already, is the last.
void Pool::end_repeats(Guard &guard, Status why) {
  const auto end_after = [&](Task &task) {
    if (!task.terms || std::exchange(task.terms->every, 0) == 0 || task.told()) return;
    task.dropped.store(static_cast<uint8_t>(why), relaxed);
  };
  if (!clock_.thread) return;
  each_turn([&](const Turn &turn) { end_after(*turn.task); });
  each_backlog([&](Backlog &backlog) {
    drop_if(guard, backlog, why,
            [](const Task &task) { return task.terms && task.terms->resting; });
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
      if (!task.choosy || task.terms->slot == Task::kNoSlot) return false;
      if (task.terms->slot >= width_ && task.terms->pinned) {
        backlog.remove(task);
        moved.push_front(task);
        return false;
      }
      return !route(*task.terms);
    });
    while (Task *task = moved.front()) {
      moved.remove(*task);
      if (route(*task->terms)) {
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
  each_turn([&](Turn &turn) {
    if (turn.told != 0) return;
    if (!turn.task->balanced() || !turn.task->told()) count++;
    tell(turn, BOBBIN_CANCELLED);
  });
  return count;
}

void Pool::drop(Task &task, Lane *lane) {
  Guard guard(*this);
  collect();
  if (task.terms && std::exchange(task.terms->every, 0) > 0 && !task.told())
    task.dropped.store(BOBBIN_CANCELLED, relaxed);
  if (!task.waiting()) return;
  backlog_of(lane).remove(task);
  drop_removed(guard, task, BOBBIN_CANCELLED);
}

bool Pool::cancel(Task &task, Lane *lane, Status why) {
  Guard guard(*this);
  collect();
  return cancel(guard, backlog_of(lane), task, why);
}

bool Pool::cancel(Guard &guard, Backlog &backlog, Task &task, Status why) {
  if (task.done.load(relaxed) || task.told()) return false;
  const bool running = task.runners > 0;
  if (task.waiting()) {
    backlog.remove(task);
    drop_removed(guard, task, why);
  }
  if (running) {
    each_turn([&](Turn &turn) {
      if (turn.task == &task) tell(turn, why);
    });
  }
  return true;
}

void Pool::drop_isolated(Status why, uint16_t slot) {
  Guard guard(*this);
  collect();
  drop_if(guard, backlog_, why, [&](const Task &task) {
    return task.isolated() && (slot == Task::kNoSlot || (task.choosy && task.terms->slot == slot));
  });
  nudge_helpers();
}

}  // namespace bobbin::core
