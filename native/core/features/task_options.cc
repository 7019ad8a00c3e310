// Delays, repeats, time limits, aging, keys and slots. Each is a reason to defer a task, to move
// it, or to cancel it, at a point on the way that every tracked task takes.
#include "core/pool.h"

namespace bobbin::core {

Status Pool::apply_options(Backlog &backlog, Task &task, const TaskOptions &options) {
  if (options.thread != Task::kNoSlot && options.thread >= router_.most_slots(backlog))
    return BOBBIN_INVALID_ARGUMENT;
  const bool timed = (options.delay | options.every | options.timeout | options.queue_timeout |
                      options_.aging) > 0;
  if ((options.key && !keys_.reserve()) || (timed && !timers_.start()) ||
      !extensions_.attach(task, backlog, options)) {
    return BOBBIN_LIMIT;
  }
  TaskExtension &extension = *task.extension;
  if (!router_.route(extension) || (extension.group && !backlog.groups.reserve(task))) {
    extensions_.detach(task);
    return BOBBIN_LIMIT;
  }
  if (admission_.sealed) extension.every = 0;
  task.has_affinity = extension.slot != Task::kNoSlot || options.key;
  keys_.join(extension);
  if (extension.group) groups_.join(extension);
  extension.deferrals = options.holds + (options.delay > 0 ? 1 : 0);
  if (options.delay > 0) timers_.start_delay(extension);
  if (extension.deferrals == 0) start_queueing(extension);
  if (extension.deferrals > 0 || (extension.group && extension.before)) {
    backlog.defer(task);
  } else {
    backlog.push(task, options_.lifo);
  }
  return BOBBIN_OK;
}

void Pool::start_queueing(TaskExtension &extension) {
  timers_.start_queueing(extension, os::now(), options_.aging);
}

// Its delay is over, or one of its holds has gone.
void Pool::stop_waiting(TaskExtension &extension) {
  if (--extension.deferrals > 0) return;
  start_queueing(extension);
  queue_if_free(extension, options_.lifo);
  wake_helpers();
}

// Queues a deferred task, unless something still defers it.
void Pool::queue_if_free(TaskExtension &extension, bool in_front) {
  Task &task = *extension.task;
  Backlog &backlog = *extension.backlog;
  if (!task.deferred || extension.deferrals > 0 || extension.before) return;
  if (!in_front && !backlog.of_closures) collect(task.priority);  // those tasks came first
  backlog.remove(task);
  backlog.push(task, in_front);
  if (workers_.width() == 0) tell_owner();
}

void Pool::pass_key(TaskExtension &extension) {
  TaskExtension *next = keys_.leave(extension);
  if (!next) return;
  queue_if_free(*next, true);
  wake_helpers();
}

bool Pool::share_key(const Task &a, const Task &b) {
  const Guard guard(*this);
  return &a != &b && a.has_affinity && b.has_affinity && a.extension->key &&
         a.extension->key == b.extension->key;
}

void Pool::on_span_start(TaskExtension &extension) {
  Task &task = *extension.task;
  if (!std::exchange(extension.begun, true)) {
    timers_.start_running(extension);
    if (Watch *watch = std::exchange(extension.start, nullptr)) watch->notify(*watch);
  }
  if (extension.key && task.linked) {  // its parts are tasks of one key too
    extension.deferrals++;
    extension.backlog->defer(task);
  }
  if (extension.group) groups_.span_started(extension);
}

void Pool::start_loading(Execution &execution, Nanos limit) {
  const Guard guard(*this);
  TaskExtension *extension = execution.task->extension;
  if (!extension || extension->timeout == 0 || std::exchange(execution.loading, true)) return;
  timers_.start_loading(*extension, limit);
}

void Pool::stop_loading(Execution &execution) {
  const Guard guard(*this);
  if (std::exchange(execution.loading, false)) timers_.stop_loading(*execution.task->extension);
}

// Returns whether the task is over, which it is not if it is to repeat.
bool Pool::on_span_end(TaskExtension &extension, const Execution &execution, bool over) {
  Task &task = *extension.task;
  if (execution.loading) timers_.stop_loading(extension);
  if (extension.group) {
    extension.group->add_permits(-1, execution.released_permits);
    if (!over) groups_.recount(extension);
  }
  if (extension.key && task.deferred) {
    extension.deferrals--;
    queue_if_free(extension, true);
    wake_helpers();
  }
  if (!over || extension.every == 0 || task.status() != BOBBIN_OK) return over;
  if (!router_.route(extension)) {  // its slot has gone meanwhile
    task.dropped.store(BOBBIN_THREAD_LOST, relaxed);
    return true;
  }
  waits_.snapshots.count_out(task);
  pass_key(extension);
  task.cursor.store(0, relaxed);
  task.aged = false;
  task.repeated = true;
  extension.begun = extension.boosted = false;
  extension.resting = true;
  extension.deferrals++;
  extension.backlog->defer(task);
  timers_.start_resting(extension);
  if (extension.group) groups_.recount(extension);
  return false;
}

void Pool::on_task_end(Task &task) {
  TaskExtension &extension = *task.extension;
  timers_.clear(extension);
  if (extension.start) extension.start->notify(*extension.start);
  if (!extension.resting) pass_key(extension);
  if (extension.needs) waits_.wake_helpers(Goal::task);  // they may be waiting for what it needed
  dependencies_.release(extension);
  if (extension.group) groups_.leave(extension);
  extensions_.detach(task);
}

void Pool::on_task_alarm(TaskExtension &extension, Alarm::Kind kind) {
  Task &task = *extension.task;
  Backlog &backlog = *extension.backlog;
  if (kind == Alarm::Kind::expired) {
    cancel(backlog, task, BOBBIN_TIMEOUT);
  } else if (kind == Alarm::Kind::aged) {
    const bool is_queued = task.linked || is_pending(task);
    if (is_queued) backlog.remove(task);
    task.aged = true;
    if (is_queued) backlog.push(task, false);
  } else {
    if (extension.resting) {
      backlog.remove(task);
      extension.resting = false;
      backlog.defer(task);
      count_arrival(task);
      keys_.join(extension);
      if (extension.group) groups_.recount(extension);
    }
    stop_waiting(extension);
  }
}

// A run that is under way, or queued already, is the last.
void Pool::end_repeats(Status why) {
  const auto end_after = [&](Task &task) {
    if (!task.extension || std::exchange(task.extension->every, 0) == 0 || task.cancel_requested())
      return;
    task.dropped.store(static_cast<uint8_t>(why), relaxed);
  };
  if (!timers_.is_started()) return;
  workers_.each_execution([&](const Execution &execution) { end_after(*execution.task); });
  for (Backlog &backlog : Chain(&backlog_)) {
    drop_if(backlog, why, is_resting);
    backlog.each(end_after);
  }
}

void Pool::disown(Task &task) {
  unboost(task);
  stop_repeating(task);
  open(task, BOBBIN_CANCELLED);
}

void Pool::stop_repeating(const Task &task) {
  const Guard guard(*this);
  TaskExtension *extension = task.extension;
  if (!extension) return;
  extension->every = 0;
  if (extension->resting) cancel(*extension->backlog, *extension->task, BOBBIN_CANCELLED);
}

bool Pool::watch_start(Task &task, LocalExecutor *executor, Watch &watch) {
  const Guard guard(*this);
  track(task);
  if (!task.waiting() || task.claimed() > 0 || task.repeated) {
    watch.notify(watch);
    return true;
  }
  TaskExtension *extension = extensions_.of(task, backlog_of(executor));
  if (extension) extension->start = &watch;
  return extension != nullptr;
}

}  // namespace bobbin::core
