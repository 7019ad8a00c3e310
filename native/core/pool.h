// The scheduler. docs/architecture.md gives the wake-up protocol and why it loses nothing.
//
//   schedule.cc         a task's way from submission to its end
//   threads.cc          what a thread does, and how threads start and stop
//   control.cc          pause, close and the counts
//   cancel.cc           dropping queued tasks, and asking running ones to stop
//   wait.cc             waiting and helping
//   stall.cc            failing a wait that nothing is left to end
//   isolate.cc          work that runs in an isolate
//   local_executor.cc   work that runs on its submitter's thread
//
// Only a pool or a task that uses a service control comes to these:
//
//   task_extension.cc   delays, repeats, time limits, keys and slots
//   clock.cc            the thread that keeps time for those
//   room.cc             the bound on the queue
//   size.cc             resizing, by request and by load
//   observe.cc          statistics, listings and the trace
//
// And only work that is composed to these:
//
//   depend.cc           dependencies
//   grouping.cc         groups
//   fork.cc             forks, and stealing them
#pragma once

#include <array>
#include <optional>
#include <utility>

#include "core/edge.h"
#include "core/execution.h"
#include "core/fork.h"
#include "core/frame.h"
#include "core/histogram.h"
#include "core/injector.h"
#include "core/options.h"
#include "core/pace.h"
#include "core/spin.h"
#include "core/watch.h"

namespace bobbin::core {

class Isolate;
class LocalExecutor;
class Trace;

class Pool {
 public:
  explicit Pool(const Memory &memory) : memory_(memory), backlog_(memory_), keys_(memory_) {}
  Pool(const Pool &) = delete;
  Pool &operator=(const Pool &) = delete;
  virtual ~Pool();

  const Memory &memory() const { return memory_; }

  // One caller at a time takes a pool through start(), retire() and join(), as often as it likes.
  // A pool is born held. It is held and quiet from before retire() until after start().

  // On BOBBIN_LIMIT the pool has the threads that could be started, and works with those. On
  // BOBBIN_INVALID_ARGUMENT it has them all, but the OS has refused their placement.
  Status start(const Options &options);
  // Tells the threads to run their cleanup and stop. Until that is for good, a sealed pool still
  // takes the rest of the work that it has begun.
  void retire(bool for_good);
  // Waits for that, and runs the cleanup of each slot that has no thread on the calling thread.
  void join();

  // Changes the size of a started pool, and waits for nothing. No isolate may be lent to it.
  Status resize(const Size &size);
  // For a gated pool. Closing fails, and returns false, while the slot is in use or has a thread.
  bool set_open(uint32_t slot, bool open);
  // Gives the calling thread the name and the placement of that slot's thread.
  void adopt_thread(uint32_t slot);

  // Queues a task, whose range is not empty. Unless this fails, the task will end exactly once.
  Status submit(Task &task, const TaskOptions *options = nullptr);
  // Queues a task and helps until it has ended, so it may be on the stack. Returns its status.
  Status run(Task &task, const TaskOptions *options = nullptr);
  // Like submit(), but if the queue is full it runs the task now, where a helper could. The
  // record must stay valid until this returns, even if the task has ended.
  Status submit_or_run(Task &task, const TaskOptions *options);
  // Like submit(), but if the queue is full it blocks until there is room for this task. It gives
  // BOBBIN_QUEUE_FULL if no task's end could make any.
  Status submit_when_room(Task &task, const TaskOptions *options, Nanos deadline);

  // A task that is given with a local executor was submitted to that local executor.

  // Says that a running task waits for this one, so a pause or a hold must not keep it back.
  // `slot` is the one that it has given up, which takes this task before any other.
  void boost(Task &task, uint16_t slot = Task::kNoSlot, LocalExecutor *executor = nullptr);
  // Removes the boost that boost() gave this task.
  void unboost(Task &task, LocalExecutor *executor = nullptr);
  // Drops what has not started of a task.
  void drop(Task &task, LocalExecutor *executor = nullptr);
  // Also asks what is running of it to stop. Returns false if it has ended, or was asked already.
  bool cancel(Task &task, LocalExecutor *executor = nullptr, Status why = BOBBIN_CANCELLED);
  // Makes the run that is under way a repeating task's last, or cancels the next if none is.
  void stop_repeating(const Task &task);
  // Notifies the watch when the task begins, or ends. False if there is no memory for that.
  bool watch_start(Task &task, LocalExecutor *executor, Watch &watch);

