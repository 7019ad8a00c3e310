#pragma once

#include "core/task.h"

namespace bobbin::core {

// A thread that runs JavaScript for a pool, as the pool sees it.
class Host {
 public:
  Host() = default;
  Host(const Host &) = delete;
  Host &operator=(const Host &) = delete;
  virtual ~Host() = default;

  // Both are called under the pool lock, on any thread.

  // There is a task that it may start.
  virtual void wake() = 0;
  // A task that it is running has been asked to stop.
  virtual void on_cancel_requested() = 0;
};

// A task's time in one slot. Whoever runs it keeps this in one place until it has ended, since the
// slot lists it. The pool lock guards it.
struct Execution {
  Task *task = nullptr;  // null unless it is running
  Span span{};
  Nanos started = 0;              // if it is timed
  Nanos cancel_requested_at = 0;  // when it was asked to stop, if it has been
  Host *host = nullptr;           // null for native work
  Execution *next = nullptr;      // the next older in its slot
  Execution **link = nullptr;     // what points to it there
  uint32_t lenders = 0;  // waits, its own and its stolen halves', that keep its places lent
  uint16_t slot = 0;
  uint8_t lent = 0;  // in how many of its groups, from the root down, it has given up its place
  bool closure = false;
  bool suspended = false;  // of a closure: it has given up its slot
};

}  // namespace bobbin::core
