// The scheduler. docs/architecture.md gives the wake-up protocol and why it loses nothing.
//
//   schedule.cc   a task's way from submission to its end
//   threads.cc    what a thread does, and how threads start and stop
//   control.cc    pause, purge, close and the counts
//   wait.cc       waiting and helping
//   isolate.cc    work that runs in an isolate
//   lane.cc       work that runs on its submitter's thread
#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "core/frame.h"
#include "core/inbox.h"
#include "core/queue.h"

namespace bobbin::core {

class Isolate;
class Lane;

inline constexpr uint32_t kMaxThreads = 1024;
inline constexpr double kDefaultSpinMs = 0.02;
inline constexpr double kMaxSpinMs = 1000;

inline uint32_t default_thread_count() { return std::min(os::cpu_count(), kMaxThreads); }

struct Options {
  uint32_t threads = 0;
  uint32_t concurrency = 1;  // how many closures, or isolated tasks, may overlap in a slot
  double spin_ms = kDefaultSpinMs;
  std::string_view name;
  Status (*init)(void *user, uint32_t slot) = nullptr;
  void (*cleanup)(void *user, uint32_t slot) = nullptr;
  void *user = nullptr;
};

// What can be waited for.
enum class Goal : uint8_t {
  idle,     // no task is left or, while paused, none is running
  quiet,    // no task and no init is running
  ready,    // every thread has run its init, or failed to
  retired,  // every thread has run its cleanup, and no caller is helping
  task,     // one task has ended
};

// Asks to be told, once, when a goal is reached. The pool lock guards it.
struct Watch {
  Goal goal = Goal::idle;
  Task *task = nullptr;
  // Called under the pool lock, after which the pool does not touch the watch again.
  void (*notify)(Watch &watch) = nullptr;
  bool helps = false;    // also notify it when there may be work to help with
  bool reached = false;  // whether it was notified because of the goal
  Watch *next = nullptr;
  Watch **link = nullptr;  // what points to it, or null if it is not listed
};

class Pool {
 public:
  explicit Pool(const Memory &memory) : memory_(memory), queue_(memory_) {}
  Pool(const Pool &) = delete;
  Pool &operator=(const Pool &) = delete;
  ~Pool();

  const Memory &memory() const { return memory_; }

  // One caller at a time takes a pool through start(), retire() and join(), as often as it likes.
  // A pool is born held. It is held and quiet from before retire() until after start().

  // On BOBBIN_LIMIT the pool has the threads that could be started, and works with those.
  Status start(const Options &options);
  // Tells the threads to run their cleanup and stop.
  void retire();
  // Waits for that, and runs the cleanup of each slot that has no thread on the calling thread.
  void join();

  // Queues a task, whose range is not empty. Unless this fails, the task will end exactly once.
  Status submit(Task &task);
  // Queues a task and helps until it has ended, so it may be on the stack. Returns its status.
  Status run(Task &task);
  // Says that a running task waits for this one, so a pause or a hold must not keep it back.
  // `slot` is the one that it has given up, which takes this task before any other.
  void expedite(Task &task, uint16_t slot = Task::kNoSlot);
  // Takes that back, for a task that is queued in `lane` if that is given.
  void relent(Task &task, Lane *lane = nullptr);

  // A hold is a pause of the owner's own, which users cannot see or lift.
  void set_held(bool held);
  void set_paused(bool paused);
  // Returns how many tasks it dropped.
  uint64_t purge();
  // Drops what has not started of one task, which is queued in `lane` if that is given.
  void cancel(Task &task, Lane *lane = nullptr);
  // For when there is no isolate to run them.
  void drop_isolated(Status why);
  // Refuses work from outside, for good. It drops the queue unless told to drain it and not paused.
  void seal(bool drain);
  // Seals the pool, drops the queue, stops balanced loops, and tells running work to give up.
  void abandon();
  // What a failed init does: drops the queue and refuses all work until the next start().
  void break_down();