  // Its submitter has gone, so it is not needed, does not repeat, and has nobody to open its holds.
  void disown(Task &task);

  // Turns one of the task's holds into a wait for `needed`, which was submitted to `other` or to
  // its `executor`. The hold stays if this gives BOBBIN_LIMIT, or BOBBIN_DEPENDENCY as `needed` has
  // failed.
  Status depend(Task &task, Pool &other, Task &needed, LocalExecutor *executor = nullptr);
  // Takes one hold off the task, or fails it with any other status than BOBBIN_OK.
  void open(Task &task, Status status);

  // Null if memory has run out, or it would be too deep. Closures come to it from one local
  // executor only.
  Group *make_group(const GroupOptions &options);
  // Its tasks go on, but if it is paused, those that are queued are cancelled.
  void release_group(Group &group);
  void set_paused(Group &group, bool paused);
  // For a pause that nobody is left to end: what it has kept back is cancelled.
  void lift_pause(Group &group);
  // As boost(), for all its tasks, until it is taken back.
  void set_wanted(Group &group, bool wanted);
  // An execution that waits for work of the group `to` gives up the places that the two compete
  // for. With null it takes them back at once, and none starts until the excess has gone.
  void release_permit(Execution &execution, const Group *to);
  uint64_t cancel_all(Group &group);
  bobbin_counts counts(const Group &group);
  Status wait(Group &group, Nanos deadline = kNever);
  bool help(Group &group, Nanos until);
  void watch(Group &group, Watch &watch);

  // Runs both, side by side if a thread is free. From one of the pool's tasks it runs neither if
  // the stack is low, and otherwise both, whatever is cancelled.
  Status run_both(Half first, Half second);
  // Whether the task in this frame may go straight on to more work of its priority, unseen. A
  // helper may not, since it has its own work to go back to.
  bool may_run_on(const Frame &frame) const;

  // A hold is a pause of the owner's own, which users cannot see or lift.
  void set_held(bool held);
  void set_paused(bool paused);
  // Returns how many tasks it dropped.
  uint64_t purge();
  // Purges, and asks every running task to stop. Returns how many tasks that makes.
  uint64_t cancel_all();
  // For when there is no isolate to run them: in any slot, or in the one that is given.
  void drop_isolated(Status why, uint16_t slot = Task::kNoSlot);
  // Refuses work from outside, for good. It drops the queue unless told to drain it and not paused.
  void seal(bool drain);
  // Seals the pool, drops the queue, stops balanced loops, and tells running work to give up.
  void abandon();
  // What a failed init does: drops the queue and refuses all work until the next start().
  void fail_init();

  // Blocks until the goal, or returns BOBBIN_TIMEOUT or BOBBIN_DEADLOCK. A wait for `idle` or a
  // task helps if it has no deadline, and gives BOBBIN_LIMIT if the stack is too low for that. One
  // for `quiet` or `snapshot` does so only while the pool has no threads.
  Status wait(Goal goal, Nanos deadline = kNever);
  Status wait(Task &task, Nanos deadline = kNever);
  // After a wait that has failed: cancels the task, and waits for it in a way that cannot fail.
  void give_up(Task &task, Status why);
  // Waits for `idle`, but helps only if there is no thread to do the work.
  Status drain();
  // Runs spans of `task`, or of the next task if null: one, and more until `until`. It never
  // blocks, and returns whether there was anything that it could do.
  // A caller that is `gated` does not use a guest slot that is closed.
  bool help(Task *task, Nanos until, bool gated);
  // Whether some of the task is queued, and kept back by a pause or a hold.
  bool is_held_back(const Task &task);
  // Calls back, under the lock, with the task that must end before this one can start: the first
  // of its key, which may be itself.
  template <class Visit>
  void with_first_of_key(Task &task, const Visit &visit);
  bool share_key(const Task &a, const Task &b);
  void watch(Watch &watch);
  // Returns false if the watch has already been notified.
  bool unwatch(Watch &watch);

  bobbin_counts counts();
  uint32_t width();
  // Without those that are lent.
  uint32_t own_threads();
  // How many more tasks, of any kind, a bounded queue would take now.
  uint64_t room();
  // Whether it would take one isolated task that can run anywhere.
  bool takes_isolated();
  // A submitter has been turned away by a full queue, and has given up.
  void count_refusal();
  // BOBBIN_OK, or what a submission from outside would be refused with.
  Status refusal();
  bool describe_thread(uint32_t index, bobbin_thread &thread);

