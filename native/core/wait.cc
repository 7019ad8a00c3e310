// Waiting for a goal, and helping to reach it.
#include "core/deadlock.h"
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

constexpr std::array kPoolGoals{Goal::idle, Goal::quiet, Goal::ready, Goal::retired, Goal::trimmed};

// A watch that a blocked thread keeps on its stack.
struct Waiter : Watch {
  explicit Waiter(Aim what) : Watch{what} {
    notify = [](Watch &watch) { Signal::wake(static_cast<Waiter &>(watch).signal.raise()); };
  }

  // Gives BOBBIN_OK once it is worth looking again.
  Status sleep(const Blocked::Need &need, Nanos deadline, bool may_fail) {
    if (deadline != kNever || !Frame::innermost()) {
      return signal.wait(deadline) ? BOBBIN_OK : BOBBIN_TIMEOUT;
    }
    const Blocked blocked(need, signal, may_fail);
    if (blocked.deadlocked()) return BOBBIN_DEADLOCK;
    signal.wait();
    return BOBBIN_OK;
  }

  Signal signal;
};

}  // namespace

// Finding the end of the stack can cost a system call, so shallow waits skip it.
bool Pool::too_deep() {
  const Frame *frame = Frame::innermost();
  return frame && frame->depth >= 8 && os::stack_is_low();
}

Status Pool::run(Task &task, const TaskOptions *options) {
  if (too_deep()) return BOBBIN_LIMIT;
  Guard guard(*this);
  task.forced = true;  // its caller runs it
  if (const Status refused = admit(backlog_, task, options)) return refused;
  const Aim end{.goal = Goal::task, .helps = true, .task = &task};
  const bool choosy = task.choosy;
  // It may be on the stack, so even a wait that fails must outlast it.
  if (const Status failed = block(guard, end, kNever, choosy)) {
    cancel(guard, backlog_, task, failed);
    block(guard, end, kNever, false);
  }
  return task.status();
}

void Pool::give_up(Task &task, Status why) {
  Guard guard(*this);
  collect();
  cancel(guard, backlog_, task, why);
  block(guard, {.goal = Goal::task, .task = &task}, kNever, false);
}

Status Pool::wait(Task &task, Nanos deadline) {
  if (task.done.load(acquire)) return BOBBIN_OK;
  const bool helps = deadline == kNever;
  if (helps && too_deep()) return BOBBIN_LIMIT;
  Guard guard(*this);
  if (!helps && Frame::in(*this)) boost(backlog_, task);
  const Aim end{.goal = Goal::task, .helps = helps, .task = &task};
  if (task.extension && (task.extension->group || task.extension->needs))
    return await_composed(guard, end, deadline);
  return block(guard, end, deadline, true);
}

Status Pool::wait(Goal goal, Nanos deadline) {
  if (Frame::in(*this)) return BOBBIN_DEADLOCK;
  const bool helps =
      deadline == kNever && (goal == Goal::idle || goal == Goal::quiet || goal == Goal::snapshot);
  if (helps && goal != Goal::quiet && too_deep()) return BOBBIN_LIMIT;  // a close must not fail
  Guard guard(*this);
  if (goal == Goal::snapshot && helps) return await_snapshot(guard);
  if (goal == Goal::snapshot && size_.max == 0) goal = Goal::idle;
  return block(guard, {.goal = goal, .helps = helps}, deadline, true);
}

// Does a little of the work of a pool that has no threads. Returns whether there was any to do.
bool Pool::stand_in(Guard &guard) {
  constexpr Nanos kStint = 100'000;
  return size_.max == 0 && help(guard, nullptr, os::now() + kStint);
}

// The watch stays listed throughout, since it is what counts the tasks.
Status Pool::await_snapshot(Guard &guard) {
  Waiter waiter({.goal = Goal::snapshot, .helps = true});
  list(waiter);
  for (Status status = BOBBIN_OK;;) {
    guard.flush();
    if (waiter.reached) return BOBBIN_OK;
    if (status != BOBBIN_OK) {
      unlist(waiter);
      return status;
    }
    if (waiter.left > 0 && stand_in(guard)) continue;
    waiter.signal.lower();
    guard.unlock();
    status = waiter.sleep({this, nullptr, Task::kNoSlot}, kNever, true);
    guard.lock();
  }
}

