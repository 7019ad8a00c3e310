#pragma once

#include "core/task.h"

namespace bobbin::core {

struct TaskOptions;

// What can be waited for.
enum class Goal : uint8_t {
  idle,      // no task is left or, while paused, none is running
  quiet,     // no task and no init is running
  ready,     // every thread has run its init, or failed to
  retired,   // every thread has run its cleanup, and no caller is helping
  trimmed,   // nothing is left in the slots that a resize has removed
  room,      // a bounded queue has a place for the task that is named, or else for any
  snapshot,  // the tasks that there were when the watch began have ended, or the pool is idle
  vacancy,   // a thread that is lent to the pool can be given a slot, or be refused
  task,      // one task has ended
};

struct WaitTarget {
  Goal goal = Goal::idle;
  bool helps = false;  // whoever waits also wants to hear when there may be work to help with
  Task *task = nullptr;
};

// Asks to be told, once, when a goal is reached. The pool lock guards it.
struct Watch : WaitTarget {
  // Called under the pool lock, after which the pool does not touch the watch again. But a snapshot
  // that helps stays listed until it is reached.
  void (*notify)(Watch &watch) = nullptr;
  bool reached = false;                  // whether it was notified because of the goal
  bool may_fail = false;                 // whether it may be failed, to end a deadlock
  bool stalled = false;                  // whether it has been
  const TaskOptions *options = nullptr;  // of a task that waits for room
  const Task *outer = nullptr;           // another task whose end it wants to hear of
  Watch *next = nullptr;
  Watch **link = nullptr;  // what points to it, or null if it is not listed

  // For Snapshots.
  uint32_t epoch = 0;
  uint64_t left = 0;  // its tasks that have not ended, and are in no older snapshot
  Watch *older = nullptr;
  Watch *newer = nullptr;
};

inline bool is_no_later(uint32_t epoch, uint32_t other) {
  return static_cast<int32_t>(other - epoch) >= 0;
}

inline bool in_snapshot(const Task &task, uint32_t epoch) { return is_no_later(task.epoch, epoch); }

}  // namespace bobbin::core
