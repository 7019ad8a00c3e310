// Delays, repeats, time limits, aging, keys and slots. Each is a reason to withhold a task, to move
// it, or to cancel it, at a point on the way that every task takes.
#include "core/lane.h"
#include "core/pool.h"

namespace bobbin::core {

Terms *Pool::make_terms(Backlog &backlog, Task &task) {
  Terms *terms =
      spare_terms_ ? std::exchange(spare_terms_, spare_terms_->next) : memory_.make<Terms>();
  if (!terms) return nullptr;
  *terms = {};
  terms->serial = ++last_serial_;
  terms->task = &task;
  terms->backlog = &backlog;
  terms->limit.terms = terms->age.terms = terms;
  terms->age.kind = Alarm::Kind::aged;
  return task.terms = terms;
}

// For a task that has been accepted, and has not ended. Null if memory has run out.
Terms *Pool::terms_of(Backlog &backlog, Task &task) {
  if (!task.terms && make_terms(backlog, task)) task.terms->wanted = task.owed;
  return task.terms;
}

void Pool::free_terms(Task &task) {
  Terms &terms = *std::exchange(task.terms, nullptr);
  task.choosy = false;
  terms.serial = 0;
  memory_.destroy(const_cast<char *>(terms.label.data()), terms.label.size());
  terms.next = std::exchange(spare_terms_, &terms);
}

// Closures have no slots for lent threads.
uint32_t Pool::most_slots(const Backlog &backlog) const {
  return &backlog == &backlog_ ? std::max(size_.max, width_) : size_.max;
}

uint16_t Pool::slot_for(const Wishes &wishes) const {
  if (wishes.thread != Task::kNoSlot || !wishes.key || size_.max == 0) return wishes.thread;
  return static_cast<uint16_t>(*wishes.key % std::max({threads_, size_.min, 1U}));
}

// Gives a task that is in no slot's queue a slot that exists, or can. False if there is none.
bool Pool::route(Terms &terms) {
  if (terms.slot >= width_) terms.slot = slot_for(terms);
  if (terms.slot == Task::kNoSlot) return true;
  if (terms.slot >= size_.max && terms.slot < width_ && !slots_[terms.slot]->isolate) return false;
  if (terms.slot >= most_slots(*terms.backlog) ||
      !terms.backlog->reserve(terms.task->priority, terms.slot))
    return false;
  size_floor_ = std::max<uint32_t>(size_floor_, terms.slot + 1);
  return true;
}

Status Pool::enrol(Backlog &backlog, Task &task, const Wishes &wishes) {
  if (wishes.thread != Task::kNoSlot && wishes.thread >= most_slots(backlog))
    return BOBBIN_INVALID_ARGUMENT;
  const bool timed =
      (wishes.delay | wishes.every | wishes.timeout | wishes.queue_timeout | options_.aging) > 0;
  if ((wishes.key && !keys_.reserve()) || (timed && !start_clock()) || !make_terms(backlog, task)) {
    return BOBBIN_LIMIT;
  }
  Terms &terms = *task.terms;
  static_cast<Wishes &>(terms) = wishes;
  const size_t size = wishes.label.size();
  char *text = size > 0 ? memory_.make<char>(size) : nullptr;
  terms.label = {text, text ? wishes.label.copy(text, size) : 0};
  if (terms.label.size() < size || !route(terms) ||
      (terms.group && !terms.group->share(terms).line.reserve(task.priority))) {
    free_terms(task);
    return BOBBIN_LIMIT;
  }
  if (sealed_) terms.every = 0;
  task.choosy = terms.slot != Task::kNoSlot || wishes.key;
  keys_.join(terms);
  if (terms.group) join_group(terms);
  terms.waits = wishes.holds + (wishes.delay > 0 ? 1 : 0);
  if (wishes.delay > 0) set_alarm(terms.limit, os::now() + wishes.delay);
  if (terms.waits == 0) arrive(terms);
  if (terms.waits > 0 || (terms.group && terms.before)) {
    backlog.withhold(task);
  } else {
    backlog.push(task, options_.lifo);
  }
  return BOBBIN_OK;
}

// The task's time in the queue begins.
void Pool::arrive(Terms &terms) {
  terms.queued = os::now();
  terms.limit.kind = Alarm::Kind::expired;
  if (terms.queue_timeout > 0) set_alarm(terms.limit, terms.queued + terms.queue_timeout);
  if (options_.aging > 0 && start_clock()) set_alarm(terms.age, terms.queued + options_.aging);
}

// Its delay is over, or one of its holds has gone.
void Pool::stop_waiting(Terms &terms) {
  if (--terms.waits > 0) return;
  arrive(terms);
  let_in(terms, options_.lifo);
  nudge_helpers();
}

// Queues a withheld task, unless something still withholds it.
void Pool::let_in(Terms &terms, bool in_front) {
  Task &task = *terms.task;
  if (!task.withheld || terms.waits > 0 || terms.before) return;
  terms.backlog->remove(task);
  terms.backlog->push(task, in_front);
  if (width_ == 0) tell_owner();
}

void Pool::pass_key(Terms &terms) {
  Terms *next = keys_.leave(terms);
  if (!next) return;
  let_in(*next, true);
  nudge_helpers();
}

Task &Pool::first_of_key(Task &task) const {
  return task.terms ? *keys_.first(*task.terms).task : task;
}

bool Pool::share_key(const Task &a, const Task &b) {
  const Guard guard(*this);
  return &a != &b && a.choosy && b.choosy && a.terms->key && a.terms->key == b.terms->key;
}

bool Pool::fits(const Task &task, uint32_t slot) {
  if (!task.choosy) return true;
  return !task.terms->before && (task.terms->slot == Task::kNoSlot || task.terms->slot == slot);
}

// A span has started.
void Pool::began(Terms &terms) {
  Task &task = *terms.task;
  if (!std::exchange(terms.begun, true)) {
    clock_.alarms.clear(terms.limit);
    if (terms.timeout > 0) set_alarm(terms.limit, os::now() + terms.timeout);
    if (Watch *watch = std::exchange(terms.start, nullptr)) watch->notify(*watch);
  }
  if (terms.key && task.linked) {  // its parts are tasks of one key too
    terms.waits++;
    terms.backlog->withhold(task);
  }
  if (!terms.group) return;
  if (task.linked) terms.backlog->unseat(task);  // each span takes a place, and a turn
  terms.group->hold(1);
  terms.group->charge(terms, options_.groups);
  recount(terms);
}

// A span has ended. Returns whether the task is over, which it is not if it is to repeat.
bool Pool::left(Terms &terms, bool over) {
  Task &task = *terms.task;
  if (terms.key && task.withheld) {
    terms.waits--;
    let_in(terms, true);
    nudge_helpers();
  }
  if (!over || terms.every == 0 || task.status() != BOBBIN_OK) return over;
  if (!route(terms)) {  // its slot has gone meanwhile
    task.dropped.store(BOBBIN_THREAD_LOST, relaxed);
    return true;
  }
  count_out(task);
  pass_key(terms);
  clock_.alarms.clear(terms.age);
  task.cursor.store(0, relaxed);
  task.aged = false;
  task.repeated = true;
  terms.begun = terms.wanted = false;
  terms.resting = true;
  terms.waits++;
  terms.backlog->withhold(task);
  // It keeps to its beat, and skips the beats that it has missed.
  terms.beat = terms.beat > 0 ? terms.beat : terms.queued;
  terms.beat += (((os::now() - terms.beat) / terms.every) + 1) * terms.every;
  terms.limit.kind = Alarm::Kind::due;
  set_alarm(terms.limit, terms.beat);
  if (terms.group) recount(terms);
  return false;
}

void Pool::discharge(Task &task) {
  Terms &terms = *task.terms;
  clock_.alarms.clear(terms.limit);
  clock_.alarms.clear(terms.age);
  if (terms.start) terms.start->notify(*terms.start);
  if (!terms.resting) {
    count_out(task);
    pass_key(terms);
  }
  if (terms.needs || terms.dependents) cut_edges(terms);
  if (terms.group) leave_group(terms);
  free_terms(task);
}

void Pool::ring(Guard &guard, Terms &terms, Alarm::Kind kind) {
  Task &task = *terms.task;
  Backlog &backlog = *terms.backlog;
  if (kind == Alarm::Kind::expired) {
    cancel(guard, backlog, task, BOBBIN_TIMEOUT);
  } else if (kind == Alarm::Kind::aged) {
    const bool linked = task.linked || terms.standing == Standing::lined;
    if (linked) backlog.remove(task);
    task.aged = true;
    if (linked) backlog.push(task, false);
  } else {
    if (terms.resting) {
      backlog.remove(task);
      terms.resting = false;
      backlog.withhold(task);
      count_in(task);
      tally_.peak_queued = std::max(tally_.peak_queued, queued());
      keys_.join(terms);
      if (terms.group) recount(terms);
    }
    stop_waiting(terms);
  }
}

void Pool::disown(Task &task) {
  relent(task);
  stop_repeating(task);
  open(task, BOBBIN_CANCELLED);
}

void Pool::stop_repeating(const Task &task) {
  Guard guard(*this);
  Terms *terms = task.terms;
  if (!terms) return;
  terms->every = 0;
  if (terms->resting) cancel(guard, *terms->backlog, *terms->task, BOBBIN_CANCELLED);
}

bool Pool::watch_start(Task &task, Lane *lane, Watch &watch) {
  const Guard guard(*this);
  collect();
  if (!task.waiting() || task.claimed() > 0 || task.repeated) {
    watch.notify(watch);
    return true;
  }
  Terms *terms = terms_of(backlog_of(lane), task);
  if (terms) terms->start = &watch;
  return terms != nullptr;
}

}  // namespace bobbin::core
