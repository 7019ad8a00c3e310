#pragma once

#include "core/pool.h"

namespace bobbin::core {

// A thread that is not the pool's own, and takes the isolated tasks from the pool's queue. It has
// an event loop to go back to, so it never blocks here: it asks for an execution, runs it at its
// leisure, and asks again. When there is none, it is woken later.
//
// It shares a slot with a pool thread, and only one of the two starts work at a time. Or it is
// lent: it adds a slot to the pool, and runs native work there too.
//
// Only its own thread calls these functions, until it has been detached.
class Isolate : public Host {
 public:
  static constexpr int32_t kLent = -1;

  enum class Ask : uint8_t {
    nothing,
    task,  // if there is none, and it has room for one, wake() is called once there is
    spin,  // the same, but worth spinning for
  };

  explicit Isolate(Pool &pool) : pool_(pool) {}

  // Joins a thread's slot, or kLent. Returns the slot's index, or a negated status.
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
  bool attached() const { return slot_ != nullptr; }

 private:
  friend class Pool;

  // These need the pool lock.
  Task *choose() const;
  bool start(Task &task, Execution &execution);
  bool search(Pool::Guard &guard, bool may_spin, Execution &execution);
  void set_load(uint32_t load);
  void wait();
  void call();
  void stop_waiting();

  // The pool lock guards all of these.
  Pool &pool_;
  Pool::Slot *slot_ = nullptr;
  Pace pace_;
  Isolate *next_ = nullptr;   // among those that wait
  Isolate **link_ = nullptr;  // what points to it there, or null
  bool summoned_ = false;     // it has been woken, and has not come yet
  bool lent_ = false;
};

}  // namespace bobbin::core