  // From now on it times every task.
  Status start_timing();
  // For a pool that is timing. The trace must last until it has been replaced, by null too.
  void set_trace(Trace *trace);
  bobbin_stats stats();
  // Calls back, under the lock, for each running execution and then each task that has spans
  // waiting. `execution` is null for those.
  template <class Visit>
  void inspect(const Visit &visit);
  template <class Visit>
  void inspect_executions(const Visit &visit);
  static bobbin_task_info describe(const Task &task, const Execution *execution);

  // Pairs with the release in abandon().
  bool abandoned() const { return abandoned_.load(acquire); }
  // How long it is worth spinning for a result: zero if there is no other CPU to produce it.
  Nanos spin_time() const { return spin_.load(relaxed); }
  // How far that may grow while longer spins pay.
  Nanos longest_spin() const { return longest_spin_.load(relaxed); }
  SpinnerCpus &spinner_cpus() { return spinner_cpus_; }

 private:
  friend class Isolate;
  friend class LocalExecutor;
  class Guard;
  class Lending;

  // How many of the tasks that it waits for a helper tries, before it sleeps.
  static constexpr size_t kLookAhead = 64;

  // An edge on its way keeps the pool in memory, though it may have been closed.
  virtual void retain_pool() {}
  virtual void release_pool() {}

  // `bar_` while no task may start.
  static constexpr int32_t kHalted = INT32_MAX;

  // A thread's place in the pool. After the threads' come those of lent isolates, and then the
  // guest slot, for callers that help. A slot lives as long as the pool.
  struct alignas(kCacheLine) Slot {
    Pool *pool = nullptr;
    uint32_t index = 0;
    // The pool lock guards these.
    uint32_t closures = 0;  // closures that hold the closure slot of this index
    uint32_t isolated = 0;  // isolated tasks that hold the slot
    bool working = false;   // native work, an init or a cleanup holds it
    bool staffed = false;   // it has a thread, which a resize may have asked to leave
    bool starting = false;  // that thread has not got through init
    bool leaving = false;   // it is running its cleanup
    bool visiting = false;  // a thread that is not its own is working in it
    bool visited = false;   // such a thread has run init for it
    bool closed = false;    // see Options::gated
    bool joinable = false;
    AdaptiveSpin spin;
    Execution *executions = nullptr;          // newest first
    Execution *closure_executions = nullptr;  // likewise
    Watch *blocked = nullptr;                 // its native work is asleep on this, with no deadline
    Isolate *isolate = nullptr;
    Slot *next_sleeper = nullptr;
    os::ThreadHandle handle = 0;
    Nanos busy = 0;        // while the pool is timing: how long it has had executions
    Nanos busy_since = 0;  // and when the present ones began

    Signal awake;  // raised and lowered under the pool lock
    Signal named;  // raised by the thread once it has set `id` and `placed`
    uint64_t id = 0;
    bool placed = false;
    Atomic<int32_t> bar{Queue::kEmpty};  // as `bar_`, for its own queue
    Atomic<uint64_t> claims{0};          // its thread alone: parts claimed since it had the lock
    Forks forks;
  };

  // Tasks by how they ended. A part counts as one.
  struct Tally {
    uint64_t completed = 0;
    uint64_t peak_queued = 0;
    uint64_t peak_running = 0;
    uint64_t failed = 0;
    uint64_t cancelled = 0;
    uint64_t timed_out = 0;
    uint64_t refused = 0;

    uint64_t &of(Status status) {
      if (status == BOBBIN_OK) return completed;
      if (status == BOBBIN_TIMEOUT) return timed_out;
      return status == BOBBIN_CANCELLED ? cancelled : failed;
    }
  };

  // The thread that rings the alarms. It starts when the first is needed.
  struct Clock {
    Alarms alarms;
    Nanos wakes = kNever;
    Signal awake;
    std::optional<os::ThreadHandle> thread;
    bool stopping = false;
  };

  struct Timing {
    Nanos since = 0;
    Histogram wait;
    Histogram run;
  };

  // Places in the bounded queue that are taken, and slots that no queued task has a claim on.
  struct Occupancy {
    uint64_t waiting = 0;  // with those that a free slot is about to take
    uint64_t taken = 0;
    uint64_t spare_threads = 0;
    uint64_t spare_isolated = 0;
    uint64_t spare_closures = 0;
  };

