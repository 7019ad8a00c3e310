// Controlling groups, and waiting for them.
#include "core/pool.h"

namespace bobbin::core {
namespace {

// The frame of a task that the calling thread is running in a group, innermost first, for which
// `holds`. A stolen fork stands for the task that it comes of.
template <class Holds>
const Frame *calling_member(const Pool &pool, const Holds &holds) {
  for (const Frame *frame = Frame::innermost(); frame; frame = frame->outer) {
    if (&frame->pool != &pool || !frame->task) continue;
    const Frame &origin = Fork::origin(*frame);
    if (is_grouped(*origin.task) && holds(*origin.task->extension->group)) return &origin;
  }
  return nullptr;
}

}  // namespace

Group *Pool::make_group(const GroupOptions &options) {
  const Guard guard(*this);
  return groups_.make(options);
}

void Pool::release_group(Group &group) {
  const Guard guard(*this);
  if (group.paused()) cancel_paused(group);
  groups_.release(group);
}

Group *Pool::group_of(const Execution &execution) {
  const Guard guard(*this);
  return is_grouped(*execution.task) ? execution.task->extension->group : nullptr;
}

void Pool::borrow_group(Group &group) {
  const Guard guard(*this);
  group.references++;
}

void Pool::return_group(Group &group) {
  const Guard guard(*this);
  groups_.release(group);
}

bool Pool::paused(const Group &group) {
  const Guard guard(*this);
  return group.paused();
}

void Pool::lift_pause(Group &group) {
  const Guard guard(*this);
  cancel_paused(group);
}

// Ends the group's pause, and cancels what that has kept back.
void Pool::cancel_paused(Group &group) {
  groups_.set_paused(group, false);
  groups_.any_member(group, true, [&](TaskExtension &member) {
    lock_.assume_held();
    Task &task = *member.task;
    if (!task.waiting() || task.under_way()) return false;
    member.backlog->remove(task);
    drop_removed(task, BOBBIN_CANCELLED);
    return false;
  });
}

void Pool::lift_pauses(Group *first) {
  for (Group &group : Chain(first)) {
    group.references++;
    if (group.paused()) cancel_paused(group);
    lift_pauses(group.children);
    groups_.release(group);
  }
}

void Pool::set_paused(Group &group, bool paused) {
  const Guard guard(*this);
  groups_.set_paused(group, paused && !admission_.sealed);
}

void Pool::set_boosted(Group &group, bool boosted) {
  const Guard guard(*this);
  group.boosts += boosted ? 1 : -1;
  if (!boosted) return;
  groups_.any_member(group, true, [&](TaskExtension &member) {
    lock_.assume_held();
    boost(*member.backlog, *member.task);
    return false;
  });
}

uint64_t Pool::cancel_all(Group &group) {
  const Guard guard(*this);
  uint64_t count = 0;
  groups_.any_member(group, true, [&](TaskExtension &member) {
    lock_.assume_held();
    const uint64_t tasks = member.counted.queued + member.counted.running;
    if (cancel(*member.backlog, *member.task, BOBBIN_CANCELLED)) count += tasks;
    return false;
  });
  return count;
}

bobbin_counts Pool::counts(const Group &group) {
  const Guard guard(*this);
  return {sizeof(bobbin_counts),
          group.queued,
          group.running,
          workers_.width(),
          group.halted() ? 1U : 0U,
          0};
}

// A candidate takes turns with the tasks that have no group, so those must be in the ready queue.
void Pool::choose_from_groups() {
  if (!backlog_.groups.empty()) collect();
  groups_.choose();
  if (workers_.width() == 0) tell_owner();
  wake_helpers();
}

void Pool::release_permits(const Task &task, uint16_t slot, const Group *to) {
  const Guard guard(*this);
  workers_.each_execution([&](Execution &execution) {
    if (execution.task == &task && (slot == Task::kNoSlot || execution.slot == slot))
      GroupScheduler::release_permits(execution, to);
  });
}

void Pool::release_permit(Execution &execution, const Group *to) {
  const Guard guard(*this);
  GroupScheduler::release_permits(execution, to);
}

// While a thread waits for work of a group, the task that it is running holds no permit there.
// Returns what to pass to reacquire_permits().
Execution *Pool::release_own_permits(const Group *to) {
  const auto related = [&](const Group &own) { return own.common_depth(*to) > 0; };
  const Frame *member = to ? calling_member(*this, related) : nullptr;
  if (!member) return nullptr;
  // In another thread's slot, only the task's oldest execution is sure to outlast this fork.
  const bool here = member->slot == Frame::in(*this)->slot;
  Execution *own = nullptr;
  for (Execution &execution : Chain(slot_in(*member).executions)) {
    if (execution.task == member->task && !(here && own)) own = &execution;
  }
  if (!own) return nullptr;
  own->permit_waits++;
  GroupScheduler::release_permits(*own, to);
  return own;
}

void Pool::reacquire_permits(Execution *execution) {
  if (execution && --execution->permit_waits == 0)
    GroupScheduler::release_permits(*execution, nullptr);
}

// The rest of wait(), for a task that has a group or dependencies.
Status Pool::await_composed(WaitTarget what, Nanos deadline) {
  TaskExtension &extension = *what.task->extension;
  Execution *own = release_own_permits(extension.group);
  Status status = what.helps && extension.needs ? await_needs(extension, {what.task}) : BOBBIN_OK;
  if (status == BOBBIN_OK) status = block(what, deadline, true);
  reacquire_permits(own);
  return status;
}

bool Pool::help(Group &group, Nanos until) {
  const Guard guard(*this);
  return try_help(group, until, true);
}

bool Pool::try_help(Group &group, Nanos until, bool gated) {
  review_groups();
  Task *next = groups_.next_in(group);
  if (next && try_help(next, until, gated)) return true;
  size_t tries = 0;
  bool helped = false;
  groups_.any_member(group, false, [&](TaskExtension &member) {
    lock_.assume_held();
    Task &task = *member.task;
    helped =
        !member.backlog->of_closures && (try_help(&task, until, gated) || help_forks(task, gated));
    return helped || ++tries == kLookAhead;
  });
  return helped;
}

Status Pool::wait(Group &group, Nanos deadline) {
  const bool helps = deadline == kNever;
  if (helps && too_deep()) return BOBBIN_LIMIT;
  const bool inside = Frame::in(*this) != nullptr;
  const Guard guard(*this);
  if (calling_member(*this, [&](const Group &own) { return own.within(group); }))
    return BOBBIN_DEADLOCK;
  Execution *own = release_own_permits(&group);
  Status status = BOBBIN_OK;
  for (flush(); !group.idle() && status == BOBBIN_OK; flush()) {
    if (helps && try_help(group, kNever, false)) continue;
    TaskExtension *dependent = nullptr;
    groups_.any_member(group, false, [&](TaskExtension &member) {
      lock_.assume_held();
      if (inside) boost(*member.backlog, *member.task);
      if (helps && !dependent) dependent = next_dependent(*member.task);
      return dependent && !inside;
    });
    const WaitTarget idle{.goal = Goal::task, .helps = helps, .task = &group.marker};
    status = dependent ? await_needs(*dependent, {&group.marker, &group})
                       : sleep(idle, deadline, true).value_or(BOBBIN_OK);
  }
  reacquire_permits(own);
  return status;
}

void Pool::watch(Group &group, Watch &watch) {
  const Guard guard(*this);
  groups_.watch(group, watch);
}

}  // namespace bobbin::core
