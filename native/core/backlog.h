#pragma once

#include "core/policy/group_queue.h"
#include "core/ready_queue.h"

namespace bobbin::core {

// Every tracked task of the pool's threads, or of one local executor, that has spans left to start.
// A task of a group gets to the ready queue by way of the group queue, and any other directly.
class Backlog {
 public:
  explicit Backlog(const Memory &memory, bool closures = false)
      : ready(memory), groups(ready, closures), of_closures(closures) {}

  // Takes a task that is in no list.
  void push(Task &task, bool in_front) {
    is_grouped(task) ? groups.push(task, in_front) : ready.push(task, in_front);
  }

  void remove(Task &task) { is_grouped(task) ? groups.remove(task) : ready.remove(task); }

  // Takes a task that is in no list, or in the ready queue.
  void defer(Task &task) {
    if (task.linked) remove(task);
    ready.defer(task);
  }

  // Marks a task as one that running work needs, now or once it is no longer deferred.
  void boost(Task &task) {
    if (task.extension) task.extension->boosted = true;
    is_pending(task) ? groups.mark_awaited(task) : ready.mark_awaited(task);
  }

  void unboost(Task &task) {
    if (task.extension) task.extension->boosted = false;
    if (task.awaited) is_pending(task) ? groups.unmark_awaited(task) : ready.unmark_awaited(task);
  }

  // `visit` may remove the task that it is given, and no other.
  template <class Visit>
  void each(const Visit &visit) const {
    ready.each_ready(visit);
    groups.each(visit);
    ready.each_deferred(visit);
  }

  ReadyQueue ready;
  GroupQueue groups;
  const bool of_closures;
  Backlog *next = nullptr;  // the threads' comes first in a pool's list of them
  Backlog **link = nullptr;
};

}  // namespace bobbin::core
