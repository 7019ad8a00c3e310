#include "core/policy/group_scheduler.h"

namespace bobbin::core {

void GroupScheduler::set_policy(const GroupPolicy &policy) {
  context_.policy = policy;
  for (Backlog &backlog : Chain(&backlogs_)) backlog.groups.reorder();
}

Group *GroupScheduler::make(const GroupOptions &options) {
  if (options.parent && options.parent->depth + 1 >= Group::kDeepest) return nullptr;
  void *place = memory_.allocate<Group>();
  if (!place) return nullptr;
  auto *group = new (place) Group(options, memory_, context_);
  if (group->parent) group->parent->references++;
  link_in(*group, group->parent ? group->parent->children : roots_);
  return group;
}

void GroupScheduler::release(Group &group) {
  for (Group *unused = &group; unused && --unused->references == 0;) {
    link_out(*unused);
    memory_.destroy(std::exchange(unused, unused->parent));
  }
}

void GroupScheduler::set_paused(Group &group, bool paused) {
  group.set_paused(paused);
  if (!paused) return;
  any_member(group, true, [](TaskExtension &member) {
    if (member.stage == GroupStage::ready) member.backlog->groups.demote(*member.task);
    return false;
  });
  notify_each_idle(group);
}

void GroupScheduler::watch(Group &group, Watch &watch) {
  watch.goal = Goal::task;
  watch.task = &group.marker;
  link_in(watch, group.watches);
  notify_if_idle(group);
}

void GroupScheduler::notify_if_idle(Group &group) {
  if (!(group.watches || waits_.has(Goal::task)) || !group.idle()) return;
  waits_.notify_end(&group.marker);
  while (group.watches) waits_.notify(*group.watches, true);
}

void GroupScheduler::notify_each_idle(Group &group) {
  notify_if_idle(group);
  for (Group &child : Chain(group.children)) notify_each_idle(child);
}

void GroupScheduler::join(TaskExtension &extension) {
  Group &group = *extension.group;
  group.references++;
  extension.older = std::exchange(group.newest, &extension);
  (extension.older ? extension.older->newer : group.oldest) = &extension;
  extension.boosted = group.is_boosted();
  recount(extension);
}

// Each span takes a permit, and a turn.
void GroupScheduler::span_started(TaskExtension &extension) {
  Task &task = *extension.task;
  if (task.linked) extension.backlog->groups.demote(task);
  extension.group->add_permits(1);
  extension.backlog->groups.charge(task);
  recount(extension);
}

void GroupScheduler::leave(TaskExtension &extension) {
  Group &group = *extension.group;
  (extension.older ? extension.older->newer : group.oldest) = extension.newer;
  (extension.newer ? extension.newer->older : group.newest) = extension.older;
  recount(extension, {});
  release(group);
}

// Every span of a member is claimed under the lock, so its task says exactly what it counts for.
void GroupScheduler::recount(TaskExtension &extension) {
  const Task &task = *extension.task;
  if (extension.resting) return recount(extension, {});
  const bool all_started = task.exhausted() || task.under_way();
  recount(extension, {.queued = all_started ? 0 : task.parts() - task.claimed(),
                      .running = task.under_way() ? 1U : task.runners,
                      .live = true});
}

void GroupScheduler::recount(TaskExtension &extension, const TaskExtension::Counted &now) {
  const TaskExtension::Counted before = std::exchange(extension.counted, now);
  extension.group->own_queued += now.queued - before.queued;
  context_.queued += now.queued - before.queued;
  for (Group *group = extension.group; group; group = group->parent) {
    group->queued += now.queued - before.queued;
    group->running += uint64_t{now.running} - before.running;
    group->live += uint64_t{now.live} - uint64_t{before.live};
    notify_if_idle(*group);
  }
}

// Where a limit has one permit for two backlogs, it goes to the task that has the higher priority,
// or came first.
void GroupScheduler::choose() {
  const auto order = [](const Task &task) {
    return std::pair(-task.rank(), task.extension->serial);
  };
  for (Backlog &backlog : Chain(&backlogs_)) backlog.groups.make_awaited_ready();
  const bool reserved_too = std::exchange(context_.recheck_reserved, false);
  for (Backlog &backlog : Chain(&backlogs_)) backlog.groups.review(context_.policy, reserved_too);
  for (Task *best = nullptr;; best = nullptr) {
    for (Backlog &backlog : Chain(&backlogs_)) {
      Task *task = backlog.groups.challenger();
      if (task && (!best || order(*task) < order(*best))) best = task;
    }
    if (!best) break;
    best->extension->backlog->groups.nominate(*best);
  }
  context_.stale = false;
}

void GroupScheduler::pull(Task &task, bool at_once) {
  if (!is_pending(task) || !task.extension->group->admits(task, at_once)) return;
  for (Backlog &backlog : Chain(&backlogs_)) backlog.groups.make_way(task);
  task.extension->backlog->groups.make_ready(task);
}

Task *GroupScheduler::next_in(Group &group) const {
  Task *candidate = backlogs_.groups.candidate();
  if (candidate && candidate->extension->group->within(group)) return candidate;
  return group.has_permit() ? group.share(false).best() : nullptr;
}

void GroupScheduler::release_permits(Execution &execution, const Group *to) {
  Group *own = is_grouped(*execution.task) ? execution.task->extension->group : nullptr;
  if (!own) return;
  const uint8_t before = execution.released_permits;
  const uint8_t after = to ? std::max(before, own->common_depth(*to)) : 0;
  own->add_permits(to ? -1 : 1, std::min(before, after), std::max(before, after));
  execution.released_permits = after;
}

}  // namespace bobbin::core
