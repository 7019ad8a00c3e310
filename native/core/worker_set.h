#pragma once

#include <optional>

#include "core/lease.h"
#include "core/list.h"
#include "core/options.h"

namespace bobbin::core {

// A pool's slots, the threads that work in them, and the leases on them. Slots are numbered from 0
// with no gaps, so the set grows and shrinks at the top. The pool lock guards it.
class WorkerSet {
 public:
  // What is running in a slot, where a lease whose holder has no task counts for nothing.
  struct Use {
    bool native = false;  // an init alone does not count, since a task can follow at once
    uint32_t isolated = 0;
  };

  // Each thread runs `thread_main` with its Slot.
  WorkerSet(Pool *pool, const Memory &memory, const Options &options, void *(*thread_main)(void *))
      : pool_(pool), memory_(memory), options_(options), thread_main_(thread_main) {}
  WorkerSet(const WorkerSet &) = delete;
  WorkerSet &operator=(const WorkerSet &) = delete;
  ~WorkerSet();

  Slot &operator[](uint32_t index) const { return *slots_[index]; }
  // Every slot that has been made, in use or not.
  uint32_t slot_count() const { return slot_count_; }
  uint32_t threads() const { return threads_; }
  // The slots of threads and those that isolates have added, and so the index of the guest slot.
  uint32_t width() const { return width_; }
  bool is_started() const { return open_; }  // between open() and close()
  bool is_elastic() const { return size.max > size.min; }
  bool usable(const Slot &slot) const {
    return slot.index < threads_ && !slot.closed && !slot.recalled;
  }
  // Whether an isolate may start work in its slot.
  bool usable(const IsolateEntry &isolate) const {
    return !isolate.slot->working && (isolate.owns_slot || usable(*isolate.slot));
  }
  static Use use_of(const Slot &slot);

  // Threads

  bool open();
  // False if the OS refuses. The set then has the threads that it allowed.
  bool grow(uint32_t count);
  // A thread whose slot has gone finishes its task, and leaves.
  void shrink(uint32_t count);
  void init_done(Slot &slot);
  // Returns the thread that left a running pool before this one, which this one must join.
  std::optional<os::ThreadHandle> thread_exits(Slot &slot, bool retiring);
  // Removes every slot, and hands out the threads that are left to join, one at a time.
  std::optional<os::ThreadHandle> next_to_join();
  void close() { open_ = false; }
  uint32_t starting() const { return starting_; }  // threads that have not finished init
  uint32_t alive() const { return alive_; }        // threads that have not finished cleanup
  // Whether nothing is left in the slots that have been removed.
  bool is_trimmed() const;

  // Lent threads

  // Grows by a slot for the calling thread. No thread may be left in it. Null if there is no room.
  Slot *begin_loan();
  // Asks every lent thread to leave after its task.
  void recall();
  // Starts a thread in the place of one that was recalled from a slot that stays. False if the OS
  // refuses.
  bool end_loan(Slot &slot, bool retiring);
  uint32_t lent() const { return lent_; }

  // Guests

  // Null unless it is free. After a resize, it may still have the thread that it had.
  Slot *guest_slot() const;
  void guest_enters(Slot &slot);
  void guest_leaves(Slot &slot);
  uint32_t guests() const { return guests_; }

  // Isolates and closures

  // Gives the isolate a thread's slot, or a new one if it owns its slot. Returns a status.
  Status attach(IsolateEntry &isolate, uint32_t index);
  void detach(IsolateEntry &isolate);
  void set_isolated(Slot &slot, uint32_t load);
  // Whether isolated tasks hold the slot of every thread.
  bool is_all_isolated() const { return isolated_slots_ == threads_; }
  void add_closures(Slot &slot, int32_t change);
  // Closures that hold a slot other than the guest's.
  uint32_t closures() const { return closures_; }

  // Leases

  void grant(Lease &lease, Slot &slot, const Lease::Conditions &conditions);
  // The slot is free afterwards, unless a task is running there.
  Lease::Report revoke(Lease &lease);
  Lease *first_lease() const { return leases_; }

  // Gives every slot its `times`, now and from now on. False if memory has run out.
  bool start_timing();

  // A slot that may have a fork of this priority, or null. Each search starts at another slot.
  Slot *find_fork(int32_t priority);
  int32_t top_fork_priority() const;

  // `visit` may end the execution that it is given. Those under a lease are left out.
  template <class Visit>
  void each_execution(const Visit &visit) const {
    for (uint32_t i = 0; i < slot_count_; i++) {
      for (Execution *list : {slots_[i]->executions, slots_[i]->closure_executions}) {
        // NOLINTNEXTLINE(misc-const-correctness): some visitors change it
        for (Execution &execution : Chain(list)) visit(execution);
      }
    }
  }

  Size size;

 private:
  bool make_slots(uint32_t count);
  bool start_thread(Slot &slot);
  void set_threads(uint32_t count);

  uint32_t threads_ = 0;
  uint32_t width_ = 0;
  uint32_t slot_count_ = 0;
  uint32_t starting_ = 0;
  uint32_t alive_ = 0;
  uint32_t lent_ = 0;
  uint32_t guests_ = 0;
  uint32_t isolated_slots_ = 0;
  uint32_t closures_ = 0;
  uint32_t next_victim_ = 0;
  bool open_ = false;
  bool timed_ = false;
  Lease *leases_ = nullptr;
  std::optional<os::ThreadHandle> departed_;  // the last thread to leave, which nobody has joined

  Pool *const pool_;  // only to put in the slots
  const Memory &memory_;
  const Options &options_;
  void *(*const thread_main_)(void *);
  std::array<Slot *, kMaxThreads + 1> slots_{};
};

}  // namespace bobbin::core
