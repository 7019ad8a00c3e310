#pragma once

#include "core/policy/group.h"
#include "core/ready_queue.h"

namespace bobbin::core {

inline bool is_pending(const Task &task) {
  return is_grouped(task) && task.extension->stage == GroupStage::pending;
}

// The tasks of one backlog that belong to groups. It moves them through the stages of GroupStage,
// into the ready queue and back.
class GroupQueue {
 public:
  GroupQueue(ReadyQueue &ready, bool of_closures) : ready_(ready), of_closures_(of_closures) {}

  // Whether no task is pending.
  bool empty() const { return root_.empty(); }

  // Makes sure that push() cannot fail. False if memory has run out.
  [[nodiscard]] bool reserve(const Task &task) const {
    return share_of(task).pending.reserve(task.priority);
  }
  // Makes a task that is in no list pending. It has had its turn already if `in_front`.
  void push(Task &task, bool in_front);
  // Takes a task out of wherever it waits.
  void remove(Task &task);
  // Makes a task in the ready queue pending again.
  void demote(Task &task);
  // Puts a pending task in the ready queue, ahead of its turn.
  void make_ready(Task &task);
  // A span of the task has started.
  void charge(const Task &task) { share_of(task).charge(root_); }

  // For a pending task.
  void mark_awaited(Task &task) const;
  void unmark_awaited(Task &task) const { share_of(task).pending.unmark_awaited(task); }

  // The one task of any group that is in the ready queue because it is its turn.
  Task *candidate() const { return candidate_; }
  // A pending task that should be the candidate, in place of the present one if there is one.
  Task *challenger();
  void nominate(Task &task);
  void make_awaited_ready();
  // Demotes the candidate if it has lost its claim, and with `reserved_too` any reserved task.
  void review(const GroupPolicy &policy, bool reserved_too);
  // Demotes ready tasks until the pending one can have a permit.
  void make_way(const Task &task);
  // The policy has changed.
  void reorder() { root_.invalidate_all(); }

  template <class Visit>
  void each(const Visit &visit) const {
    root_.each(visit);
  }

 private:
  Share &share_of(const Task &task) const { return task.extension->group->share(of_closures_); }
  Task *runner_up();
  bool is_outranked(const GroupPolicy &policy);

  ReadyQueue &ready_;
  const bool of_closures_;
  Branch root_;
  Task *candidate_ = nullptr;
  TaskExtension::Reservation *reservations_ = nullptr;
};

}  // namespace bobbin::core
