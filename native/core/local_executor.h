#pragma once

#include "core/pool.h"

namespace bobbin::core {

// The external executor of closures, which must run on the thread that submitted them. They are
// ordered, counted, paused and purged with the rest of the pool's tasks, but have a backlog of
// their own, and slots that all local executors share.
//
// Only that thread calls these functions.
class LocalExecutor : public ExternalExecutor {
 public:
  // Where a span is to run: one of these, or the slot of a running closure that blocks on it.
  static constexpr int32_t kAnySlot = -1;
  static constexpr int32_t kGuestSlot = -2;

  explicit LocalExecutor(Pool &pool);

  // Takes the local executor out of the pool: drops its queue, and ends any closures still running.
  void detach();

  Status submit(Task &task, const TaskOptions *options);

  // Starts a span of `task`, or of the next task if null, and returns whether it did. If nothing
  // may start in kAnySlot, wake() is called once something may.
  // `more` is whether it is worth asking again before then, or before an execution has ended.
  bool take(Task *task, int32_t where, Execution &execution, bool &more);

  // Ends an execution. The caller must call take() again. Returns whether the task has ended, in
  // which case it is the caller's again with no call of Work::ended.
  bool finish(Execution &execution, bool failed);

  // A closure gives up its slot while it awaits other work of the pool, and then takes it back at
  // once, even if another closure is in it. None starts until the excess has gone.
  void set_suspended(Execution &execution, bool suspended);

  // While this is set the pool is not idle, unless it is paused. It lets the local executor's
  // thread read how its tasks have ended, and pass that on, before anybody's wait for the pool is
  // over.
  void set_expecting(bool expecting);

  bool has_slot(uint32_t slot) const;

 private:
  friend class Pool;

  struct Choice {
    Task *task = nullptr;
    uint32_t slot = 0;
  };

  // For the pool, which holds its lock.
  bool has_work() const BOBBIN_UNCHECKED { return expecting_ || !backlog_.ready.empty(); }
  void dispatch() BOBBIN_UNCHECKED {
    if (armed_ && !backlog_.ready.empty() && choose(nullptr, kAnySlot).task) {
      armed_ = false;
      wake();
    }
  }

  Choice choose(Task *task, int32_t where) BOBBIN_REQUIRES(pool_.lock_);
  Choice choose_next() BOBBIN_REQUIRES(pool_.lock_);
  Choice find_slot(Task &task, int32_t where) const BOBBIN_REQUIRES(pool_.lock_);
  bool is_full() const BOBBIN_REQUIRES(pool_.lock_);
  bool is_free(uint32_t index) const BOBBIN_REQUIRES(pool_.lock_);
  void add_closures(uint32_t slot, int32_t change) BOBBIN_REQUIRES(pool_.lock_);

  Pool &pool_;
  LocalExecutor *next_ = nullptr;                     // in the pool's list, under its lock
  bool armed_ BOBBIN_GUARDED_BY(pool_.lock_) = true;  // whether it wants wake() to be called
  bool expecting_ BOBBIN_GUARDED_BY(pool_.lock_) = false;
  uint32_t last_freed_ BOBBIN_GUARDED_BY(pool_.lock_) = 0;
  Backlog backlog_;
};

}  // namespace bobbin::core
