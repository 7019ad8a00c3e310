#pragma once

#include "core/backlog.h"
#include "core/execution.h"
#include "core/wait_list.h"

namespace bobbin::core {

// All the groups of a pool: who belongs to them, and which of their tasks are ready.
class GroupScheduler {
 public:
  GroupScheduler(const Memory &memory, Backlog &backlogs, WaitList &waits)
      : memory_(memory), backlogs_(backlogs), waits_(waits) {}

  void set_policy(const GroupPolicy &policy);

  // Null if memory has run out, or it would be too deep.
  Group *make(const GroupOptions &options);
  // Drops a reference.
  void release(Group &group);
  Group *first_root() const { return roots_; }
  void set_paused(Group &group, bool paused);
  // Notifies the watch once the group is idle.
  void watch(Group &group, Watch &watch);

  // The steps of a member's life.
  void join(TaskExtension &extension);
  void span_started(TaskExtension &extension);
  void leave(TaskExtension &extension);
  // Brings the group's counts up to date with the task.
  void recount(TaskExtension &extension);

  // Whether choose() could change anything.
  bool is_stale() const { return context_.stale; }
  // Makes the tasks ready that running ones wait for, and then gives each backlog its candidate.
  void choose();
  // Makes a task ready that a helper wants, ahead of its turn. If the helper starts it `at_once`,
  // ready tasks make way, since there may be no other thread to run them.
  void pull(Task &task, bool at_once = false);
  // The task of the threads' that should start next in the group, or null.
  Task *next_in(Group &group) const;

  // An execution that waits for work of the group `to` gives up the permits that the two compete
  // for. With null it takes them back at once, and none starts until the excess has gone.
  static void release_permits(Execution &execution, const Group *to);

  // Calls back with the members of the group and of its descendants, until `visit` returns true. It
  // may end the task that it is given, or let go of the lock if it returns true.
  template <class Visit>
  bool any_member(Group &group, bool newest_first, const Visit &visit);

 private:
  void recount(TaskExtension &extension, const TaskExtension::Counted &now);
  void notify_if_idle(Group &group);
  void notify_each_idle(Group &group);

  GroupContext context_;
  const Memory &memory_;
  Backlog &backlogs_;
  WaitList &waits_;
  Group *roots_ = nullptr;
};

template <class Visit>
bool GroupScheduler::any_member(Group &group, bool newest_first, const Visit &visit) {
  bool found = false;
  group.references++;
  for (TaskExtension *next = newest_first ? group.newest : group.oldest; next && !found;) {
    found = visit(*std::exchange(next, newest_first ? next->older : next->newer));
  }
  for (Group *next = group.children; next && !found;) {
    found = any_member(*std::exchange(next, next->next), newest_first, visit);
  }
  release(group);
  return found;
}

}  // namespace bobbin::core
