#pragma once

#include "core/pool.h"

namespace bobbin::core {

// Work that must run on the thread that submitted it: closures. It is ordered, counted, paused and
// purged with the rest of the pool, but in slots of its own, which all local executors share. The
// local executor's thread takes a span, runs it at its leisure, and says when it has finished.
//
// Only that thread calls these functions.
class LocalExecutor : public Host {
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

  bool has_slot(uint32_t slot) const { return slot < pool_.slot_count_; }

 private:
  friend class Pool;

  struct Choice {
    Task *task = nullptr;
    uint32_t slot = 0;
  };

  // These need the pool lock.
  void dispatch() {
    if (armed_ && !backlog_.empty() && choose(nullptr, kAnySlot).task) {
      armed_ = false;
      wake();
    }
  }
  Choice choose(Task *task, int32_t where);
  Choice choose_next();
  Choice seat(Task &task, int32_t where) const;
  bool is_full() const;
  bool is_free(uint32_t slot) const;
  void hold(uint32_t slot, int32_t change);

  // The pool lock guards all of these.
  Pool &pool_;
  LocalExecutor *next_ = nullptr;
  bool armed_ = true;
  bool expecting_ = false;
  uint32_t last_freed_ = 0;
  Backlog backlog_;
};

inline Backlog &Pool::backlog_of(LocalExecutor *executor) {
  return executor ? executor->backlog_ : backlog_;
}

template <class Visit>
void Pool::each_backlog(const Visit &visit) {
  collect();
  visit(backlog_);
  for (LocalExecutor *executor = local_executors_; executor; executor = executor->next_)
    visit(executor->backlog_);
}

template <class Visit>
void Pool::inspect(const Visit &visit) {
  const Guard guard(*this);
  each_execution([&](const Execution &execution) { visit(*execution.task, &execution); });
  each_backlog([&](const Backlog &backlog) {
    backlog.each([&](const Task &task) {
      if (!task.exhausted() && !(task.under_way() && task.runners > 0)) visit(task, nullptr);
    });
  });
}

}  // namespace bobbin::core