  // Blocks until the goal, or returns BOBBIN_TIMEOUT or BOBBIN_DEADLOCK. A wait for `idle` or a
  // task helps if it has no deadline, and gives BOBBIN_LIMIT if the stack is too low for that.
  Status wait(Goal goal, Nanos deadline = kNever);
  Status wait(Task &task, Nanos deadline = kNever);
  // Waits for `idle`, but helps only if there is no thread to do the work.
  Status drain();
  // Runs spans of `task`, or of the next task if null: one, and more until `until`. It never
  // blocks, and returns whether there was anything that it could do.
  bool help(Task *task, Nanos until);
  // Whether some of the task is queued, and kept back by a pause or a hold.
  bool barred(const Task &task);
  void watch(Watch &watch);
  // Returns false if the watch has already been notified.
  bool unwatch(Watch &watch);

  bobbin_counts counts();
  // BOBBIN_OK, or what a submission from outside would be refused with.
  Status refusal();
  bool describe_thread(uint32_t index, bobbin_thread &thread);
  bool abandoned() const { return abandoned_.load(relaxed); }
  // How long it is worth spinning for a result: zero if there is no other CPU to produce it.
  Nanos spin_time() const { return spin_.load(relaxed); }

 private:
  friend class Isolate;
  friend class Lane;
  class Guard;

  // `bar_` while no task may start.
  static constexpr int32_t kHalted = INT32_MAX;

  // A thread's place in the pool. After the threads' come those of lent isolates, and then the
  // guest slot, for callers that help. A slot lives as long as the pool.
  struct alignas(kCacheLine) Slot {
    Pool *pool = nullptr;
    uint32_t index = 0;
    uint32_t closures = 0;         // pool lock: closures that hold the lane slot of this index
    uint32_t isolated = 0;         // pool lock: isolated tasks that hold the slot
    bool working = false;          // pool lock: native work, or an init, holds it
    bool visited = false;          // pool lock: it has no thread, but has run init
    Isolate *isolate = nullptr;    // pool lock
    Slot *next_sleeper = nullptr;  // pool lock
    Signal awake;                  // raised and lowered under the pool lock
    Signal named;                  // raised by the thread once it has set `id`
    uint64_t id = 0;
    os::ThreadHandle handle = 0;  // pool lock
    Atomic<uint64_t> claims{0};   // its thread alone: parts claimed without the lock
  };

  // What a thread has seen of the inbox lately.
  struct Pace {
    uint32_t streak = 0;
    Nanos collected = 0;
  };

  // All of these need the lock. One that takes the guard may let go of it meanwhile.
  bool halted() const { return paused_ || held_; }
  bool may_start(const Task &task, bool inside) const;
  Task *next_task(const Queue &queue) const;
  Task *next_for(const Slot &slot) const;
  bool collect();
  Status admit(Queue &queue, Task &task);
  bool enter(Queue &queue, Task &task, Span &span, uint64_t longest);
  bool leave(Queue &queue, Task &task);
  void end(Task &task);
  void execute(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until);
  const void *dispatch();
  bool has_idle_hands() const;
  Slot **sleeper_with_work();
  void summon();

  void serve(Guard &guard, Slot &slot);
  void refill(Guard &guard, Pace &pace);
  bool may_spin(const Slot &slot) const;
  bool spin(Guard &guard);
  const void *rouse(Slot **sleeper);
  bool make_slots(uint32_t count);
  bool run_init(Guard &guard, Slot &slot);

  uint64_t drop_all(Guard &guard, Status why);
  uint64_t drop(Guard &guard, Lane *lane, Status why, bool (*spare)(const Task &task));
  uint64_t drop(Guard &guard, Lane *lane, Task &task, Status why);
  void shut(Guard &guard, bool drain);
  void break_down(Guard &guard);

  bool help(Guard &guard, Task *task, Nanos until);
  bool visit(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until);
  Status block(Guard &guard, const Watch &what, Nanos deadline, bool may_fail);
  std::optional<Status> sleep(Guard &guard, const Watch &what, Nanos deadline, bool may_fail);
  bool reached(Goal goal, const Task *task);
  void list(Watch &watch);
  void unlist(Watch &watch);
  void notify(Watch &watch, bool reached);
  void review_watches();
  void nudge_helpers();

  // These run without it.
  static void *thread_main(void *argument);
  void run_cleanup(uint32_t slot);
  bool may_go_on(const Task &task, bool chosen) const;

  // Tasks of the default priority arrive here. Others go straight to the queue, under the lock.
  Inbox inbox_;

