// Accepting a task. One with no options goes to the injector, and any other to a backlog.
#include "core/pool.h"

namespace bobbin::core {

Status Pool::submit(Task &task, const TaskOptions *options) {
  const int16_t priority = task.priority;  // once pushed, the task may end and be freed
  if (options || !shared_.injector.push(task)) return submit_locked(task, options);
  if (shared_.idle.needs_wake(priority)) dispatch_now();
  return BOBBIN_OK;
}

// Whatever must stop tasks from going by unseen shuts the injector. It is opened here alone, by the
// next task that finds it shut and finds that reason gone.
[[gnu::noinline]] Status Pool::submit_locked(Task &task, const TaskOptions *options) {
  const Guard guard(*this);
  if (!options && may_inject()) {
    if (!reserve(backlog_, task.priority) || !shared_.injector.reserve(task.priority))
      return BOBBIN_LIMIT;
    open_injector();
    if (shared_.injector.push(task)) return BOBBIN_OK;
  }
  return admit(backlog_, task, options);
}

// Afterwards the backlogs hold every queued task, until the injector is opened again.
void Pool::shut_injector() {
  shared_.injector.shut();
  collect();
}

bool Pool::reserve(Backlog &backlog, int16_t priority) {
  return backlog.ready.common.reserve(priority) && metrics_.reserve(priority);
}

Status Pool::admit(Backlog &backlog, Task &task, const TaskOptions *options) {
  if (const Status refused = admission_.refusal(task.forked)) return refused;
  if (!reserve(backlog, task.priority)) return BOBBIN_LIMIT;
  if (!backlog.of_closures) collect(task.priority);  // those tasks came first
  if (options_.max_queued && !has_room(backlog, task, options)) return BOBBIN_QUEUE_FULL;
  if (options || metrics_.is_timing() || options_.aging > 0) {
    const Status refused = apply_options(backlog, task, options ? *options : TaskOptions{});
    if (refused) return refused;
  } else {
    backlog.ready.common.push(task, options_.lifo);
  }
  count_arrival(task);
  return BOBBIN_OK;
}

void Pool::count_in(Task &task) {
  task.tracked = true;
  waits_.snapshots.count_in(task);
  metrics_.add_queued(task.priority, task.parts());
}

// The queue has grown by a task that used no credit, so what is left of a limited one is too much.
void Pool::count_arrival(Task &task) {
  count_in(task);
  if (options_.max_queued || metrics_.is_timing()) shared_.injector.shut();
  metrics_.note_peak(metrics_.is_timing() ? shared_.injector.parts() : 0);
}

}  // namespace bobbin::core