  // What a thread is waiting for in the end, while it helps with something that is needed first.
  struct Sake {
    bool reached() const { return group ? group->idle() : task->done.load(relaxed); }

    const Task *task = nullptr;  // or the marker of
    const Group *group = nullptr;
  };

  // All of these need the lock. One that takes the guard may let go of it meanwhile.
  bool halted() const { return paused_ || held_; }
  Queue &queue() { return backlog_.shared; }
  Backlog &backlog_of(LocalExecutor *executor);
  bool usable(const Slot &slot) const { return slot.index < threads_ && !slot.closed; }
  // Whether native work holds it. An init alone does not, since a task can follow at once.
  static bool occupied(const Slot &slot) {
    return slot.visiting || (slot.working && !slot.starting);
  }
  bool may_start(const Task &task, bool inside) const;
  Task *next_task(Queue &queue, Task *front, uint32_t slot) const;
  Task *next_for(uint32_t slot);
  Task *native_task_for(const Slot &slot);
  bool collect();
  void boost(Backlog &backlog, Task &task);
  Status admit(Backlog &backlog, Task &task, const TaskOptions *options);
  void count_in(Task &task);
  void count_out(const Task &task);
  bool enter(Backlog &backlog, Task &task, Slot &slot, Execution &execution);
  bool leave(Backlog &backlog, Execution &execution, Status status);
  void end(Task &task);
  bool execute(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until);
  Status run_spans(Guard &guard, Execution &execution, bool chosen, Nanos until);
  const void *dispatch();
  bool has_idle_hands() const;
  bool is_held_by_isolated() const;
  Slot **sleeper_with_work();
  void wake_pinned();
  void summon();
  void lose_patience(Nanos now);

  void serve(Guard &guard, Slot &slot);
  void refill(Guard &guard, Pace &pace);
  void gather(Guard &guard, Pace &pace);
  bool may_spin(const Slot &slot) const;
  bool spin(Guard &guard, Slot &slot, bool is_isolate);
  const void *rouse(Slot **sleeper);
  bool make_slots(uint32_t count);
  bool staff(Slot &slot);
  void work_in(Guard &guard, Slot &slot);
  bool run_init(Guard &guard, Slot &slot);
  void run_cleanup(Guard &guard, uint32_t slot);

  template <class Visit>
  void each_backlog(const Visit &visit);
  template <class Visit>
  void each_execution(const Visit &visit);
  template <class Doomed>
  uint64_t drop_if(Guard &guard, Backlog &backlog, Status why, const Doomed &doomed);
  uint64_t drop_all(Guard &guard, Status why);
  uint64_t drop_removed(Guard &guard, Task &task, Status why);
  void drop_pinned(Guard &guard, uint32_t slot);
  uint64_t drop_backlog(Guard &guard, Backlog &backlog);
  bool cancel(Guard &guard, Backlog &backlog, Task &task, Status why);
  void end_repeats(Guard &guard, Status why);
  void reroute(Guard &guard);
  void shut(Guard &guard, bool drain);
  void fail_init(Guard &guard);
  void review_injector();

  bool help(Guard &guard, Task *task, Nanos until, bool gated = false);
  bool helps(const Aim &what) const {
    return what.helps && (what.goal == Goal::task || what.goal == Goal::idle || size_.max == 0);
  }
  Slot *helper_slot(bool gated);
  Slot *guest_slot();
  void visit(Guard &guard, Task &task, Slot &slot, bool chosen, Nanos until);
  Status block(Guard &guard, Aim what, Nanos deadline, bool may_fail);
  Status await_snapshot(Guard &guard);
  bool stand_in(Guard &guard);
  std::optional<Status> sleep(Guard &guard, Aim what, Nanos deadline, bool may_fail,
                              const Sake *sake = nullptr);
  bool reached(Goal goal, const Task *task);
  bool watched(Goal goal) const { return (watched_ & (1U << static_cast<int>(goal))) != 0; }
  void list(Watch &watch);
  void unlist(Watch &watch);
  void notify(Watch &watch, bool reached);
  void wake_waiters(const Task *ended);
  void review_watches();
  void nudge_helpers();
  void tell_owner() const;

  bool all_blocked() const;
  void suspect_stall();
  bool is_awaiting_others(const Task &task) const;
  void end_stall(Guard &guard);

