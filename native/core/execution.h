#pragma once

#include "core/external_executor.h"
#include "core/task.h"

namespace bobbin::core {

// A task's time in one slot. Whoever runs it keeps this in one place until it has ended, since the
// slot lists it, or a lease points to it. The pool lock guards it, or that lease's lock.
struct Execution {
  Task *task = nullptr;  // null unless it is running
  Span span{};
  Nanos started = 0;                     // if it is timed
  Nanos cancel_requested_at = 0;         // when it was asked to stop, if it has been
  ExternalExecutor *executor = nullptr;  // null for native work
  Execution *next = nullptr;             // the next older in its slot
  Execution **link = nullptr;            // what points to it there
  uint32_t permit_waits =
      0;  // waits, its own and its stolen forks', that keep its permits released
  uint16_t slot = 0;
  uint8_t released_permits = 0;  // in how many of its groups, from the root down, it holds none
  bool closure = false;
  bool suspended = false;  // of a closure: it has given up its slot
  bool loading = false;    // see Pool::start_loading
};

}  // namespace bobbin::core