Status Pool::submit_when_room(Task &task, const TaskOptions *options, Nanos deadline) {
  Guard guard(*this);
  for (;;) {
    guard.flush();
    const Status status = admit(backlog_, task, options);
    if (status != BOBBIN_QUEUE_FULL) return status;
    const bool cannot_start =
        size_.max == 0 || (options && (options->delay > 0 || options->holds > 0));
    if (cannot_start && options_.max_queued == 0U) return status;
    if (os::now() >= deadline) return BOBBIN_TIMEOUT;
    Waiter waiter({.goal = Goal::room, .helps = true, .task = &task});
    if (stand_in(guard)) continue;
    waiter.options = options;
    list(waiter);
    guard.unlock();
    const Status slept = waiter.sleep({this, nullptr, Task::kNoSlot}, deadline, true);
    guard.lock();
    if (waiter.link) unlist(waiter);
    if (slept == BOBBIN_DEADLOCK && !waiter.reached) return slept;
  }
}

Status Pool::drain() {
  Guard guard(*this);
  return block(guard, {.goal = Goal::idle, .helps = size_.max == 0}, kNever, true);
}

Status Pool::block(Guard &guard, Aim what, Nanos deadline, bool may_fail) {
  Task *const task = what.task;
  bool may_spin = task && what.helps;
  for (;;) {
    if (helps(what) && help(guard, task, kNever)) continue;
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
    if (task && what.helps && help_forks(guard, *task, false)) continue;
    if (const std::optional<Status> status = sleep(guard, what, deadline, may_fail)) return *status;
  }
}

// Returns how the wait ended, or nothing if it is worth looking again. It is kept out of block(),
// whose frame is on the stack once for every level of nested work.
[[gnu::noinline]] std::optional<Status> Pool::sleep(Guard &guard, Aim what, Nanos deadline,
                                                    bool may_fail, const Sake *sake) {
  TaskExtension *ahead =
      what.helps && what.task && what.task->choosy ? next_dependent(*what.task) : nullptr;
  if (ahead && ahead->task != what.task) {
    const Status failed = await_needs(guard, *ahead, sake ? *sake : Sake{what.task});
    return failed == BOBBIN_OK ? std::nullopt : std::optional(failed);
  }
  Waiter waiter(what);
  waiter.sake = sake ? sake->task : nullptr;
  // Its options may leave it to another thread, and each run of a repeat is owed anew.
  if (what.task && what.task->extension && Frame::in(*this)) boost(backlog_, *what.task);
  // Until the first task of its key has ended, that is the one that it waits for.
  const Task *task = what.task ? &first_of_key(*what.task) : nullptr;
  const bool pinned = task && task->choosy && task->linked && may_start(*task, true);
  const Blocked::Need need{this, task, pinned ? task->extension->slot : Task::kNoSlot};
  const Frame *own = deadline == kNever ? Frame::in(*this) : nullptr;
  waiter.may_fail = may_fail;
  list(waiter);
  if (own) {
    slots_[own->slot]->blocked = &waiter;
    blocked_++;
  }
  guard.unlock();
  const Status status = waiter.sleep(need, deadline, may_fail);
  guard.lock();
  if (own) {
    slots_[own->slot]->blocked = nullptr;
    blocked_--;
  }
  if (waiter.link) unlist(waiter);
  if (waiter.reached) return BOBBIN_OK;
  if (waiter.stalled) return BOBBIN_DEADLOCK;
  return status == BOBBIN_OK ? std::nullopt : std::optional(status);
}

bool Pool::help(Task *task, Nanos until, bool gated) {
  Guard guard(*this);
  return help(guard, task, until, gated) || (task && help_forks(guard, *task, gated));
}

bool Pool::help(Guard &guard, Task *task, Nanos until, bool gated) {
  const bool chosen = task != nullptr;
  if (chosen && task->done.load(relaxed)) return false;
  review_groups();
  if (chosen ? !task->linked : queue().top() < 0) collect();
  const bool own = Frame::in(*this) != nullptr;
  Slot *slot = helper_slot(gated);
  if (!slot) return false;
  task = chosen ? &first_of_key(*task) : next_for(slot->index);
  if (!task || task->isolated() || !fits(*task, slot->index) || !may_start(*task, own))
    return false;
  if (task->deferred) pull(*task, true);
  if (!task->linked) return false;
  if (own) return execute(guard, *task, *slot, chosen, until);  // a tail call, which saves stack
  visit(guard, *task, *slot, chosen, until);
  return true;
}

// Where the calling thread would help, if it can.
Pool::Slot *Pool::helper_slot(bool gated) {
  if (const Frame *own = Frame::in(*this)) return slots_[own->slot];
  Slot *slot = guest_slot();
  return slot && gated && slot->closed && width_ == threads_ ? nullptr : slot;
}