  TaskExtension *make_extension(Backlog &backlog, Task &task);
  TaskExtension *extension_of(Backlog &backlog, Task &task);
  void free_extension(Task &task);
  Status enrol(Backlog &backlog, Task &task, const TaskOptions &options);
  uint32_t most_slots(const Backlog &backlog) const;
  bool route(TaskExtension &extension);
  uint16_t slot_for(const TaskOptions &options) const;
  Task &first_of_key(Task &task) const;
  static bool fits(const Task &task, uint32_t slot);
  void arrive(TaskExtension &extension);
  void stop_waiting(TaskExtension &extension);
  void let_in(TaskExtension &extension, bool in_front);
  void pass_key(TaskExtension &extension);
  void began(TaskExtension &extension);
  bool left(TaskExtension &extension, bool over);
  void discharge(Task &task);
  void ring(Guard &guard, TaskExtension &extension, Alarm::Kind kind);

  TaskExtension *recycle(Edge &edge);
  void cut_edges(TaskExtension &extension);
  TaskExtension *next_dependent(Task &task) const;
  Status await_needs(Guard &guard, TaskExtension &extension, const Sake &sake);

  template <class Visit>
  bool any_member(Group &group, bool newest_first, const Visit &visit);
  void let_go(Group &group);
  void lift_pause(Guard &guard, Group &group);
  void lift_pauses(Guard &guard, Group *first);
  void wake_if_idle(Group &group);
  void join_group(TaskExtension &extension);
  void leave_group(TaskExtension &extension);
  void recount(TaskExtension &extension);
  void recount(TaskExtension &extension, const TaskExtension::Counted &now);
  void review_groups() {
    if (groups_stale_) seat_members();
  }
  void seat_members();
  void pull(Task &task, bool at_once = false);
  static void lend_places(Execution &execution, const Group *to);
  Execution *lend(const Group *to);
  static void take_back(Execution *lender);
  bool help(Guard &guard, Group &group, Nanos until, bool gated);
  Status await_composed(Guard &guard, Aim what, Nanos deadline);

  bool may_have_forks() const { return !hungry_.load(relaxed); }
  void steal_fork();
  Task &queue_stolen(Fork &fork);
  bool help_forks(Guard &guard, const Task &task, bool gated);

  bool start_clock();
  void stop_clock(Guard &guard);
  void set_alarm(Alarm &alarm, Nanos when);

  Occupancy occupancy();
  uint64_t places_left();
  bool has_room(const Backlog &backlog, const Task &task, const TaskOptions *options);

  bool elastic() const { return size_.max > size_.min; }
  bool grow(uint32_t count);
  void shrink(Guard &guard, uint32_t count);
  void recount();
  uint32_t threads_needed();
  void stretch();
  void tick(Guard &guard);
  bool vacant(const Slot &slot) const;

  uint64_t queued() const;
  void time_start(const Execution &execution, Slot &slot, bool starts);
  void time_end(const Execution &execution, Slot &slot, Status status);

  // These run without it.
  static void *thread_main(void *argument);
  bool place_thread(uint32_t slot) const;
  static void *keep_time(void *argument);
  bool may_go_on(const Task &task, const Slot &slot, bool chosen) const;
  bool is_unrivalled(int16_t priority, const Slot &slot) const;
  static bool too_deep();
  static void deliver(Edge *edges);
  void offer_forks(bool asked);
  Status join(Fork &fork);

  // Plain tasks of the default priority arrive here. Others go straight to the queue, under the
  // lock, as all do while it is shut.
  Injector injector_;

  alignas(kCacheLine) SpinnerCpus spinner_cpus_;

  // Written under the lock and seldom; read without it, only as hints to take the lock.
  alignas(kCacheLine) Atomic<int32_t> bar_{kHalted};  // the top rank in the queue, or kHalted
  Atomic<Nanos> spin_{0};
  Atomic<Nanos> longest_spin_{0};
  Atomic<bool> abandoned_{false};
  Atomic<bool> timed_{false};
  Atomic<bool> hungry_{true};  // a thread with nothing to do has found no fork
  const Memory memory_;

