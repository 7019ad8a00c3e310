// A task's way through the pool: submit, collect, enter, run, leave, end.
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

// Whether it is a balanced loop that comes back to the lock after each chunk.
bool is_paced(const Task &task, const Execution &execution) {
  return task.balanced() && (execution.host || is_grouped(task));
}

}  // namespace

Status Pool::submit(Task &task, const TaskOptions *options) {
  const Injector::Push push =
      task.priority == 0 && !options ? injector_.push(task) : Injector::Push::refused;
  if (push == Injector::Push::quiet) return BOBBIN_OK;
  const Guard guard(*this);
  return push == Injector::Push::wake ? BOBBIN_OK : admit(backlog_, task, options);
}

void Pool::boost(Task &task, uint16_t slot, LocalExecutor *executor) {
  const Guard guard(*this);
  if (task.owed && slot != Task::kNoSlot)
    backlog_of(executor).forgive(task);  // to put it first again
  boost(backlog_of(executor), task);
  if (task.owed && slot != Task::kNoSlot) task.lent = slot;
}

// The tasks ahead of it in its key are needed just as much.
void Pool::boost(Backlog &backlog, Task &task) {
  collect();
  if (!task.waiting()) return;
  for (TaskExtension *extension = task.extension ? task.extension->before : nullptr;
       extension && !extension->wanted; extension = extension->before) {
    extension->backlog->owe(*extension->task);
  }
  backlog.owe(task);
}

void Pool::unboost(Task &task, LocalExecutor *executor) {
  const Guard guard(*this);
  if (task.waiting() && !task.under_way()) backlog_of(executor).forgive(task);
}

void Pool::count_in(Task &task) {
  task.epoch = epoch_;
  live_++;
  queued_ += task.parts();
}

void Pool::count_out(const Task &task) {
  live_--;
  if (!watched(Goal::snapshot)) return;
  for (Watch *watch = watches_[static_cast<int>(Goal::snapshot)]; watch; watch = watch->next) {
    if (in_snapshot(task, watch->epoch)) watch->left--;
  }
}

// Moves the injector into the queue, and returns whether it held anything.
bool Pool::collect() {
  Task *task = injector_.take();
  if (!task) return false;
  while (task) {
    Task *next = task->queued.next;
    count_in(*task);
    queue().push(*task);
    task = next;
  }
  if (queued_ > tally_.peak_queued) tally_.peak_queued = std::max(tally_.peak_queued, queued());
  return true;
}

Status Pool::admit(Backlog &backlog, Task &task, const TaskOptions *options) {
  if (sealed_ && (!task.forked || drained_ || abandoned())) return BOBBIN_CLOSED;
  if (broken_) return BOBBIN_KERNEL;
  if (!backlog.shared.reserve(task.priority)) return BOBBIN_LIMIT;
  if (&backlog == &backlog_ && task.priority == 0) collect();  // what is in the injector came first
  if (options_.max_queued && !has_room(backlog, task, options)) return BOBBIN_QUEUE_FULL;
  if (options || timing_ || options_.aging > 0) {
    if (const Status refused = enrol(backlog, task, options ? *options : TaskOptions{}))
      return refused;
  } else {
    backlog.shared.push(task, options_.lifo);
  }
  count_in(task);
  if (queued_ > tally_.peak_queued) tally_.peak_queued = std::max(tally_.peak_queued, queued());
  return BOBBIN_OK;
}

// While the pool is halted, only what a running task needs may start. `inside` says that such a
// task is the one asking. A pause yields to a task's own children alone; a hold yields to anything
// that it waits for, or the hold would wait for the task and the task for the hold.
bool Pool::may_start(const Task &task, bool inside) const {
  if (!halted()) return true;
  const bool needed = inside || (task.owed && running_ > 0 && !retiring_);
  return needed && (!paused_ || task.forked || task.under_way());
}

// An awaited child goes first in the slot that was given up for it, and elsewhere first within its
// priority. That runs a tree of tasks depth first, so few of them are waiting at a time.
Task *Pool::next_task(Queue &queue, Task *front, uint32_t slot) const {
  Task *owed = queue.first_owed();
  if (halted()) return owed && may_start(*owed, false) ? owed : nullptr;
  if (!owed || owed->lent == Task::kNoSlot) return front;
  return owed->lent == slot || (owed->forked && owed->rank() >= queue.top()) ? owed : front;
}

