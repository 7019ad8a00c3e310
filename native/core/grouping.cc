// What a pool does with its groups: seating their tasks, counting them, and waiting for them.
#include "core/lending.h"
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {

// Calls back with the members of the group and of its descendants, until `visit` returns true. It
// may end the task that it is given, or let go of the lock if it returns true.
template <class Visit>
bool Pool::any_member(Group &group, bool newest_first, const Visit &visit) {
  bool found = false;
  group.references++;
  for (TaskExtension *next = newest_first ? group.newest : group.oldest; next && !found;) {
    found = visit(*std::exchange(next, newest_first ? next->older : next->newer));
  }
  for (Group *next = group.children; next && !found;) {
    found = any_member(*std::exchange(next, next->next), newest_first, visit);
  }
  let_go(group);
  return found;
}

Group *Pool::make_group(const GroupOptions &options) {
  const Guard guard(*this);
  if (options.parent && options.parent->depth + 1 >= Group::kDeepest) return nullptr;
  void *place = memory_.allocate<Group>();
  if (!place) return nullptr;
  auto *group = new (place) Group(options, memory_, groups_stale_);
  if (group->parent) group->parent->references++;
  link_in(*group, group->parent ? group->parent->children : groups_);
  return group;
}

void Pool::release_group(Group &group) {
  Guard guard(*this);
  if (group.paused) lift_pause(guard, group);
  let_go(group);
}

void Pool::let_go(Group &group) {
  for (Group *unused = &group; unused && --unused->references == 0;) {
    link_out(*unused);
    memory_.destroy(std::exchange(unused, unused->parent));
  }
}

void Pool::lift_pause(Group &group) {
  Guard guard(*this);
  lift_pause(guard, group);
}

void Pool::lift_pause(Guard &guard, Group &group) {
  group.paused = false;
  group.touch();
  any_member(group, true, [&](TaskExtension &extension) {
    Task &task = *extension.task;
    if (!task.waiting() || task.under_way()) return false;
    extension.backlog->remove(task);
    drop_removed(guard, task, BOBBIN_CANCELLED);
    return false;
  });
}

void Pool::lift_pauses(Guard &guard, Group *first) {
  for (Group *next = first; next;) {
    Group &group = *std::exchange(next, next->next);
    group.references++;
    if (group.paused) lift_pause(guard, group);
    lift_pauses(guard, group.children);
    let_go(group);
  }
}

void Pool::set_paused(Group &group, bool paused) {
  const Guard guard(*this);
  group.paused = paused && !sealed_;
  group.touch();
  if (!group.paused) return;
  any_member(group, true, [](TaskExtension &extension) {
    if (extension.standing == Standing::seated) extension.backlog->unseat(*extension.task);
    return false;
  });
  wake_if_idle(group);
}

void Pool::wake_if_idle(Group &group) {
  if (group.idle()) wake_waiters(&group.marker);
  for (Group *child = group.children; child; child = child->next) wake_if_idle(*child);
}

void Pool::set_wanted(Group &group, bool wanted) {
  const Guard guard(*this);
  group.wanted += wanted ? 1 : -1;
  if (!wanted) return;
  any_member(group, true, [&](TaskExtension &extension) {
    boost(*extension.backlog, *extension.task);
    return false;
  });
}

uint64_t Pool::cancel_all(Group &group) {
  Guard guard(*this);
  uint64_t count = 0;
  any_member(group, true, [&](TaskExtension &extension) {
    const uint64_t tasks = extension.counted.queued + extension.counted.running;
    if (cancel(guard, *extension.backlog, *extension.task, BOBBIN_CANCELLED)) count += tasks;
    return false;
  });
  return count;
}

bobbin_counts Pool::counts(const Group &group) {
  const Guard guard(*this);
  return {sizeof(bobbin_counts), group.queued, group.running, width_, group.halted() ? 1U : 0U, 0};
}

void Pool::join_group(TaskExtension &extension) {
  Group &group = *extension.group;
  group.references++;
  extension.older = std::exchange(group.newest, &extension);
  (extension.older ? extension.older->newer : group.oldest) = &extension;
  extension.wanted = group.is_wanted();
  recount(extension);
}

void Pool::leave_group(TaskExtension &extension) {
  Group &group = *extension.group;
  (extension.older ? extension.older->newer : group.oldest) = extension.newer;
  (extension.newer ? extension.newer->older : group.newest) = extension.older;
  recount(extension, {});
  let_go(group);
}

// Every span of a member is claimed under the lock, so its task says exactly what it counts for.
void Pool::recount(TaskExtension &extension) {
  const Task &task = *extension.task;
  const bool all_started = task.exhausted() || task.under_way();
  recount(extension, extension.resting
                         ? TaskExtension::Counted{}
                         : TaskExtension::Counted{all_started ? 0 : task.parts() - task.claimed(),
                                                  task.under_way() ? 1U : task.runners, true});
}

void Pool::recount(TaskExtension &extension, const TaskExtension::Counted &now) {
  const TaskExtension::Counted before = std::exchange(extension.counted, now);
  for (Group *group = extension.group; group; group = group->parent) {
    group->queued += now.queued - before.queued;
    group->running += uint64_t{now.running} - before.running;
    group->live += uint64_t{now.live} - uint64_t{before.live};
    if (watched(Goal::task) && group->idle()) wake_waiters(&group->marker);
  }
}

// Seats what running tasks need, and then gives each backlog its nominee. Where a limit has one
// place for two backlogs, it goes to the task that has the higher priority, or came first.
void Pool::seat_members() {
  each_backlog([](Backlog &backlog) {
    Task *nominee = backlog.nominee();  // one that is needed too must not lose its place to them
    if (nominee && nominee->extension->wanted && needed_in_line(backlog.groups))
      backlog.unseat(*nominee);
    while (Task *task = needed_in_line(backlog.groups)) backlog.seat(*task);
  });
  each_backlog([&](Backlog &backlog) { backlog.review_claims(options_.groups); });
  for (Task *best = nullptr;; best = nullptr) {
    const auto order = [](const Task &task) {
      return std::pair(-task.rank(), task.extension->serial);
    };
    each_backlog([&](Backlog &backlog) {
      Task *task = backlog.challenger(options_.groups);
      if (task && (!best || order(*task) < order(*best))) best = task;
    });
    if (!best) break;
    best->extension->backlog->nominate(*best);
  }
  groups_stale_ = false;
  if (width_ == 0) tell_owner();
  nudge_helpers();
}

// Seats a task that a helper wants, ahead of its turn. If the helper starts it `at_once`, seated
// tasks make way, since there may be no other thread to run them.
void Pool::pull(Task &task, bool at_once) {
  if (!task.extension || task.extension->standing != Standing::lined) return;
  if (!task.extension->group->admits(task, at_once)) return;
  each_backlog([&](Backlog &backlog) { backlog.make_way(task); });
  task.extension->backlog->seat(task);
}

void Pool::release_permit(Execution &execution, const Group *to) {
  const Guard guard(*this);
  lend_places(execution, to);
}

void Pool::lend_places(Execution &execution, const Group *to) {
  Group *own = execution.task->extension ? execution.task->extension->group : nullptr;
  if (!own) return;
  const uint8_t lent = to ? std::max(execution.lent, own->common_depth(*to)) : 0;
  own->hold(to ? -1 : 1, std::min(lent, execution.lent), std::max(lent, execution.lent));
  execution.lent = lent;
}

// Lends the places of the task that the calling thread is running. Returns what to pass to
// take_back().
Execution *Pool::lend(const Group *to) {
  const auto related = [&](const Group &own) { return own.common_depth(*to) > 0; };
  const Frame *member = to ? calling_member(*this, related) : nullptr;
  if (!member) return nullptr;
  // In another thread's slot, only the task's oldest execution is sure to outlast this half.
  const bool here = member->slot == Frame::in(*this)->slot;
  Execution *lender = nullptr;
  for (Execution *execution = slots_[member->slot]->executions; execution && !(here && lender);
       execution = execution->next) {
    if (execution->task == member->task) lender = execution;
  }
  if (!lender) return nullptr;
  lender->lenders++;
  lend_places(*lender, to);
  return lender;
}

void Pool::take_back(Execution *lender) {
  if (lender && --lender->lenders == 0) lend_places(*lender, nullptr);
}

// The rest of wait(), for a task that has a group or dependencies.
Status Pool::await_composed(Guard &guard, Aim what, Nanos deadline) {
  TaskExtension &extension = *what.task->extension;
  const Lending lending(*this, guard, extension.group);
  const Status failed =
      what.helps && extension.needs ? await_needs(guard, extension, {what.task}) : BOBBIN_OK;
  return failed != BOBBIN_OK ? failed : block(guard, what, deadline, true);
}

bool Pool::help(Group &group, Nanos until) {
  Guard guard(*this);
  return help(guard, group, until, true);
}

bool Pool::help(Guard &guard, Group &group, Nanos until, bool gated) {
  review_groups();
  Task *next = backlog_.nominee();
  if (!next || !next->extension->group->within(group))
    next = next_in_line(group.share_of_threads(), options_.groups);
  if (next && help(guard, next, until, gated)) return true;
  size_t tries = 0;
  bool helped = false;
  any_member(group, false, [&](TaskExtension &extension) {
    Task &task = *extension.task;
    helped = extension.backlog == &backlog_ &&
             (help(guard, &task, until, gated) || help_forks(guard, task, gated));
    return helped || ++tries == kLookAhead;
  });
  return helped;
}

Status Pool::wait(Group &group, Nanos deadline) {
  const bool helps = deadline == kNever;
  if (helps && too_deep()) return BOBBIN_LIMIT;
  const bool inside = Frame::in(*this) != nullptr;
  Guard guard(*this);
  if (calling_member(*this, [&](const Group &own) { return own.within(group); }))
    return BOBBIN_DEADLOCK;
  const Lending lending(*this, guard, &group);
  Status status = BOBBIN_OK;
  for (guard.flush(); !group.idle() && status == BOBBIN_OK; guard.flush()) {
    if (helps && help(guard, group, kNever, false)) continue;
    TaskExtension *dependent = nullptr;
    any_member(group, false, [&](TaskExtension &extension) {
      if (inside) boost(*extension.backlog, *extension.task);
      if (helps && !dependent) dependent = next_dependent(*extension.task);
      return dependent && !inside;
    });
    const Aim idle{.goal = Goal::task, .helps = helps, .task = &group.marker};
    status = dependent ? await_needs(guard, *dependent, {&group.marker, &group})
                       : sleep(guard, idle, deadline, true).value_or(BOBBIN_OK);
  }
  return status;
}

void Pool::watch(Group &group, Watch &watch) {
  const Guard guard(*this);
  watch.goal = Goal::task;
  watch.task = &group.marker;
  list(watch);
  if (group.idle()) notify(watch, true);
}

}  // namespace bobbin::core
