// Waiting for a goal, and helping to reach it.
#include "core/deadlock.h"
#include "core/lane.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

constexpr std::array kPoolGoals{Goal::idle, Goal::quiet, Goal::ready, Goal::retired};

// Finding the end of the stack can cost a system call, so shallow waits skip it.
bool too_deep() {
  const Frame *frame = Frame::innermost();
  return frame && frame->depth >= 8 && os::stack_is_low();
}

// A watch that a blocked thread keeps on its stack.
struct Waiter : Watch {
  explicit Waiter(const Watch &what) : Watch(what) {
    notify = [](Watch &watch) { Signal::wake(static_cast<Waiter &>(watch).signal.raise()); };
  }

  // Gives BOBBIN_OK once it is worth looking again.
  Status sleep(const Pool &pool, Nanos deadline, bool may_fail) {
    if (deadline != kNever || !Frame::innermost()) {
      return signal.wait(deadline) ? BOBBIN_OK : BOBBIN_TIMEOUT;
    }
    const Blocked blocked(pool, task, signal, may_fail);
    if (blocked.deadlocked()) return BOBBIN_DEADLOCK;
    signal.wait();
    return BOBBIN_OK;
  }

  Signal signal;
};

}  // namespace

Status Pool::run(Task &task) {
  if (too_deep()) return BOBBIN_LIMIT;
  Guard guard(*this);
  if (const Status refused = admit(queue_, task)) return refused;
  block(guard, {.goal = Goal::task, .task = &task, .helps = true}, kNever, false);
  return task.status();
}

Status Pool::wait(Task &task, Nanos deadline) {
  if (task.done.load(acquire)) return BOBBIN_OK;
  const bool helps = deadline == kNever;
  if (helps && too_deep()) return BOBBIN_LIMIT;
  if (!helps && Frame::in(*this)) expedite(task);
  Guard guard(*this);
  return block(guard, {.goal = Goal::task, .task = &task, .helps = helps}, deadline, true);
}

Status Pool::wait(Goal goal, Nanos deadline) {
  if (Frame::in(*this)) return BOBBIN_DEADLOCK;
  const bool helps = goal == Goal::idle && deadline == kNever;
  if (helps && too_deep()) return BOBBIN_LIMIT;
  Guard guard(*this);
  return block(guard, {.goal = goal, .helps = helps}, deadline, true);
}

Status Pool::drain() {
  Guard guard(*this);
  return block(guard, {.goal = Goal::idle, .helps = threads_ == 0}, kNever, true);
}

Status Pool::block(Guard &guard, const Watch &what, Nanos deadline, bool may_fail) {
  Task *const task = what.task;
  bool may_spin = task && what.helps;
  for (;;) {
    if (what.helps && help(guard, task, kNever)) continue;
    if (guard.holds_tasks()) {
      guard.flush();
      continue;
    }
    if (reached(what.goal, task)) return BOBBIN_OK;
    if (may_spin) {  // the last blocks of a loop tend to end together
      may_spin = false;
      guard.unlock();
      if (spin_until(spin_time(), [&] { return task->done.load(acquire); })) return BOBBIN_OK;
      guard.lock();
      continue;
    }
    if (const std::optional<Status> status = sleep(guard, what, deadline, may_fail)) return *status;
  }
}

// Returns how the wait ended, or nothing if it is worth looking again. It is kept out of block(),
// whose frame is on the stack once for every level of nested work.
[[gnu::noinline]] std::optional<Status> Pool::sleep(Guard &guard, const Watch &what, Nanos deadline,
                                                    bool may_fail) {
  Waiter waiter(what);
  list(waiter);
  guard.unlock();
  const Status status = waiter.sleep(*this, deadline, may_fail);
  guard.lock();
  if (waiter.link) unlist(waiter);
  if (waiter.reached) return BOBBIN_OK;
  return status == BOBBIN_OK ? std::nullopt : std::optional(status);
}

bool Pool::help(Task *task, Nanos until) {
  Guard guard(*this);
  return help(guard, task, until);
}