// Null unless it is free. After a resize, it may still have the thread that it had.
Pool::Slot *Pool::guest_slot() {
  Slot *slot = open_ ? slots_[width_] : nullptr;
  return slot && !slot->working && !slot->staffed ? slot : nullptr;
}

// Works in a free slot that has no thread: on its init if that is due, or on the task.
void Pool::visit(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until) {
  slot.working = slot.visiting = true;
  visitors_++;
  if (slot.visited || !options_.init) {
    slot.visited = true;
    execute(guard, task, slot, chosen, until);
  } else {
    slot.visited = run_init(guard, slot);
  }
  slot.visiting = false;
  slot.working = slot.staffed;
  if (slot.staffed) Signal::wake(slot.awake.raise());
  visitors_--;
  nudge_helpers();
}

bool Pool::is_held_back(const Task &task) {
  const Guard guard(*this);
  collect();
  return task.waiting() && !task.exhausted() &&
         !may_start(task, task.deferred && task.extension->wanted);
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
    case Goal::trimmed:
      return std::all_of(slots_.begin() + width_, slots_.begin() + slot_count_,
                         [&](const Slot *slot) { return vacant(*slot); });
    case Goal::room:
      return places_left() > 0;
    case Goal::idle:
    case Goal::snapshot:
      break;
  }
  if (!still || paused_) return still;
  for (const LocalExecutor *executor = local_executors_; executor; executor = executor->next_) {
    if (!executor->backlog_.empty() || executor->expecting_) return false;
  }
  return backlog_.empty() && injector_.empty();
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
  if (watch.goal == Goal::snapshot) {
    collect();
    watch.epoch = epoch_++;
    watch.left = live_;
  }
  link_in(watch, watches_[static_cast<int>(watch.goal)]);
  watched_ |= 1U << static_cast<int>(watch.goal);
}

void Pool::unlist(Watch &watch) {
  link_out(watch);
  if (!watches_[static_cast<int>(watch.goal)]) watched_ &= ~(1U << static_cast<int>(watch.goal));
}

void Pool::notify(Watch &watch, bool reached) {
  unlist(watch);
  watch.reached = reached;
  watch.notify(watch);
}

// Tells those who wait for a task that it has ended. With null, it has all who help look again.
void Pool::wake_waiters(const Task *ended) {
  for (Watch *next = watches_[static_cast<int>(Goal::task)]; next;) {
    Watch &watch = *std::exchange(next, next->next);
    const bool reached = ended && watch.task == ended;
    if (reached || (ended ? watch.sake == ended : watch.helps)) notify(watch, reached);
  }
}

void Pool::review_watches() {
  for (const Goal goal : kPoolGoals) {
    Watch *const &first = watches_[static_cast<int>(goal)];
    if (!first || !reached(goal, nullptr)) continue;
    while (first) notify(*first, true);
  }
  for (Watch *next = watches_[static_cast<int>(Goal::snapshot)]; next;) {
    Watch &watch = *std::exchange(next, next->next);
    if (watch.left == 0 || (paused_ && reached(Goal::idle, nullptr))) notify(watch, true);
  }
  const bool room = watched(Goal::room) && reached(Goal::room, nullptr);
  for (Watch *next = watches_[static_cast<int>(Goal::room)]; next;) {
    Watch &watch = *std::exchange(next, next->next);
    const bool particular = watch.task && options_.max_queued && !sealed_ && !broken_;
    if (particular ? has_room(backlog_, *watch.task, watch.options) : room) notify(watch, true);
  }
  if (blocked_ > 0) suspect_stall();
  // With no threads, work that arrives during a wait for the pool is the waiter's to do.
  if (width_ > 0 || !watched(Goal::idle) || halted() || !guest_slot()) return;
  collect();
  const Task *task = next_for(0);
  if (task && !task->isolated()) nudge_helpers();
}

// Called when something changes that keeps a waiter from helping: a halt, a slot, a key or a delay.
void Pool::nudge_helpers() {
  if (!watched_ || (backlog_.empty() && injector_.empty())) return;
  for (const Goal goal : {Goal::idle, Goal::task, Goal::quiet, Goal::snapshot, Goal::room}) {
    for (Watch *watch = watches_[static_cast<int>(goal)]; watch;) {
      Watch *next = watch->next;
      if (helps(*watch)) goal == Goal::snapshot ? watch->notify(*watch) : notify(*watch, false);
      watch = next;
    }
  }
}

}  // namespace bobbin::core