// A task in the slot's own queue has been at the front of the shared one, so it wins a tie.
Task *Pool::next_for(uint32_t slot) {
  Task *task = next_task(queue(), backlog_.front([&](uint32_t own) { return own == slot; }), slot);
  Queue *own = backlog_.of_slot(slot);
  Task *rival = own ? next_task(*own, own->front(), slot) : nullptr;
  if (!task || !rival) return task ? task : rival;
  return rival->lent == slot || (task->lent != slot && rival->rank() >= task->rank()) ? rival
                                                                                      : task;
}

// What the slot's own thread may start.
Task *Pool::native_task_for(const Slot &slot) {
  Task *task = slot.isolated == 0 && usable(slot) ? next_for(slot.index) : nullptr;
  return task && !task->isolated() ? task : nullptr;
}

// Claims a span of a queued task. The task stays queued, in its place, while it has more.
bool Pool::enter(Backlog &backlog, Task &task, Slot &slot, Execution &execution) {
  const bool starts = !task.under_way();
  const bool claimed = task.claim(execution.span, is_paced(task, execution) ? task.range.count : 1,
                                  std::max(width_, 1U));
  if (task.exhausted()) backlog.remove(task);
  if (!claimed) return false;
  task.runners++;
  if (starts) {
    queued_--;
    if (++running_ > tally_.peak_running) tally_.peak_running = running_;
    if (task.balanced() && task.linked) {
      const uint16_t lent = task.lent;
      backlog.forgive(task);  // to list it again among those that a pause lets by
      backlog.owe(task);
      task.lent = lent;
    }
  }
  execution.task = &task;
  execution.slot = static_cast<uint16_t>(slot.index);
  link_in(execution, execution.closure ? slot.closure_executions : slot.executions);
  if (timing_ || is_paced(task, execution)) execution.started = os::now();
  if (timing_) time_start(execution, slot, starts);
  if (task.extension) began(*task.extension);
  return true;
}

// Returns whether the task is over, in which case the caller ends it.
bool Pool::leave(Backlog &backlog, Execution &execution, Status status) {
  Task &task = *execution.task;
  if (task.cancel_requested()) status = task.why_dropped();
  if (timing_) time_end(execution, *slots_[execution.slot], status);
  link_out(execution);
  execution.task = nullptr;
  task.runners--;
  if (!task.balanced()) {
    running_--;
    tally_.of(status)++;
  } else if (is_paced(task, execution)) {
    task.range.count = next_chunk(execution.span, os::now() - execution.started);
  }
  const bool exhausted = task.exhausted();
  if (exhausted && task.waiting()) backlog.remove(task);
  const bool over = exhausted && task.runners == 0;
  if (!task.extension) return over;
  if (Group *group = task.extension->group) {
    group->hold(-1, execution.lent);
    if (!over) recount(*task.extension);
  }
  return left(*task.extension, over);
}

void Pool::end(Task &task) {
  if (task.under_way()) {
    running_--;
    tally_.of(task.status())++;
  }
  if (task.extension) {
    discharge(task);
  } else {
    count_out(task);
  }
  const Task *const ended = &task;
  task.done.store(true, core::release);  // a waiter may free the task from here on
  if (watched(Goal::task)) wake_waiters(ended);
}

// Whether a runner may claim another span without looking at the queue. One that has `chosen` its
// task would not take more urgent work, so only a halt stops it.
bool Pool::may_go_on(const Task &task, const Slot &slot, bool chosen) const {
  return chosen ? bar_.load(relaxed) != kHalted : is_unrivalled(task.priority, slot);
}

bool Pool::is_unrivalled(int16_t priority, const Slot &slot) const {
  return std::max(bar_.load(relaxed), slot.bar.load(relaxed)) <= priority &&
         (priority >= 0 || injector_.empty());
}

bool Pool::may_run_on(const Frame &frame) const {
  const Slot &slot = *slots_[frame.slot];  // only the thread that is in it changes `visiting`
  return !timed_.load(relaxed) && !slot.visiting && is_unrivalled(frame.task->priority, slot);
}

