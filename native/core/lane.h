#pragma once

#include "core/pool.h"

namespace bobbin::core {

// Work that must run on the thread that submitted it: closures. It is ordered, counted, paused and
// purged with the rest of the pool, but in slots of its own, which all lanes share. The lane's
// thread takes a span, runs it at its leisure, and says when it has finished.
//
// Only that thread calls these functions.
class Lane {
 public:
  // Where a span is to run: one of these, or the slot of a running closure that blocks on it.
  static constexpr int32_t kAnySlot = -1;
  static constexpr int32_t kGuestSlot = -2;

  struct Turn {
    Task *task = nullptr;  // null if nothing may start
    uint32_t slot = 0;
    Span span;
  };

  explicit Lane(Pool &pool);
  Lane(const Lane &) = delete;
  Lane &operator=(const Lane &) = delete;
  virtual ~Lane() = default;

  // Takes the lane out of the pool: drops its queue, and forgets any closures still running.
  void detach();

  Status submit(Task &task);

  // Starts a span of `task`, or of the next task if null. If nothing may start in kAnySlot, ring()
  // is called once something may.
  Turn take(Task *task, int32_t where);

  // Ends a turn that took `time`. The caller must call take() again. Returns whether the task has
  // ended, in which case it is the caller's again with no call of Work::ended.
  bool finish(const Turn &turn, bool failed, Nanos time);

  // A closure gives up its slot while it awaits other work of the pool, and then takes it back at
  // once, even if another closure is in it. None starts until the excess has gone.
  void suspend(uint32_t slot);
  void resume(uint32_t slot);

  // Like Pool::expedite, and the task has first call on the slot that was given up for it.
  void expedite(Task &task, uint16_t slot);

  // While this is set the pool is not idle, unless it is paused. It lets the lane's thread read
  // how its tasks have ended, and pass that on, before anybody's wait for the pool is over.
  void set_expecting(bool expecting);

  bool has_slot(uint32_t slot) const { return slot < pool_.slot_count_; }

 protected:
  // Called under the pool lock, on any thread.
  virtual void ring() = 0;

 private:
  friend class Pool;

  // These need the pool lock.
  void dispatch() {
    if (armed_ && !queue_.empty() && choose(nullptr, kAnySlot).task) {
      armed_ = false;
      ring();
    }
  }
  Turn choose(Task *task, int32_t where) const;
  bool is_full() const;
  bool is_free(uint32_t slot) const;
  void hold(uint32_t slot, int32_t change);

  // The pool lock guards all of these.
  Pool &pool_;
  Lane *next_ = nullptr;
  bool armed_ = true;
  bool expecting_ = false;
  uint32_t last_freed_ = 0;
  uint32_t running_ = 0;  // this lane's share of the pool's count
  Queue queue_;
  std::array<uint32_t, kMaxThreads + 1> held_{};  // its share of each slot's closures
};

}  // namespace bobbin::core
