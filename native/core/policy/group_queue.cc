#include "core/policy/group_queue.h"

namespace bobbin::core {
namespace {

Group &group_of(const Task &task) { return *task.extension->group; }

bool is_paused_or_over_limit(const Task &task) {
  return group_of(task).halted() || !group_of(task).within_limits();
}

}  // namespace

void GroupQueue::push(Task &task, bool in_front) {
  share_of(task).push(task, in_front, root_);
  task.linked = false;
  task.deferred = true;
  task.extension->stage = GroupStage::pending;
  if (task.extension->boosted) mark_awaited(task);
  ready_.count_deferred(1);
  group_of(task).mark_stale();
}

void GroupQueue::remove(Task &task) {
  TaskExtension &extension = *task.extension;
  if (extension.reservation.link) link_out(extension.reservation);
  if (candidate_ == &task) candidate_ = nullptr;
  switch (std::exchange(extension.stage, GroupStage::none)) {
    case GroupStage::pending:
      share_of(task).remove(task);
      task.deferred = false;
      ready_.count_deferred(-1);
      return;
    case GroupStage::candidate:
    case GroupStage::reserved:
      extension.group->add_tentative_permits(-1);
      extension.group->mark_stale();
      break;
    case GroupStage::ready:
      extension.group->add_ready_permits(-1);
      break;
    case GroupStage::none:
      break;
  }
  ready_.remove(task);
}

void GroupQueue::demote(Task &task) {
  remove(task);
  push(task, true);
}

void GroupQueue::make_ready(Task &task) {
  TaskExtension &extension = *task.extension;
  const uint16_t yielded_slot = task.yielded_slot;
  remove(task);
  ready_.push(task, task.claimed() > 0);
  task.yielded_slot = yielded_slot;
  extension.stage = GroupStage::ready;
  extension.group->add_ready_permits(1);
  extension.reservation.task = &task;
  if (extension.group->is_limited()) link_in(extension.reservation, reservations_);
}

void GroupQueue::mark_awaited(Task &task) const {
  if (task.awaited) return;
  share_of(task).pending.mark_awaited(task);
  share_of(task).invalidate();
  group_of(task).mark_stale();
}

// The best pending task, were the candidate to give up its permit.
Task *GroupQueue::runner_up() {
  group_of(*candidate_).add_tentative_permits(-1);
  Task *task = root_.next();
  group_of(*candidate_).add_tentative_permits(1);
  return task;
}

// Whether the policy puts a pending task outright before the candidate.
bool GroupQueue::is_outranked(const GroupPolicy &policy) {
  const Task *task = policy.prefer || policy.rule == BOBBIN_GROUPS_STRICT ? runner_up() : nullptr;
  return task && task->rank() == candidate_->rank() &&
         group_of(*task).outranks(group_of(*candidate_));
}

Task *GroupQueue::challenger() {
  if (empty()) return nullptr;
  if (!candidate_) return root_.next();
  Task *task = runner_up();
  return task && task->rank() > candidate_->rank() ? task : nullptr;
}

// A task that waits for a particular slot must not keep the other groups' tasks from the other
// slots, so it is never the candidate. That slot's thread may be the one that waits for a task of
// the group, so under a limit its permit is only tentative.
void GroupQueue::nominate(Task &task) {
  TaskExtension &extension = *task.extension;
  if (candidate_) demote(*candidate_);
  if (extension.slot == Task::kNoSlot) {
    remove(task);
    ready_.common.push_second(task);  // so it takes turns with the tasks that have no group
    if (extension.boosted) ready_.mark_awaited(task);
    extension.stage = GroupStage::candidate;
    candidate_ = &task;
  } else {
    make_ready(task);
    if (!extension.group->is_limited()) return;
    extension.group->add_ready_permits(-1);
    extension.stage = GroupStage::reserved;
  }
  extension.group->add_tentative_permits(1);
}

void GroupQueue::make_awaited_ready() {
  // A candidate that is awaited too must not lose its permit to the others.
  if (candidate_ && candidate_->extension->boosted && root_.next_awaited()) demote(*candidate_);
  while (Task *task = root_.next_awaited()) make_ready(*task);
}

void GroupQueue::review(const GroupPolicy &policy, bool reserved_too) {
  if (candidate_ && (is_paused_or_over_limit(*candidate_) || is_outranked(policy)))
    demote(*candidate_);
  for (const auto &reservation : Chain(reserved_too ? reservations_ : nullptr)) {
    Task &task = *reservation.task;
    if (task.extension->stage == GroupStage::reserved && is_paused_or_over_limit(task))
      demote(task);
  }
}

void GroupQueue::make_way(const Task &task) {
  const Group &group = group_of(task);
  for (const auto &reservation : Chain(reservations_)) {
    if (group.admits(task)) return;
    Task &other = *reservation.task;
    if (other.extension->stage == GroupStage::ready && group_of(other).common_depth(group) > 0)
      demote(other);
  }
}

}  // namespace bobbin::core
