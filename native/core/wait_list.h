#pragma once

#include <array>

#include "core/list.h"
#include "core/snapshots.h"

namespace bobbin::core {

// Who waits for what. The pool lock guards it.
//
// Any number of watches may be passive, so those are walked only to notify them all. The others
// belong to blocked threads, of which there are few: those that help, and those on one task.
class WaitList {
 public:
  bool any() const { return goals_ != 0; }
  bool has(Goal goal) const { return (goals_ & bit(goal)) != 0; }
  // Whether a watch may be reached by a thread's running out of tasks.
  bool waits_for_idle() const {
    return (goals_ & (bit(Goal::idle) | bit(Goal::quiet) | bit(Goal::room))) != 0;
  }
  bool is_watched(const Task &task) const;

  void add(Watch &watch);
  void remove(Watch &watch);
  void notify(Watch &watch, bool reached);

  // Each of these notifies the watches that have been reached.
  void notify_all(Goal goal);
  void notify_passive(Goal goal);
  void notify_snapshots();
  void notify_end(const Task *ended);

  // Has those who help with a goal look for work again.
  void wake_helpers(Goal goal);
  Chain<Watch> helpers(Goal goal) const { return Chain(lists_[index(goal)].helping); }

  Snapshots snapshots;

 private:
  struct Lists {
    Watch *helping = nullptr;
    Watch *passive = nullptr;
  };

  static size_t index(Goal goal) { return static_cast<size_t>(goal); }
  static uint32_t bit(Goal goal) { return 1U << index(goal); }

  uint32_t goals_ = 0;  // a bit for each that has a watch
  std::array<Lists, static_cast<size_t>(Goal::task) + 1> lists_{};
};

}  // namespace bobbin::core
