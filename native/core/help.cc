// Running tasks on a thread that waits: in its own slot if it is in a task, or else as a guest.
#include "core/pool.h"

namespace bobbin::core {

bool Pool::help(Task *task, Nanos until, bool gated) {
  const Guard guard(*this);
  if (task) track(*task);
  return try_help(task, until, gated) || (task && help_forks(*task, gated));
}

bool Pool::try_help(Task *task, Nanos until, bool gated) {
  const bool chosen = task != nullptr;
  if (chosen && task->done.load(relaxed)) return false;
  review_groups();
  const bool own = Frame::in(*this) != nullptr;
  Slot *slot = helper_slot(gated);
  if (!slot) return false;
  if (!chosen && !own && until == kNever && help_leased(*slot)) return true;
  if (!chosen) promote_for(slot->index);
  task = chosen ? &keys_.first(*task) : next_for(slot->index);
  if (!task || task->isolated() || !fits(*task, slot->index) || !may_start(*task, own))
    return false;
  if (task->deferred) groups_.pull(*task, true);
  if (!task->linked) return false;
  if (own) return execute(*task, *slot, chosen, until);  // a tail call, which saves stack
  run_as_guest(*task, *slot, chosen, until);
  return true;
}

// Does a little of the work of a pool that has no threads. Returns whether there was any to do.
bool Pool::help_without_threads() {
  constexpr Nanos kStint = 100'000;
  return workers_.size.max == 0 && try_help(nullptr, os::now() + kStint);
}

// Where the calling thread would help, if it can.
Slot *Pool::helper_slot(bool gated) {
  if (const Frame *own = Frame::in(*this)) return &slot_in(*own);
  Slot *slot = workers_.guest_slot();
  return slot && gated && slot->closed && workers_.width() == workers_.threads() ? nullptr : slot;
}

// Runs the injector's tasks in the guest slot, for as long as they are the next.
[[gnu::noinline]] bool Pool::help_leased(Slot &slot) {
  if ((options_.init && !slot.guest_ran_init) || slot.lease) return false;
  Lease lease(shared_, Lease::Holder::guest);
  Execution execution;
  if (!start_leased(lease, slot, execution)) return false;
  slot.guest_ran_init = true;
  workers_.guest_enters(slot);
  run_leased(lease, execution);
  workers_.guest_leaves(slot);
  wake_helpers();
  return true;
}

// Works in a free slot that has no thread: on its init if that is due, or on the task.
void Pool::run_as_guest(Task &task, Slot &slot, bool chosen, Nanos until) {
  workers_.guest_enters(slot);
  if (slot.guest_ran_init || !options_.init) {
    slot.guest_ran_init = true;
    execute(task, slot, chosen, until);
  } else {
    slot.guest_ran_init = run_init(slot);
  }
  workers_.guest_leaves(slot);
  wake_helpers();
}

// Called when something changes that keeps a waiter from helping: a halt, a slot, a key or a delay.
void Pool::wake_helpers() {
  if (!waits_.any() || (backlog_.ready.empty() && shared_.injector.empty())) return;
  for (const Goal goal : {Goal::idle, Goal::task, Goal::quiet, Goal::snapshot, Goal::room}) {
    if (helps({.goal = goal, .helps = true})) waits_.wake_helpers(goal);
  }
}

}  // namespace bobbin::core