  // The lock guards everything below. What each task writes comes first, to share its cache line.
  alignas(kCacheLine) Lock lock_;
  uint32_t running_ = 0;
  uint64_t queued_ = 0;          // parts not yet claimed, plus the slots' `claims`
  Slot *sleepers_ = nullptr;     // a stack, so the thread with the warmest cache wakes first
  uint16_t searching_ = 0;       // threads that will look at the queue before they run or sleep
  uint16_t spinning_ = 0;        // those of them that spin
  uint32_t delivering_ = 0;      // threads that hold ended tasks not yet handed back
  bool armed_ = false;           // whether the injector may be armed
  uint8_t watched_ = 0;          // a bit for each goal that has a watch
  uint16_t isolated_slots_ = 0;  // threads' slots that isolated tasks hold
  uint32_t summoned_ = 0;        // isolates that have been woken for spans that are still queued
  Isolate *waiting_ = nullptr;   // isolates that have room, and want to be woken
  uint64_t live_ = 0;            // submissions that have not ended, but for repeats to come
  Tally tally_;
  Backlog backlog_;

  Edge *fallen_ = nullptr;  // those of tasks that have ended since the lock was taken
  uint32_t epoch_ = 0;
  bool groups_stale_ = false;
  bool had_pinned_ = false;  // whether a slot's `bar` may need clearing
  bool paused_ = false;
  bool held_ = true;
  bool sealed_ = false;
  bool drained_ = false;  // its threads have been retired for good
  bool broken_ = false;
  bool retiring_ = false;
  bool open_ = false;  // between start() and join()
  uint32_t threads_ = 0;
  uint32_t width_ = 0;     // slots of threads and of lent isolates, and so the guest's index
  uint32_t visitors_ = 0;  // slots with no thread in which native work is running
  uint32_t blocked_ = 0;   // slots whose `blocked` is set
  uint32_t max_spinning_ = 0;
  uint32_t starting_ = 0;            // threads that have not finished init
  uint32_t alive_ = 0;               // threads that have not finished cleanup
  Atomic<uint32_t> slot_count_{0};   // it only grows, and is read without the lock too
  uint32_t closure_slots_held_ = 0;  // closures that hold a slot other than the guest's
  LocalExecutor *local_executors_ = nullptr;
  std::array<Watch *, 8> watches_{};  // by goal
  Timing *timing_ = nullptr;
  Trace *trace_ = nullptr;
  TaskExtension *spare_extensions_ = nullptr;
  uint64_t last_serial_ = 0;
  Edge *spare_edges_ = nullptr;
  Group *groups_ = nullptr;
  Keys keys_;
  Clock clock_;
  Alarm summons_{.kind = Alarm::Kind::summons};
  Nanos summons_due_ = 0;  // when the isolate that was woken last should have come
  Alarm stall_{.kind = Alarm::Kind::stall};

  Size size_;
  Alarm tick_{.kind = Alarm::Kind::tick};
  std::array<uint32_t, 5> needed_{};  // the most threads in use since each of the last ticks
  uint32_t size_floor_ = 0;           // no task that is waiting needs a slot from here on
  bool refused_thread_ = false;       // since the last tick
  std::optional<os::ThreadHandle> departed_;  // the last thread to leave, which nobody has joined

  Options options_;              // fixed from start() to join(), so threads read it freely
  std::array<char, 16> name_{};  // likewise
  std::array<Slot *, kMaxThreads + 1> slots_{};
};

// Holds the pool lock. Letting go of it is what wakes threads and waiters, so no change of state
// can forget to, and it is when ended tasks go back to their owners, and then tell their
// dependents.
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
    Edge *edges = pool_.fallen_ ? std::exchange(pool_.fallen_, nullptr) : nullptr;
    pool_.lock_.unlock();
    locked_ = false;
    Signal::wake(sleeper);
    delivered_ = first_ != nullptr;
    while (Task *task = first_) {
      first_ = task == last_ ? nullptr : task->queued.next;
      task->work->ended(*task);
    }
    if (edges) deliver(edges);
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
    if (first_) pool_.delivering_--;
    unlock();
  }

  bool holds_tasks() const { return first_ || pool_.fallen_; }
  bool locked() const { return locked_; }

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

template <class Visit>
void Pool::each_execution(const Visit &visit) {
  for (uint32_t i = 0; i < slot_count_; i++) {
    for (Execution *execution : {slots_[i]->executions, slots_[i]->closure_executions}) {
      while (execution) visit(*std::exchange(execution, execution->next));
    }
  }
}

template <class Visit>
void Pool::inspect_executions(const Visit &visit) {
  const Guard guard(*this);
  each_execution(visit);
}

template <class Visit>
void Pool::with_first_of_key(Task &task, const Visit &visit) {
  const Guard guard(*this);
  pull(first_of_key(task), true);
  visit(first_of_key(task));
}

}  // namespace bobbin::core