bool Pool::help(Guard &guard, Task *task, Nanos until) {
  const bool chosen = task != nullptr;
  if (chosen && task->done.load(relaxed)) return false;
  if (chosen ? !task->linked : queue_.top() < 0) collect();
  const Frame *own = Frame::in(*this);
  if (!chosen) task = next_task(queue_);
  if (!task || !task->linked || task->isolated() || !may_start(*task, own != nullptr)) return false;
  if (!own) return open_ && visit(guard, *task, *slots_[width_], chosen, until);
  execute(guard, *task, *slots_[own->slot], chosen, until);
  return true;
}

// Works in a slot that has no thread, if it is free: on its init if that is due, or on the task.
bool Pool::visit(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until) {
  if (slot.working) return false;
  slot.working = true;
  visitors_++;
  if (slot.visited || !options_.init) {
    slot.visited = true;
    execute(guard, task, slot, chosen, until);
  } else {
    slot.visited = run_init(guard, slot);
  }
  slot.working = false;
  visitors_--;
  nudge_helpers();
  return true;
}

bool Pool::barred(const Task &task) {
  const Guard guard(*this);
  collect();
  return task.linked && !task.exhausted() && !may_start(task, false);
}

bool Pool::reached(Goal goal, const Task *task) {
  const bool still = running_ == 0 && delivering_ == 0 && visitors_ == 0;
  switch (goal) {
    case Goal::task:
      return task && task->done.load(relaxed);
    case Goal::ready:
      return starting_ == 0;
    case Goal::retired:
      return alive_ == 0 && visitors_ == 0;
    case Goal::quiet:
      return still && starting_ == 0;
    case Goal::idle:
      break;
  }
  if (!still || paused_) return still;
  for (const Lane *lane = lanes_; lane; lane = lane->next_) {
    if (!lane->queue_.empty() || lane->expecting_) return false;
  }
  return queue_.empty() && inbox_.empty();
}

void Pool::watch(Watch &watch) {
  const Guard guard(*this);
  list(watch);
}

bool Pool::unwatch(Watch &watch) {
  const Guard guard(*this);
  if (!watch.link) return false;
  unlist(watch);
  return true;
}

void Pool::list(Watch &watch) {
  Watch *&first = watches_[static_cast<int>(watch.goal)];
  watch.next = first;
  if (first) first->link = &watch.next;
  watch.link = &first;
  first = &watch;
  watched_ |= 1U << static_cast<int>(watch.goal);
}

void Pool::unlist(Watch &watch) {
  *watch.link = watch.next;
  if (watch.next) watch.next->link = watch.link;
  watch.link = nullptr;
  if (!watches_[static_cast<int>(watch.goal)]) watched_ &= ~(1U << static_cast<int>(watch.goal));
}

void Pool::notify(Watch &watch, bool reached) {
  unlist(watch);
  watch.reached = reached;
  watch.notify(watch);
}

void Pool::review_watches() {
  for (const Goal goal : kPoolGoals) {
    Watch *const &first = watches_[static_cast<int>(goal)];
    if (!first || !reached(goal, nullptr)) continue;
    while (first) notify(*first, true);
  }
  // With no threads, work that arrives during a wait for the pool is the waiter's to do.
  const bool unstaffed = width_ == 0 && open_ && visitors_ == 0 && !halted();
  if (!unstaffed || !watches_[static_cast<int>(Goal::idle)]) return;
  collect();
  if (!queue_.empty() && !queue_.front()->isolated()) nudge_helpers();
}

// Called when a halt or the guest slot changes, which are what keep a waiter from helping.
void Pool::nudge_helpers() {
  if (!watched_ || (queue_.empty() && inbox_.empty())) return;
  for (const Goal goal : {Goal::idle, Goal::task}) {
    for (Watch *watch = watches_[static_cast<int>(goal)]; watch;) {
      Watch *next = watch->next;
      if (watch->helps) notify(*watch, false);
      watch = next;
    }
  }
}

}  // namespace bobbin::core
