#pragma once

#include "core/atomics.h"
#include "core/frame.h"

namespace bobbin::core {

// Lists the calling thread, for a scope, in the process's graph of who waits for whom. Only a
// thread that is inside a task and about to sleep with no deadline needs to be there.
class Blocked {
 public:
  // One task, or if that is null all of the pool. A queued task may need one slot.
  struct Need {
    const Pool *pool;
    const Task *task;
    uint32_t slot;
  };

  // It waits until `signal` is raised. If it may not fail, and closes a cycle, then the others are
  // woken to find the cycle themselves.
  Blocked(const Need &need, Signal &signal, bool may_fail);
  Blocked(const Blocked &) = delete;
  Blocked &operator=(const Blocked &) = delete;
  ~Blocked();

  bool deadlocked() const { return deadlocked_; }

 private:
  bool waits_for(const Blocked &other) const;
  bool closes_cycle();

  const Frame *const frames_ = Frame::innermost();  // they stand still while the thread is blocked
  const Need need_;
  Signal &signal_;
  const bool may_fail_;
  bool deadlocked_ = false;
  // The graph's lock guards these.
  bool seen_ = false;
  Blocked *next_ = nullptr;
  Blocked *next_to_visit_ = nullptr;
};

}  // namespace bobbin::core
