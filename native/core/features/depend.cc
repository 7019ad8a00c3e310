// Dependencies: tasks that are deferred until others have ended.
#include "core/pool.h"

namespace bobbin::core {

Status Pool::depend(Task &task, Pool &other, Task &needed, LocalExecutor *executor) {
  Edge *edge = nullptr;
  {
    const Guard guard(*this);
    TaskExtension *extension = task.extension;
    if (!extension || extension->holds == 0) return BOBBIN_OK;  // it has been cancelled
    edge = dependencies_.add_need(*extension, this);
    if (!edge) return BOBBIN_LIMIT;
    extension->holds--;
  }
  Status status = BOBBIN_LIMIT;
  {
    const Guard guard(other);
    other.track(needed);
    if (needed.done.load(acquire)) {
      status = needed.status() == BOBBIN_OK ? BOBBIN_OK : BOBBIN_DEPENDENCY;
    } else if (TaskExtension *from = other.extensions_.of(needed, other.backlog_of(executor))) {
      Dependencies::add_dependent(*from, *edge, &other == this);
      // Whoever waits for its group, or behind it in its key, has a new task to help with.
      if (&other == this && (is_grouped(task) || task.has_affinity))
        other.waits_.wake_helpers(Goal::task);
      retain_pool();
      return BOBBIN_OK;
    }
  }
  const Guard guard(*this);
  TaskExtension *extension = dependencies_.remove(*edge);
  if (extension && status == BOBBIN_OK) stop_waiting(*extension);
  if (extension && status != BOBBIN_OK) extension->holds++;
  return status;
}

void Pool::open(Task &task, Status status) {
  const Guard guard(*this);
  TaskExtension *extension = task.extension;
  if (!extension || extension->holds == 0) return;
  extension->holds--;
  if (status == BOBBIN_OK) {
    stop_waiting(*extension);
  } else {
    cancel(*extension->backlog, task, status);
  }
}

// Carries released edges to their dependents' pools. A failure runs down a chain of any length, so
// the edges that one arrival releases join the outermost call's list.
void Pool::deliver_edges(Edge *edges) {
  static thread_local Edge **pending = nullptr;
  if (pending) {
    Edge *last = edges;
    while (last->next) last = last->next;
    last->next = std::exchange(*pending, edges);
    return;
  }
  pending = &edges;
  while (Edge *edge = edges) {
    edges = edge->next;
    Pool &pool = *edge->pool;
    {
      const Guard guard(pool);
      const bool failed = edge->failed;
      TaskExtension *extension = pool.dependencies_.remove(*edge);
      if (extension && failed) {
        pool.cancel(*extension->backlog, *extension->task, BOBBIN_DEPENDENCY);
        pool.waits_.wake_helpers(Goal::task);  // they may be waiting for what it needed in its turn
      }
      if (extension && !failed) pool.stop_waiting(*extension);
    }
    pool.release_pool();
  }
  pending = nullptr;
}

// The task, or the first of its key, if that is waiting for work of this pool.
TaskExtension *Pool::next_dependent(Task &task) const {
  TaskExtension *extension = keys_.first(task).extension;
  return extension && Dependencies::has_needs_here(*extension) ? extension : nullptr;
}

// Helps with all that the task depends on in this pool, until none of it is left.
Status Pool::await_needs(TaskExtension &extension, const OuterWait &outer) {
  if (os::stack_is_low()) return BOBBIN_LIMIT;  // it comes here for each key that is in the way
  const NeededTasks::Entry root{&extension, extension.serial};
  const NeededTasks needs(memory_, extension);
  if (needs.is_out_of_memory()) return BOBBIN_LIMIT;

  // A permit stays released to the end. Each change wakes the helpers, which would never sleep.
  const auto helped = [&](NeededTasks::Entry &one) {
    lock_.assume_held();
    if (!one.live()) return false;
    const Group *group = keys_.first(*one.extension->task).extension->group;
    reacquire_permits(std::exchange(one.released, release_own_permits(group)));
    return try_help(one.extension->task, 0);
  };
  Status status = BOBBIN_OK;
  std::span left = needs.entries();
  for (flush(); !left.empty() && root.live() && status == BOBBIN_OK && !outer.reached(); flush()) {
    if (!left[0].live()) {
      left = left.subspan(1);
    } else if (std::ranges::none_of(left.first(std::min(left.size(), kLookAhead)), helped)) {
      const WaitTarget first{.goal = Goal::task, .helps = true, .task = left[0].extension->task};
      status = sleep(first, kNever, true, &outer).value_or(BOBBIN_OK);
    }
  }
  for (const NeededTasks::Entry &one : needs.entries()) reacquire_permits(one.released);
  return status;
}

}  // namespace bobbin::core
