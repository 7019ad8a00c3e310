#pragma once

#include "core/execution.h"
#include "core/fork.h"
#include "core/histogram.h"

namespace bobbin::core {

class Lease;
struct Slot;
struct Watch;

// An isolate, as its slot and the IdleSet list it. The pool lock guards it.
struct IsolateEntry {
  ExternalExecutor &executor;
  Slot *slot = nullptr;
  bool owns_slot = false;  // it has added the slot to the pool, and runs native work there too
  bool notified = false;   // it has been woken for a queued span, and has not come yet
  bool polling = false;    // it waits by reading `wake_requested`, and so needs no wake()
  Atomic<bool> wake_requested{false};
  IsolateEntry *next = nullptr;
  IsolateEntry **link = nullptr;  // null unless it is waiting
};

// A thread's share of the pool. After the threads' slots come those that isolates have added, and
// then the guest slot, for callers that help. A slot lives as long as the pool.
struct alignas(kCacheLine) Slot {
  // Whether nothing at all is left in it.
  bool vacant() const { return !has_thread && !has_guest && !executions && !closure_executions; }

  Pool *pool = nullptr;
  uint32_t index = 0;

  // The pool lock guards these.
  uint32_t closures = 0;        // closures that hold the closure slot of this index
  uint32_t isolated = 0;        // isolated tasks that hold the slot, or 1 for an isolate's lease
  bool working = false;         // native work, a thread's lease, an init or a cleanup holds it
  bool has_thread = false;      // which a resize may have asked to leave
  bool starting = false;        // that thread has not got through init
  bool leaving = false;         // it is running its cleanup
  bool has_guest = false;       // a thread that is not its own is working in it
  bool guest_ran_init = false;  // and so the cleanup is due
  bool closed = false;          // see Options::gated
  bool joinable = false;
  bool lent = false;                        // its thread is a caller's: see Pool::lend_thread
  bool recalled = false;                    // that thread must leave, even if the slot stays
  int16_t claims_priority = 0;              // of the range that `claims` counts
  Lease *lease = nullptr;                   // null unless one is in force
  Execution *executions = nullptr;          // newest first, and without the lease's
  Execution *closure_executions = nullptr;  // newest first
  Watch *blocked = nullptr;                 // its native work is asleep on this, with no deadline
  IsolateEntry *isolate = nullptr;
  Slot *next_sleeper = nullptr;
  os::ThreadHandle handle = 0;
  Nanos busy = 0;              // while the pool is timing: how long it has had executions
  Nanos busy_since = 0;        // and when the present ones began
  TaskTimes *times = nullptr;  // and those of its leases' tasks, which the holder writes

  Signal awake;  // raised and lowered under the pool lock
  Signal named;  // raised by the thread once it has set `id` and `placed`
  uint64_t id = 0;
  bool placed = false;
  Atomic<int32_t> top_priority{kNoPriority};  // as in SharedState, for the slot's own queue
  Atomic<uint64_t> claims{0};                 // its thread alone: parts claimed without the lock
  Forks forks;
};

}  // namespace bobbin::core