  // Written under the lock and seldom; read without it, only as hints to take the lock.
  alignas(kCacheLine) Atomic<int32_t> bar_{kHalted};  // the top priority in the queue, or kHalted
  Atomic<Nanos> spin_{0};
  Atomic<bool> abandoned_{false};
  const Memory memory_;

  // The lock guards everything below. What each task writes comes first, to share its cache line.
  alignas(kCacheLine) Lock lock_;
  uint32_t running_ = 0;
  uint64_t queued_ = 0;          // parts not yet claimed, plus the slots' `claims`
  Slot *sleepers_ = nullptr;     // a stack, so the thread with the warmest cache wakes first
  uint16_t searching_ = 0;       // threads that will look at the queue before they run or sleep
  uint16_t spinning_ = 0;        // those of them that spin
  uint32_t delivering_ = 0;      // threads that hold ended tasks not yet handed back
  bool armed_ = false;           // whether the inbox may be armed
  uint8_t watched_ = 0;          // a bit for each goal that has a watch
  uint16_t isolated_slots_ = 0;  // threads' slots that isolated tasks hold
  uint32_t summoned_ = 0;        // isolates that have been rung for spans that are still queued
  Isolate *waiting_ = nullptr;   // isolates that have room, and want to be rung
  Queue queue_;

  bool paused_ = false;
  bool held_ = true;
  bool sealed_ = false;
  bool broken_ = false;
  bool retiring_ = false;
  bool open_ = false;  // between start() and join()
  uint32_t threads_ = 0;
  uint32_t width_ = 0;     // slots of threads and of lent isolates, and so the guest's index
  uint32_t visitors_ = 0;  // slots with no thread in which native work is running
  uint32_t max_spinning_ = 0;
  uint32_t starting_ = 0;           // threads that have not finished init
  uint32_t alive_ = 0;              // threads that have not finished cleanup
  Atomic<uint32_t> slot_count_{0};  // it only grows, and is read without the lock too
  uint32_t lane_slots_held_ = 0;    // closures that hold a slot other than the guest's
  Lane *lanes_ = nullptr;
  std::array<Watch *, 5> watches_{};  // by goal
  Options options_;                   // fixed from start() to join(), so threads read it freely
  std::array<char, 16> name_{};       // likewise
  std::array<Slot *, kMaxThreads + 1> slots_{};
};

// Holds the pool lock. Letting go of it is what wakes threads and waiters, so no change of state
// can forget to, and it is when ended tasks go back to their owners.
class Pool::Guard {
 public:
  explicit Guard(Pool &pool) : pool_(pool) { pool_.lock_.lock(); }
  Guard(const Guard &) = delete;
  Guard &operator=(const Guard &) = delete;

  ~Guard() {
    if (!locked_) return;
    flush();
    unlock();
  }

  void lock() {
    pool_.lock_.lock();
    locked_ = true;
    if (delivered_) pool_.delivering_--;
    delivered_ = false;
  }

  void unlock() {
    const void *sleeper = pool_.dispatch();
    pool_.lock_.unlock();
    locked_ = false;
    Signal::wake(sleeper);
    delivered_ = first_ != nullptr;
    while (Task *task = first_) {
      first_ = task == last_ ? nullptr : task->queued.next;
      task->work->ended(*task);
    }
  }

  // Ends the task, and hands it back at the next unlock(). The pool is not idle until the lock()
  // after that, so whoever sees it idle has seen every task handed back.
  void end(Task &task) {
    if (task.work->ended) {
      if (!first_) pool_.delivering_++;
      (first_ ? last_->queued.next : first_) = &task;
      last_ = &task;
    }
    pool_.end(task);
  }

  // The last unlock of a caller that goes on to run a task. That keeps the pool from being idle
  // until the ended ones have been handed back, so there is no need to lock again and say so.
  void leave_running() {
    if (holds_tasks()) pool_.delivering_--;
    unlock();
  }

  bool holds_tasks() const { return first_ != nullptr; }

  void flush() {
    if (!holds_tasks()) return;
    unlock();
    lock();
  }

 private:
  Pool &pool_;
  Task *first_ = nullptr;
  Task *last_ = nullptr;
  bool locked_ = true;
  bool delivered_ = false;
};

}  // namespace bobbin::core
