// What a pool does with its groups: seating their tasks, counting them, and waiting for them.
#include "core/lane.h"
#include "core/lending.h"
#include "core/pool.h"

namespace bobbin::core {

// Calls back with the members of the group and of its descendants, until `visit` returns true. It
// may end the task that it is given, or let go of the lock if it returns true.
template <class Visit>
bool Pool::any_member(Group &group, bool newest_first, const Visit &visit) {
  bool found = false;
  group.references++;
  for (Terms *next = newest_first ? group.newest : group.oldest; next && !found;) {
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
  any_member(group, true, [&](Terms &terms) {
    Task &task = *terms.task;
    if (!task.waiting() || task.under_way()) return false;
    terms.backlog->remove(task);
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
  any_member(group, true, [](Terms &terms) {
    if (terms.standing == Standing::seated) terms.backlog->unseat(*terms.task);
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
  any_member(group, true, [&](Terms &terms) {
    expedite(*terms.backlog, *terms.task);
    return false;
  });
}

uint64_t Pool::cancel_all(Group &group) {
  Guard guard(*this);
  uint64_t count = 0;
  any_member(group, true, [&](Terms &terms) {
    const uint64_t tasks = terms.counted.queued + terms.counted.running;
    if (cancel(guard, *terms.backlog, *terms.task, BOBBIN_CANCELLED)) count += tasks;
    return false;
  });
  return count;
}

bobbin_counts Pool::counts(const Group &group) {
  const Guard guard(*this);
  return {sizeof(bobbin_counts), group.queued, group.running, width_, group.halted() ? 1U : 0U, 0};
}

void Pool::join_group(Terms &terms) {
  Group &group = *terms.group;
  group.references++;
  terms.older = std::exchange(group.newest, &terms);
  (terms.older ? terms.older->newer : group.oldest) = &terms;
  terms.wanted = group.is_wanted();
  recount(terms);
}

void Pool::leave_group(Terms &terms) {
  Group &group = *terms.group;
  (terms.older ? terms.older->newer : group.oldest) = terms.newer;
  (terms.newer ? terms.newer->older : group.newest) = terms.older;
  recount(terms, {});
  let_go(group);
}

// Every span of a member is claimed under the lock, so its task says exactly what it counts for.
void Pool::recount(Terms &terms) {
  const Task &task = *terms.task;
  const bool all_started = task.exhausted() || task.under_way();
  recount(terms, terms.resting ? Terms::Counted{}
                               : Terms::Counted{all_started ? 0 : task.parts() - task.claimed(),
                                                task.under_way() ? 1U : task.runners, true});
}

void Pool::recount(Terms &terms, const Terms::Counted &now) {
  const Terms::Counted before = std::exchange(terms.counted, now);
  for (Group *group = terms.group; group; group = group->parent) {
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
    if (nominee && nominee->terms->wanted && needed_in_line(backlog.groups))
      backlog.unseat(*nominee);
    while (Task *task = needed_in_line(backlog.groups)) backlog.seat(*task);
  });
  each_backlog([&](Backlog &backlog) { backlog.review_claims(options_.groups); });
  for (Task *best = nullptr;; best = nullptr) {
    const auto order = [](const Task &task) { return std::pair(-task.rank(), task.terms->serial); };
    each_backlog([&](Backlog &backlog) {
      Task *task = backlog.challenger(options_.groups);
      if (task && (!best || order(*task) < order(*best))) best = task;
    });
    if (!best) break;
    best->terms->backlog->nominate(*best);
  }
  groups_stale_ = false;
  if (width_ == 0) tell_owner();
  nudge_helpers();
}

// Seats a task that a helper wants, ahead of its turn. If the helper starts it `at_once`, seated
// tasks make way, since there may be no other thread to run them.
void Pool::pull(Task &task, bool at_once) {
  if (!task.terms || task.terms->standing != Standing::lined) return;
  if (!task.terms->group->admits(task, at_once)) return;
  each_backlog([&](Backlog &backlog) { backlog.make_way(task); });
  task.terms->backlog->seat(task);
}

void Pool::set_lending(Turn &turn, const Group *to) {
  const Guard guard(*this);
  lend_places(turn, to);
}

void Pool::lend_places(Turn &turn, const Group *to) {
  Group *own = turn.task->terms ? turn.task->terms->group : nullptr;
  if (!own) return;
  const uint8_t lent = to ? std::max(turn.lent, own->common_depth(*to)) : 0;
  own->hold(to ? -1 : 1, std::min(lent, turn.lent), std::max(lent, turn.lent));
  turn.lent = lent;
}

// Lends the places of the task that the calling thread is running. Returns what to pass to
// take_back().
Turn *Pool::lend(const Group *to) {
  const auto related = [&](const Group &own) { return own.common_depth(*to) > 0; };
  const Frame *member = to ? calling_member(*this, related) : nullptr;
  if (!member) return nullptr;
  // In another thread's slot, only the task's oldest turn is sure to outlast this half.
  const bool here = member->slot == Frame::in(*this)->slot;
  Turn *lender = nullptr;
  for (Turn *turn = slots_[member->slot]->turns; turn && !(here && lender); turn = turn->next) {
    if (turn->task == member->task) lender = turn;
  }
  if (!lender) return nullptr;
  lender->lenders++;
  lend_places(*lender, to);
  return lender;
}

void Pool::take_back(Turn *lender) {
  if (lender && --lender->lenders == 0) lend_places(*lender, nullptr);
}

// The rest of wait(), for a task that has a group or dependencies.
Status Pool::await_composed(Guard &guard, Aim what, Nanos deadline) {
  Terms &terms = *what.task->terms;
  const Lending lending(*this, guard, terms.group);
  const Status failed =
      what.helps && terms.needs ? await_needs(guard, terms, {what.task}) : BOBBIN_OK;
  return failed != BOBBIN_OK ? failed : block(guard, what, deadline, true);
}

bool Pool::help(Group &group, Nanos until) {
  Guard guard(*this);
  return help(guard, group, until, true);
}

bool Pool::help(Guard &guard, Group &group, Nanos until, bool gated) {
  review_groups();
  Task *next = backlog_.nominee();
  if (!next || !next->terms->group->within(group))
    next = next_in_line(group.share_of_threads(), options_.groups);
  if (next && help(guard, next, until, gated)) return true;
  size_t tries = 0;
  bool helped = false;
  any_member(group, false, [&](Terms &terms) {
    Task &task = *terms.task;
    helped = terms.backlog == &backlog_ &&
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
    Terms *dependent = nullptr;
    any_member(group, false, [&](Terms &terms) {
      if (inside) expedite(*terms.backlog, *terms.task);
      if (helps && !dependent) dependent = next_dependent(*terms.task);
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
