// Delays, repeats, time limits, aging, keys and slots. Each is a reason to defer a task, to move
// it, or to cancel it, at a point on the way that every task takes.
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {

TaskExtension *Pool::make_extension(Backlog &backlog, Task &task) {
  TaskExtension *extension = spare_extensions_
                                 ? std::exchange(spare_extensions_, spare_extensions_->next)
                                 : memory_.make<TaskExtension>();
  if (!extension) return nullptr;
  *extension = {};
  extension->serial = ++last_serial_;
  extension->task = &task;
  extension->backlog = &backlog;
  extension->limit.extension = extension->age.extension = extension;
  extension->age.kind = Alarm::Kind::aged;
  return task.extension = extension;
}

// For a task that has been accepted, and has not ended. Null if memory has run out.
TaskExtension *Pool::extension_of(Backlog &backlog, Task &task) {
  if (!task.extension && make_extension(backlog, task)) task.extension->wanted = task.owed;
  return task.extension;
}

void Pool::free_extension(Task &task) {
  TaskExtension &extension = *std::exchange(task.extension, nullptr);
  task.choosy = false;
  extension.serial = 0;
  memory_.destroy(const_cast<char *>(extension.label.data()), extension.label.size());
  extension.next = std::exchange(spare_extensions_, &extension);
}

// Closures have no slots for lent threads.
uint32_t Pool::most_slots(const Backlog &backlog) const {
  return &backlog == &backlog_ ? std::max(size_.max, width_) : size_.max;
}

uint16_t Pool::slot_for(const TaskOptions &options) const {
  if (options.thread != Task::kNoSlot || !options.key || size_.max == 0) return options.thread;
  return static_cast<uint16_t>(*options.key % std::max({threads_, size_.min, 1U}));
}

// Gives a task that is in no slot's queue a slot that exists, or can. False if there is none.
bool Pool::route(TaskExtension &extension) {
  if (extension.slot >= width_) extension.slot = slot_for(extension);
  if (extension.slot == Task::kNoSlot) return true;
  if (extension.slot >= size_.max && extension.slot < width_ && !slots_[extension.slot]->isolate)
    return false;
  if (extension.slot >= most_slots(*extension.backlog) ||
      !extension.backlog->reserve(extension.task->priority, extension.slot))
    return false;
  size_floor_ = std::max<uint32_t>(size_floor_, extension.slot + 1);
  return true;
}

Status Pool::enrol(Backlog &backlog, Task &task, const TaskOptions &options) {
  if (options.thread != Task::kNoSlot && options.thread >= most_slots(backlog))
    return BOBBIN_INVALID_ARGUMENT;
  const bool timed = (options.delay | options.every | options.timeout | options.queue_timeout |
                      options_.aging) > 0;
  if ((options.key && !keys_.reserve()) || (timed && !start_clock()) ||
      !make_extension(backlog, task)) {
    return BOBBIN_LIMIT;
  }
  TaskExtension &extension = *task.extension;
  static_cast<TaskOptions &>(extension) = options;
  const size_t size = options.label.size();
  char *text = size > 0 ? memory_.make<char>(size) : nullptr;
  extension.label = {text, text ? options.label.copy(text, size) : 0};
  if (extension.label.size() < size || !route(extension) ||
      (extension.group && !extension.group->share(extension).line.reserve(task.priority))) {
    free_extension(task);
    return BOBBIN_LIMIT;
  }
  if (sealed_) extension.every = 0;
  task.choosy = extension.slot != Task::kNoSlot || options.key;
  keys_.join(extension);
  if (extension.group) join_group(extension);
  extension.waits = options.holds + (options.delay > 0 ? 1 : 0);
  if (options.delay > 0) set_alarm(extension.limit, os::now() + options.delay);
  if (extension.waits == 0) arrive(extension);
  if (extension.waits > 0 || (extension.group && extension.before)) {
    backlog.defer(task);
  } else {
    backlog.push(task, options_.lifo);
  }
  return BOBBIN_OK;
}

// The task's time in the queue begins.
void Pool::arrive(TaskExtension &extension) {
  extension.queued = os::now();
  extension.limit.kind = Alarm::Kind::expired;
  if (extension.queue_timeout > 0)
    set_alarm(extension.limit, extension.queued + extension.queue_timeout);
  if (options_.aging > 0 && start_clock())
    set_alarm(extension.age, extension.queued + options_.aging);
}

// Its delay is over, or one of its holds has gone.
void Pool::stop_waiting(TaskExtension &extension) {
  if (--extension.waits > 0) return;
  arrive(extension);
  let_in(extension, options_.lifo);
  nudge_helpers();
}

// Queues a deferred task, unless something still defers it.
void Pool::let_in(TaskExtension &extension, bool in_front) {
  Task &task = *extension.task;
  if (!task.deferred || extension.waits > 0 || extension.before) return;
  extension.backlog->remove(task);
  extension.backlog->push(task, in_front);
  if (width_ == 0) tell_owner();
}

void Pool::pass_key(TaskExtension &extension) {
  TaskExtension *next = keys_.leave(extension);
  if (!next) return;
  let_in(*next, true);
  nudge_helpers();
}

Task &Pool::first_of_key(Task &task) const {
  return task.extension ? *keys_.first(*task.extension).task : task;
}

bool Pool::share_key(const Task &a, const Task &b) {
  const Guard guard(*this);
  return &a != &b && a.choosy && b.choosy && a.extension->key &&
         a.extension->key == b.extension->key;
}

bool Pool::fits(const Task &task, uint32_t slot) {
  if (!task.choosy) return true;
  return !task.extension->before &&
         (task.extension->slot == Task::kNoSlot || task.extension->slot == slot);
}

// A span has started.
void Pool::began(TaskExtension &extension) {
  Task &task = *extension.task;
  if (!std::exchange(extension.begun, true)) {
    clock_.alarms.clear(extension.limit);
    if (extension.timeout > 0) set_alarm(extension.limit, os::now() + extension.timeout);
    if (Watch *watch = std::exchange(extension.start, nullptr)) watch->notify(*watch);
  }
  if (extension.key && task.linked) {  // its parts are tasks of one key too
    extension.waits++;
    extension.backlog->defer(task);
  }
  if (!extension.group) return;
  if (task.linked) extension.backlog->unseat(task);  // each span takes a place, and a turn
  extension.group->hold(1);
  extension.group->charge(extension, options_.groups);
  recount(extension);
}

// A span has ended. Returns whether the task is over, which it is not if it is to repeat.
bool Pool::left(TaskExtension &extension, bool over) {
  Task &task = *extension.task;
  if (extension.key && task.deferred) {
    extension.waits--;
    let_in(extension, true);
    nudge_helpers();
  }
  if (!over || extension.every == 0 || task.status() != BOBBIN_OK) return over;
  if (!route(extension)) {  // its slot has gone meanwhile
    task.dropped.store(BOBBIN_THREAD_LOST, relaxed);
    return true;
  }
  count_out(task);
  pass_key(extension);
  clock_.alarms.clear(extension.age);
  task.cursor.store(0, relaxed);
  task.aged = false;
  task.repeated = true;
  extension.begun = extension.wanted = false;
  extension.resting = true;
  extension.waits++;
  extension.backlog->defer(task);
  // It keeps to its beat, and skips the beats that it has missed.
  extension.beat = extension.beat > 0 ? extension.beat : extension.queued;
  extension.beat += (((os::now() - extension.beat) / extension.every) + 1) * extension.every;
  extension.limit.kind = Alarm::Kind::due;
  set_alarm(extension.limit, extension.beat);
  if (extension.group) recount(extension);
  return false;
}

void Pool::discharge(Task &task) {
  TaskExtension &extension = *task.extension;
  clock_.alarms.clear(extension.limit);
  clock_.alarms.clear(extension.age);
  if (extension.start) extension.start->notify(*extension.start);
  if (!extension.resting) {
    count_out(task);
    pass_key(extension);
  }
  if (extension.needs || extension.dependents) cut_edges(extension);
  if (extension.group) leave_group(extension);
  free_extension(task);
}

void Pool::ring(Guard &guard, TaskExtension &extension, Alarm::Kind kind) {
  Task &task = *extension.task;
  Backlog &backlog = *extension.backlog;
  if (kind == Alarm::Kind::expired) {
    cancel(guard, backlog, task, BOBBIN_TIMEOUT);
  } else if (kind == Alarm::Kind::aged) {
    const bool linked = task.linked || extension.standing == Standing::lined;
    if (linked) backlog.remove(task);
    task.aged = true;
    if (linked) backlog.push(task, false);
  } else {
    if (extension.resting) {
      backlog.remove(task);
      extension.resting = false;
      backlog.defer(task);
      count_in(task);
      tally_.peak_queued = std::max(tally_.peak_queued, queued());
      keys_.join(extension);
      if (extension.group) recount(extension);
    }
    stop_waiting(extension);
  }
}

void Pool::disown(Task &task) {
  unboost(task);
  stop_repeating(task);
  open(task, BOBBIN_CANCELLED);
}

void Pool::stop_repeating(const Task &task) {
  Guard guard(*this);
  TaskExtension *extension = task.extension;
  if (!extension) return;
  extension->every = 0;
  if (extension->resting) cancel(guard, *extension->backlog, *extension->task, BOBBIN_CANCELLED);
}

bool Pool::watch_start(Task &task, LocalExecutor *executor, Watch &watch) {
  const Guard guard(*this);
  collect();
  if (!task.waiting() || task.claimed() > 0 || task.repeated) {
    watch.notify(watch);
    return true;
  }
  TaskExtension *extension = extension_of(backlog_of(executor), task);
  if (extension) extension->start = &watch;
  return extension != nullptr;
}

}  // namespace bobbin::core