// Claims span after span without the lock. It is kept out of execute(), whose frame is on the stack
// once for every level of nested work.
[[gnu::noinline]] Status Pool::run_spans(Guard &guard, Execution &execution, bool chosen,
                                         Nanos until) {
  Task &task = *execution.task;
  Slot &slot = *slots_[execution.slot];
  const uint32_t threads = std::max(width_, 1U);
  const bool timed = task.balanced() || until != kNever;
  guard.unlock();
  Status status = BOBBIN_OK;
  Span span = execution.span;
  const Frame frame(*this, slot.index, &task);
  for (Nanos before = timed ? os::now() : 0;;) {
    status = run_span(task, span);
    if (status != BOBBIN_OK || !may_go_on(task, slot, chosen)) break;
    const Nanos after = timed ? os::now() : 0;
    if (after >= until) break;
    if (!task.claim(span, task.balanced() ? next_chunk(span, after - before) : 1, threads)) break;
    if (!task.balanced()) slot.claims.store(slot.claims.load(relaxed) + 1, relaxed);
    before = after;
  }
  guard.lock();
  if (const uint64_t claims = slot.claims.load(relaxed)) {
    slot.claims.store(0, relaxed);
    queued_ -= claims;
    tally_.completed += claims;
  }
  return status;
}

// Always true, since even a task with nothing left to claim has been taken out of the way.
bool Pool::execute(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until) {
  Execution execution;
  if (!enter(backlog_, task, slot, execution)) return true;
  Status status = BOBBIN_OK;
  if (task.limit() == 1 || (timing_ && !task.balanced()) || is_grouped(task)) {
    guard.unlock();
    {
      const Frame frame(*this, slot.index, &task);
      status = run_span(task, execution.span);
    }
    guard.lock();
  } else {
    status = run_spans(guard, execution, chosen, until);
  }
  if (leave(backlog_, execution, status)) guard.end(task);
  return true;
}

// Whether a thread or an isolate that is asleep might be able to start a task. It may err to true.
bool Pool::has_idle_hands() const {
  if (sleepers_) return isolated_slots_ < threads_ || waiting_;
  return waiting_ && width_ > threads_;
}

// Whether whatever comes to the injector would be behind a task that only a busy isolate can take.
// That one comes through dispatch() for it, so meanwhile a submitter need not take the lock.
bool Pool::is_held_by_isolated() const {
  const Task *front = backlog_.shared.front();
  return !waiting_ && front && front->isolated() && !front->choosy && front->priority >= 0;
}

Pool::Slot **Pool::sleeper_with_work() {
  const Task *front = next_task(queue(), queue().front(), Task::kNoSlot);
  if (!front || (front->isolated() && !front->choosy && !queue().first_owed())) return nullptr;
  for (Slot **link = &sleepers_; *link; link = &(*link)->next_sleeper) {
    if (native_task_for(**link)) return link;
  }
  return nullptr;
}

// Runs at every unlock, and restores the rule that no wake-up is lost: if a thread is asleep and
// none is searching, then it may start no task and the injector is armed. Returns whom to wake.
const void *Pool::dispatch() {
  review_groups();
  if (may_have_forks() && (sleepers_ || spinning_ > 0 || threads_ < size_.max) &&
      (halted() || queue().empty()))
    steal_fork();
  if (elastic()) stretch();
  if (summoned_ && queue().empty()) summoned_ = 0;
  const void *sleeper = nullptr;
  bool arm = false;
  while (searching_ == 0 && !arm && has_idle_hands()) {
    if (Slot **link = sleeper_with_work()) {
      sleeper = rouse(link);
      break;
    }
    if (waiting_) summon();
    if (halted()) break;  // nothing new can start, and lifting the halt comes through here
    if (is_held_by_isolated()) break;
    arm = injector_.arm();
    if (!arm) collect();
  }
  if (armed_ && !arm) injector_.disarm();
  armed_ = arm;
  if (had_pinned_ || backlog_.pinned() > 0) wake_pinned();
  const int32_t bar = halted() ? kHalted : queue().top();
  if (bar_.load(relaxed) != bar) bar_.store(bar, relaxed);
  for (LocalExecutor *executor = local_executors_; executor; executor = executor->next_)
    executor->dispatch();
  if (watched_) review_watches();  // last, since moving a task aside can make room
  return sleeper;
}

}  // namespace bobbin::core
