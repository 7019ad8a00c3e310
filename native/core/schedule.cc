// A tracked task's way through the pool: it is chosen, enters a slot, runs, leaves and ends.
#include "core/pool.h"

namespace bobbin::core {
namespace {

// Whether it is a balanced loop that comes back to the lock after each chunk.
bool locks_per_chunk(const Task &task, const Execution &execution) {
  return task.balanced() && (execution.executor || is_grouped(task));
}

}  // namespace

void Pool::boost(Task &task, uint16_t slot, LocalExecutor *executor) {
  const Guard guard(*this);
  track(task);
  const bool yields = slot != Task::kNoSlot;
  if (task.awaited && yields) backlog_of(executor).unboost(task);  // to put it first again
  boost(backlog_of(executor), task);
  if (!task.awaited || !yields) return;
  task.yielded_slot = slot;
  if (!executor && slot < workers_.slot_count()) revoke(workers_[slot]);
}

// The tasks ahead of it in its key are needed just as much.
void Pool::boost(Backlog &backlog, Task &task) {
  if (!task.waiting()) return;
  for (TaskExtension *ahead = task.extension ? task.extension->before : nullptr;
       ahead && !ahead->boosted; ahead = ahead->before) {
    ahead->backlog->boost(*ahead->task);
  }
  backlog.boost(task);
}

bool Pool::has_awaited(uint32_t slot) {
  const Guard guard(*this);
  update_ready();
  const Queue *own = backlog_.ready.of_slot(slot);
  return queue().first_awaited() || (own && own->first_awaited());
}

void Pool::unboost(Task &task, LocalExecutor *executor) {
  const Guard guard(*this);
  if (task.waiting() && !task.under_way()) backlog_of(executor).unboost(task);
}

// While the pool is halted, only what a running task needs may start. `inside` says that such a
// task is the one asking. A pause yields to a task's own children alone; a hold yields to anything
// that it waits for, or the hold would wait for the task and the task for the hold.
bool Pool::may_start(const Task &task, bool inside) const {
  if (!halted()) return true;
  const bool needed = inside || (task.awaited && shared_.running.now() > 0 && !retiring_);
  return needed && (!paused_ || task.forked || task.under_way());
}

// An awaited child goes first in the slot that was yielded to it, and elsewhere first within its
// priority. That runs a tree of tasks depth first, so few of them are waiting at a time.
Task *Pool::next_task(Queue &queue, Task *front, uint32_t slot) const {
  Task *awaited = queue.first_awaited();
  if (halted()) return awaited && may_start(*awaited, false) ? awaited : nullptr;
  if (!awaited || awaited->yielded_slot == Task::kNoSlot) return front;
  const bool is_top_child = awaited->forked && awaited->rank() >= queue.top();
  return awaited->yielded_slot == slot || is_top_child ? awaited : front;
}

// The next of the ready queue. A task in the slot's own queue has been at the front of the common
// one, so it wins a tie.
Task *Pool::next_for(uint32_t slot) {
  Task *front = backlog_.ready.front([&](uint32_t own) { return own == slot; });
  Task *task = next_task(queue(), front, slot);
  Queue *own = backlog_.ready.of_slot(slot);
  Task *rival = own ? next_task(*own, own->front(), slot) : nullptr;
  if (!task || !rival) return task ? task : rival;
  if (rival->yielded_slot == slot) return rival;
  return task->yielded_slot != slot && rival->rank() >= task->rank() ? rival : task;
}

// What the slot's own thread may start.
Task *Pool::native_task_for(const Slot &slot) {
  Task *task = slot.isolated == 0 && workers_.usable(slot) ? next_for(slot.index) : nullptr;
  return task && !task->isolated() ? task : nullptr;
}

Task *Pool::task_for(const IsolateEntry &isolate) {
  Task *task = workers_.usable(isolate) ? next_for(isolate.slot->index) : nullptr;
  const bool takes_native = isolate.owns_slot && isolate.slot->isolated == 0;
  return task && (task->isolated() || takes_native) ? task : nullptr;
}

// Makes next_for() the next of the whole pool, the injector included.
void Pool::promote_for(uint32_t slot) {
  backlog_.ready.front([&](uint32_t own) { return own == slot; });
  promote();
}

// Before a thread chooses a task: what the last one has set free may be the most urgent.
void Pool::update_ready() {
  if (dependencies_.has_released()) flush_as_searcher();
  review_groups();
}

// Claims a span of a queued task. The task stays queued, in its place, while it has more.
bool Pool::enter(Backlog &backlog, Task &task, Slot &slot, Execution &execution) {
  if (!execution.closure) revoke(slot);  // the slot lists its executions in the order they began
  const bool starts = !task.under_way();
  const bool claimed =
      task.claim(execution.span, locks_per_chunk(task, execution) ? task.range.count : 1,
                 std::max(workers_.width(), 1U));
  if (task.exhausted()) backlog.remove(task);
  if (!claimed) return false;
  task.runners++;
  if (starts) {
    metrics_.remove_queued(task.priority, 1);
    shared_.running.add();
    if (task.balanced() && task.linked) {
      const uint16_t yielded_slot = task.yielded_slot;
      backlog.unboost(task);  // to list it again among those that a pause lets by
      backlog.boost(task);
      task.yielded_slot = yielded_slot;
    }
  }
  execution.task = &task;
  execution.slot = static_cast<uint16_t>(slot.index);
  link_in(execution, execution.closure ? slot.closure_executions : slot.executions);
  if (metrics_.is_timing() || locks_per_chunk(task, execution)) execution.started = os::now();
  if (metrics_.is_timing()) metrics_.time_start(execution, slot, starts);
  if (task.extension) on_span_start(*task.extension);
  return true;
}

// Returns whether the task is over, in which case the caller ends it.
bool Pool::leave(Backlog &backlog, Execution &execution, Status status) {
  Task &task = *execution.task;
  if (task.cancel_requested()) status = task.why_dropped();
  if (metrics_.is_timing()) metrics_.time_end(execution, workers_[execution.slot], status);
  link_out(execution);
  execution.task = nullptr;
  task.runners--;
  if (!task.balanced()) {
    shared_.running.remove();
    metrics_.add_ended(status, 1);
  } else if (locks_per_chunk(task, execution)) {
    task.range.count = next_chunk(execution.span, os::now() - execution.started);
  }
  const bool exhausted = task.exhausted();
  if (exhausted && task.waiting()) backlog.remove(task);
  const bool over = exhausted && task.runners == 0;
  return task.extension ? on_span_end(*task.extension, execution, over) : over;
}

void Pool::finish(Backlog &backlog, Execution &execution, Status status) {
  Task &task = *execution.task;
  if (leave(backlog, execution, status)) end(task);
}

void Pool::mark_done(Task &task) {
  if (task.under_way()) {
    shared_.running.remove();
    metrics_.add_ended(task.status(), 1);
  }
  if (!is_resting(task)) waits_.snapshots.count_out(task);
  if (task.extension) on_task_end(task);
  task.tracked = false;
  const Task *const ended = &task;
  task.done.store(true, core::release);  // a waiter may free the task from here on
  if (waits_.has(Goal::task)) waits_.notify_end(ended);
}

// Ends the task, and hands it back at the next unlock.
void Pool::end(Task &task) {
  if (task.work->ended) {
    task.queued.next = nullptr;
    (ended_ ? last_ended_->queued.next : ended_) = &task;
    last_ended_ = &task;
  }
  mark_done(task);
}

// Whether nothing that is queued is more urgent. It needs no lock, and is only a hint.
bool Pool::is_most_urgent(int16_t priority, const Slot &slot) const {
  return shared_.top_priority.load(relaxed) <= priority &&
         slot.top_priority.load(relaxed) <= priority && !shared_.injector.has_above(priority);
}

bool Pool::may_run_on(const Frame &frame) const {
  const Slot &slot = slot_in(frame);  // only the thread that is in it changes `has_guest`
  return !shared_.timed.load(relaxed) && !slot.has_guest &&
         is_most_urgent(frame.task->priority, slot);
}

// Claims span after span without the lock, until more urgent work comes. A runner that has `chosen`
// its task would not take that, so only a halt stops it. This is kept out of execute(), whose frame
// is on the stack once for every level of nested work.
[[gnu::noinline]] Status Pool::run_spans(Execution &execution, bool chosen, Nanos until) {
  Task &task = *execution.task;
  Slot &slot = workers_[execution.slot];
  const uint32_t threads = std::max(workers_.width(), 1U);
  const bool timed = task.balanced() || until != kNever;
  metrics_.add_claims(slot);  // of a range that this one is nested in
  const int16_t outer_priority = std::exchange(slot.claims_priority, task.priority);
  Status status = BOBBIN_OK;
  {
    const Unlocked unlocked(*this);
    Span span = execution.span;
    const Frame frame(*this, slot.index, &task);
    for (Nanos before = timed ? os::now() : 0;;) {
      status = run_span(task, span);
      const bool goes_on = chosen ? shared_.top_priority.load(relaxed) != SharedState::kHalted
                                  : is_most_urgent(task.priority, slot);
      if (status != BOBBIN_OK || !goes_on) break;
      const Nanos after = timed ? os::now() : 0;
      if (after >= until) break;
      if (!task.claim(span, task.balanced() ? next_chunk(span, after - before) : 1, threads)) break;
      if (!task.balanced()) slot.claims.store(slot.claims.load(relaxed) + 1, relaxed);
      before = after;
    }
  }
  metrics_.add_claims(slot);
  slot.claims_priority = outer_priority;
  return status;
}

// Always true, so that try_help() can make it a tail call.
bool Pool::execute(Task &task, Slot &slot, bool chosen, Nanos until) {
  Execution execution;
  if (!enter(backlog_, task, slot, execution)) return true;
  Status status = BOBBIN_OK;
  if (task.limit() == 1 || (metrics_.is_timing() && !task.balanced()) || is_grouped(task)) {
    const Unlocked unlocked(*this);
    const Frame frame(*this, slot.index, &task);
    status = run_span(task, execution.span);
  } else {
    status = run_spans(execution, chosen, until);
  }
  finish(backlog_, execution, status);
  return true;
}

}  // namespace bobbin::core
