#pragma once

#include "core/backlog.h"
#include "core/policy/keyed_queues.h"
#include "core/policy/timers.h"
#include "core/wait_list.h"
#include "core/worker_set.h"

namespace bobbin::core {

// The last resort against a hang. The wait graph finds a cycle as it closes, but a task can also be
// kept back by a group's limit, by a dependency or by a key, in chains that the graph does not
// follow. All of those end the same way: every running task is blocked, and nothing is on its way.
class DeadlockDetector {
 public:
  DeadlockDetector(const WorkerSet &workers, const Backlog &backlogs, const KeyedQueues &keys,
                   WaitList &waits, Timers &timers)
      : workers_(workers), backlogs_(backlogs), keys_(keys), waits_(waits), timers_(timers) {}

  // The slot's native work goes to sleep on the watch with no deadline, or with null has woken.
  void set_blocked(Slot &slot, Watch *watch) {
    slot.blocked = watch;
    blocked_ += watch ? 1 : -1;
  }
  bool any_blocked() const { return blocked_ > 0; }

  // Both are for a pool that is not paused, and in which no thread is searching.

  // Sets the `stall` alarm if every running task is blocked. The search for a way out takes as long
  // as the queue is, so it is left to the clock thread.
  void suspect();
  // On that alarm, with the injector emptied: fails one wait, if nothing else can end any.
  void resolve();

 private:
  bool all_blocked() const;
  bool may_get_help() const;
  bool is_awaiting_others(const Task &task) const;

  const WorkerSet &workers_;
  const Backlog &backlogs_;
  const KeyedQueues &keys_;
  WaitList &waits_;
  Timers &timers_;
  uint32_t blocked_ = 0;
  Alarm alarm_{.kind = Alarm::Kind::stall};
};

}  // namespace bobbin::core
