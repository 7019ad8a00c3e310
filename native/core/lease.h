#pragma once

#include "core/pace.h"
#include "core/shared_state.h"
#include "core/slot.h"

namespace bobbin::core {

// The right to run tasks from the injector in one slot, one after another, without the pool lock.
//
// The pool sees only that the slot is in use. Whenever it must know more, to count, cancel, pause
// or wait for a task, it revokes the lease. That hands it the running execution and the counts, and
// sends the holder back to the pool lock. The lease's own lock decides which came first, the
// revocation or the holder's next step, and is otherwise never contended.
//
// Each thread and each isolate owns one Lease, which is granted to it again and again.
class alignas(kCacheLine) Lease {
 public:
  enum class Holder : uint8_t { thread, guest, isolate };

  enum class Step : uint8_t {
    none,      // no task has started, and the holder must take the pool lock and end the lease
    started,   // a task has started
    dispatch,  // the same, but first the holder must pass through the pool lock, to wake others
  };

  // What the pool grants a lease on. If one of them changes, it revokes the lease.
  struct Conditions {
    uint32_t epoch = 0;
    bool reports_idle = false;  // somebody waits to hear when the holder has run out of tasks
    bool counts_busy = false;   // the slot has no other execution that counts its time as busy
  };

  // What happened under a lease.
  struct Report {
    Execution *running = nullptr;
    bool delivering = false;  // no task is running, but the last has not been handed back yet
    uint64_t completed = 0;
    uint64_t failed = 0;
    uint64_t peak_queued = 0;
    Nanos busy = 0;
  };

  Lease(SharedState &shared, Holder its_holder, ExternalExecutor *executor = nullptr)
      : holder(its_holder), shared_(shared), executor_(executor) {}
  Lease(const Lease &) = delete;
  Lease &operator=(const Lease &) = delete;

  // These need the pool lock. The holder calls grant(), and any thread the others.

  void grant(Slot &slot, const Conditions &conditions);
  Report revoke();
  bool is_running();
  Slot &slot() const { return *slot_; }

  // Only the holder calls these.

  // Starts a task if one is to be had at once.
  bool start(Execution &execution);
  // Ends `done` and starts the next task, for which it may wait a little. If the lease has been
  // revoked it does neither, and `done.task` stays set. The two executions may be the same object.
  Step exchange(Execution &done, Status status, bool may_spin, Execution &next);
  // Whether exchange() may be tried with this execution.
  bool has_started(const Execution *execution) const { return execution && execution == started_; }

  // The holder has worked or has been woken, so more may be on its way, and it may spin again.
  void renew_spin() { spin_left_ = kUndecided; }
  // An isolate's task has started under the pool lock. It may be the one that the last spin missed.
  void task_arrived() { spin_.arrived(); }
  // Becomes a spinner, unless there are enough or its spins have been in vain.
  bool start_spin();
  Step spin(Execution &execution);
  // Under the pool lock, once the lease is over: stops counting as a searcher.
  void finish();

  const Holder holder;
  // The pool lock guards these.
  bool holds_up_idle = false;  // the pool counts the holder as delivering
  Lease *next = nullptr;
  Lease **link = nullptr;  // null unless it is in force

 private:
  enum class Take : uint8_t { started, empty, needs_lock, revoked };
  static constexpr Nanos kUndecided = -1;

  Take take(Execution &execution, Nanos now) BOBBIN_LOCKED;
  void begin(Task &task, Execution &execution, Nanos now) BOBBIN_LOCKED;
  void end(Execution &execution, Status status, Nanos now) BOBBIN_LOCKED;
  Take take_after_idle(Execution &execution);
  Take take_after_pause(Execution &execution);
  Step stop_search();
  int32_t ready_priority() const;
  int32_t fork_priority() const;
  Nanos time() const { return times_ ? os::now() : 0; }

  Lock lock_;
  Atomic<bool> in_force_{false};    // written under the lock
  Atomic<bool> delivering_{false};  // set under the lock, and cleared without it
  Report report_ BOBBIN_GUARDED;

  // The holder's own.
  SharedState &shared_;
  ExternalExecutor *const executor_;
  Slot *slot_ = nullptr;
  TaskTimes *times_ = nullptr;
  Conditions conditions_;
  const Execution *started_ = nullptr;
  Injector::Cursor cursor_;
  Pace pace_;
  AdaptiveSpin spin_;
  Nanos spin_time_ = 0;
  Nanos spin_left_ = 0;
  Nanos spun_until_ = 0;  // when the last spin ended, rounded up to a poll period
  bool searching_ = false;
  bool spinning_ = false;
};

}  // namespace bobbin::core
