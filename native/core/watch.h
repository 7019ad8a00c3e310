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
  task,      // one task has ended
};

struct Aim {
  Goal goal = Goal::idle;
  bool helps = false;  // whoever waits also wants to hear when there may be work to help with
  Task *task = nullptr;
};

// Asks to be told, once, when a goal is reached. The pool lock guards it.
struct Watch : Aim {
  // Called under the pool lock, after which the pool does not touch the watch again. But a snapshot
  // that helps stays listed until it is reached.
  void (*notify)(Watch &watch) = nullptr;
  bool reached = false;                  // whether it was notified because of the goal
  bool may_fail = false;                 // whether it may be notified because
  bool stalled = false;                  // nothing is left that could reach the goal
  uint32_t epoch = 0;                    // of a snapshot
  uint64_t left = 0;                     // how many of its tasks have not ended
  const TaskOptions *options = nullptr;  // of a task that waits for room
  const Task *sake = nullptr;            // another task whose end it wants to hear of
  Watch *next = nullptr;
  Watch **link = nullptr;  // what points to it, or null if it is not listed
};

inline bool in_snapshot(const Task &task, uint32_t epoch) {
  return static_cast<int32_t>(epoch - task.epoch) >= 0;
}

}  // namespace bobbin::core
