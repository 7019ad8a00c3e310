#pragma once

#include "core/pool.h"

namespace bobbin::core {

// The external executor of isolated tasks, which it takes from the same queue as the pool's
// threads.
//
// It shares a slot with a pool thread, and only one of the two starts work at a time. Or it adds a
// slot of its own to the pool, and runs native work there too.
//
// Only its own thread calls these functions, until it has been detached.
class Isolate : public ExternalExecutor {
 public:
  static constexpr int32_t kOwnSlot = -1;

  enum class Ask : uint8_t {
    nothing,
    task,  // if there is none, and it has room for one, wake() is called once there is
    spin,  // the same, but worth spinning for
  };

  explicit Isolate(Pool &pool) : pool_(pool), lease_(pool.shared_, Lease::Holder::isolate, this) {}

  // Joins a thread's slot, or kOwnSlot. Returns the slot's index, or a negated status.
  int32_t attach(int32_t slot);
  // Leaves the slot. Its executions go on counting as running until they are finished, by any
  // thread.
  void detach();

  // Ends `done` with `status`, unless it is null, and starts an execution in `next` if asked to.
  // Returns whether it did. `load` is how many of its other executions hold the slot: one that
  // awaits other work of the pool does not.
  bool exchange(Execution *done, Status status, uint32_t load, Ask ask, Execution &next);

  // Starts a span of a task that this thread blocks on. `inside` if one of its executions is
  // blocked.
  bool help(Task &task, bool inside, Execution &next);

 protected:
  // Needs the pool lock.
  bool attached() const { return entry_.slot != nullptr; }

 private:
  enum class Search : uint8_t { started, nothing, spin };

  Search search(bool may_spin, Nanos &until, Execution &execution) BOBBIN_REQUIRES(pool_.lock_);
  bool await_handoff() BOBBIN_REQUIRES(pool_.lock_);
  bool start(Task &task, Execution &execution) BOBBIN_REQUIRES(pool_.lock_);

  Pool &pool_;
  IsolateEntry entry_{*this};
  Lease lease_;
};

}  // namespace bobbin::core
