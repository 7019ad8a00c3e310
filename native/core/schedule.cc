// A task's way through the pool: submit, collect, enter, run, leave, end.
#include "core/lane.h"
#include "core/pool.h"

namespace bobbin::core {

Status Pool::submit(Task &task) {
  const Inbox::Push push = task.priority == 0 ? inbox_.push(task) : Inbox::Push::refused;
  if (push == Inbox::Push::quiet) return BOBBIN_OK;
  const Guard guard(*this);
  return push == Inbox::Push::wake ? BOBBIN_OK : admit(queue_, task);
}

void Pool::expedite(Task &task, uint16_t slot) {
  const Guard guard(*this);
  collect();
  if (!task.linked) return;
  queue_.owe(task);
  if (slot != Task::kNoSlot) task.lent = slot;
}

void Pool::relent(Task &task, Lane *lane) {
  const Guard guard(*this);
  if (task.owed && !task.under_way()) (lane ? lane->queue_ : queue_).forgive(task);
}

// Moves the inbox into the queue, and returns whether it held anything.
bool Pool::collect() {
  Task *const first = inbox_.take();
  for (Task *task = first; task;) {
    Task *next = task->queued.next;
    queued_ += task->range.parts;
    queue_.push(*task);
    task = next;
  }
  return first != nullptr;
}

Status Pool::admit(Queue &queue, Task &task) {
  const bool draining = open_ && !retiring_ && !abandoned();
  if (sealed_ && !(task.forked && draining)) return BOBBIN_CLOSED;
  if (broken_) return BOBBIN_KERNEL;
  if (!queue.reserve(task.priority)) return BOBBIN_LIMIT;
  if (&queue == &queue_ && task.priority == 0) collect();  // what is in the inbox came first
  queued_ += task.range.parts;
  queue.push(task);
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

Task *Pool::next_task(const Queue &queue) const {
  if (!halted()) return queue.front();
  Task *task = queue.first_owed();
  return task && may_start(*task, false) ? task : nullptr;
}

// An awaited child goes first in the slot that was given up for it, and elsewhere first within its
// priority. That runs a tree of tasks depth first, so few of them are waiting at a time.
Task *Pool::next_for(const Slot &slot) const {
  Task *owed = queue_.first_owed();
  if (!owed || owed->lent == Task::kNoSlot || halted()) return next_task(queue_);
  const bool first = owed->lent == slot.index || (owed->forked && owed->priority >= queue_.top());
  return first ? owed : queue_.front();
}

// Claims a span of a queued task. The task stays queued, in its place, while it has more.
bool Pool::enter(Queue &queue, Task &task, Span &span, uint64_t longest) {
  const bool starts = !task.under_way();
  const bool claimed = task.claim(span, longest, std::max(width_, 1U));
  if (task.exhausted()) queue.remove(task);
  if (!claimed) return false;
  task.runners++;
  if (starts) {
    queued_--;
    running_++;
    if (task.balanced() && task.linked) {
      const uint16_t lent = task.lent;
      if (task.owed) queue.forgive(task);  // to list it again among those that a pause lets by
      queue.owe(task);
      task.lent = lent;
    }
  }
  return true;
}

// Returns whether the task is over, in which case the caller ends it.
bool Pool::leave(Queue &queue, Task &task) {
  if (!task.balanced()) running_--;
  task.runners--;
  if (!task.exhausted()) return false;
  if (task.linked) queue.remove(task);
  return task.runners == 0;
}

void Pool::end(Task &task) {
  if (task.under_way()) running_--;
  const Task *const ended = &task;
  task.done.store(true, release);  // a waiter may free the task from here on
  if (!(watched_ & (1U << static_cast<int>(Goal::task)))) return;
  for (Watch *watch = watches_[static_cast<int>(Goal::task)]; watch;) {
    Watch *next = watch->next;
    if (watch->task == ended) notify(*watch, true);
    watch = next;
  }
}

// Whether a runner may claim another span without looking at the queue. One that has `chosen` its
// task would not take more urgent work, so only a halt stops it.
bool Pool::may_go_on(const Task &task, bool chosen) const {
  const int32_t bar = bar_.load(relaxed);
  if (chosen) return bar != kHalted;
  return bar <= task.priority && (task.priority >= 0 || inbox_.empty());
}

void Pool::execute(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until) {
  Span span;
  if (!enter(queue_, task, span, 1)) return;
  const uint32_t threads = std::max(width_, 1U);
  const bool timed = task.balanced() || until != kNever;
  guard.unlock();
  {
    const Frame frame(*this, slot.index, &task);
    for (Nanos before = timed ? os::now() : 0;;) {
      run_span(task, span);
      if (task.limit() == 1 || !may_go_on(task, chosen)) break;
      const Nanos after = timed ? os::now() : 0;
      if (after >= until) break;
      if (!task.claim(span, task.balanced() ? next_chunk(span, after - before) : 1, threads)) break;
      if (!task.balanced()) slot.claims.store(slot.claims.load(relaxed) + 1, relaxed);
      before = after;
    }
  }
  guard.lock();
  if (leave(queue_, task)) guard.end(task);
}

// Whether a thread or an isolate that is asleep might be able to start a task. It may err to true.
bool Pool::has_idle_hands() const {
  if (sleepers_) return isolated_slots_ < threads_ || waiting_;
  return waiting_ && width_ > threads_;
}

Pool::Slot **Pool::sleeper_with_work() {
  const Task *front = next_task(queue_);
  if (!front || (front->isolated() && !queue_.first_owed())) return nullptr;
  for (Slot **link = &sleepers_; *link; link = &(*link)->next_sleeper) {
    if ((*link)->isolated == 0 && !next_for(**link)->isolated()) return link;
  }
  return nullptr;
}

// Runs at every unlock, and restores the rule that no wake-up is lost: if a thread is asleep and
// none is searching, then it may start no task and the inbox is armed. Returns whom to wake.
const void *Pool::dispatch() {
  if (watched_) review_watches();
  if (summoned_ && queue_.empty()) summoned_ = 0;
  const void *sleeper = nullptr;
  bool arm = false;
  while (searching_ == 0 && !arm && has_idle_hands()) {
    if (Slot **link = sleeper_with_work()) {
      sleeper = rouse(link);
      break;
    }
    if (waiting_) summon();
    if (halted()) break;  // nothing new can start, and lifting the halt comes through here
    arm = inbox_.arm();
    if (!arm) collect();
  }
  if (armed_ && !arm) inbox_.disarm();
  armed_ = arm;
  const int32_t bar = halted() ? kHalted : queue_.top();
  if (bar_.load(relaxed) != bar) bar_.store(bar, relaxed);
  for (Lane *lane = lanes_; lane; lane = lane->next_) lane->dispatch();
  return sleeper;
}

}  // namespace bobbin::core
