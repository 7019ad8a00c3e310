// The scheduler. docs/architecture.md explains it, and why it loses no wake-up.
//
// Pool holds the lock, and joins the parts, which keep their own state and never call it back:
//
//   core/            the mechanism: Injector, Lease, IdleState, ReadyQueue, IdleSet, WorkerSet and
//                    WaitList
//   core/policy/     the policies, which decide whether a task is accepted and when it is ready
//
// Its methods are defined in the files that the sections below name. Those in core/ are the way of
// any task. Those in core/features/ are reached only by a task or a pool that uses the feature.
#pragma once

#include "core/idle_set.h"
#include "core/policy/admission.h"
#include "core/policy/deadlock_detector.h"
#include "core/policy/dependencies.h"
#include "core/policy/group_scheduler.h"
#include "core/policy/metrics.h"
#include "core/policy/scaler.h"
#include "core/spread.h"

namespace bobbin::core {

class LocalExecutor;

class Pool {
 public:
  explicit Pool(const Memory &memory) : memory_(memory) {}
  Pool(const Pool &) = delete;
  Pool &operator=(const Pool &) = delete;
  virtual ~Pool();

  const Memory &memory() const { return memory_; }

  // One caller at a time takes a pool through start(), retire() and join(), as often as it likes.
  // A new pool is held. It is held and quiet from before retire() until after start().

  // On BOBBIN_LIMIT the pool has the threads that could be started, and works with those. On
  // BOBBIN_INVALID_ARGUMENT it has them all, but the OS has refused their placement.
  Status start(const Options &options);
  // Tells the threads to run their cleanup and stop. Until that is for good, a sealed pool still
  // takes the rest of the work that it has begun.
  void retire(bool for_good);
  // Waits for that, and runs the cleanup of each slot that has no thread on the calling thread.
  void join();

  // Changes the size of a started pool, and waits for nothing. No isolate may have added a slot.
  Status resize(const Size &size);
  // Works as one more of the pool's threads, until a resize or retire(). Not for a pool that
  // isolates may add slots to.
  Status lend_thread();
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

  // Where these take an `executor`, it is the one that the task was submitted to, or null for the
  // threads.

  // Says that a running task waits for this one, so a pause or a hold must not keep it back.
  // `slot` is the one that it has given up, which takes this task before any other.
  void boost(Task &task, uint16_t slot = Task::kNoSlot, LocalExecutor *executor = nullptr);
  // Removes the boost that boost() gave this task.
  void unboost(Task &task, LocalExecutor *executor = nullptr);
  // Whether a task that running work waits for could start in this slot, if the slot were free.
  bool has_awaited(uint32_t slot);
  // The time between these two does not count toward the timeout of the execution's task. If it
  // passes both `limit` and what was left of the timeout, the task times out.
  void start_loading(Execution &execution, Nanos limit);
  void stop_loading(Execution &execution);
  // Drops what has not started of a task.
  void drop(Task &task, LocalExecutor *executor = nullptr);
  // Also asks what is running of it to stop. Returns false if it has ended, or was asked already.
  bool cancel(Task &task, LocalExecutor *executor = nullptr, Status why = BOBBIN_CANCELLED);
  // Cancels a task only if none of it has started, and returns whether it did.
  bool withdraw(Task &task, LocalExecutor *executor = nullptr);
  // Makes the run that is under way a repeating task's last, or cancels the next if none is.
  void stop_repeating(const Task &task);
  // Notifies the watch when the task begins or ends. False if there is no memory for that.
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
  // The group of an execution's task, or null. It lasts as long as the execution.
  Group *group_of(const Execution &execution);
  // Takes or drops a reference for somebody other than the group's owner.
  void borrow_group(Group &group);
  void return_group(Group &group);
  bool paused(const Group &group);
  void set_paused(Group &group, bool paused);
  // For a pause that nobody is left to end: what it has kept back is cancelled.
  void lift_pause(Group &group);
  // As boost() and unboost(), for all its tasks, present and future.
  void set_boosted(Group &group, bool boosted);
  // See GroupScheduler::release_permits.
  void release_permit(Execution &execution, const Group *to);
  // The same for the task's executions: those in one slot, or with kNoSlot all of them.
  void release_permits(const Task &task, uint16_t slot, const Group *to);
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
  // Without the slots that isolates have added.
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
  bobbin_stats stats() {
    return stats([](int16_t /*priority*/, uint64_t /*parts*/) {});
  }
  // Also calls back, under the lock, with priorities and how many of the queued tasks have them. A
  // priority may come twice.
  template <class Visit>
  bobbin_stats stats(const Visit &visit);
  // Calls back, under the lock, for each running execution and then each task that has spans
  // waiting. `execution` is null for those.
  template <class Visit>
  void inspect(const Visit &visit);
  template <class Visit>
  void inspect_executions(const Visit &visit);
  // It is valid while the execution runs.
  std::string_view label_of(const Execution &execution);

  // What tells a stalled pool from a busy one.
  struct Sleepers {
    uint32_t threads;    // that are asleep in a task, with no deadline
    uint32_t sleeps;     // how many such sleeps on a channel or a latch have begun
    uint32_t unstopped;  // tasks, other than closures, that still run after a request to stop
    bool has_alarms;     // whether the clock thread has anything left to do
  };
  Sleepers sleepers();
  // A task of this pool begins, or ends, a sleep with no deadline on a channel or a latch.
  void count_sleep(bool begins) { (begins ? sleeps_begun_ : sleeps_ended_).fetch_add(1, relaxed); }

  // Pairs with the release in abandon().
  bool abandoned() const { return shared_.abandoned.load(acquire); }
  // How long it is worth spinning for a result: zero if there is no other CPU to produce it.
  Nanos spin_time() const { return shared_.spin.load(relaxed); }
  // How far that may grow while longer spins pay.
  Nanos longest_spin() const { return shared_.longest_spin.load(relaxed); }
  SpinnerCpus &spinner_cpus() { return shared_.spinner_cpus; }

 private:
  friend class Isolate;
  friend class LocalExecutor;
  class Guard;
  class Unlocked;

  // How many of the tasks that it waits for a helper tries, before it sleeps.
  static constexpr size_t kLookAhead = 64;

  // What a thread is waiting for in the end, while it helps with something that is needed first.
  struct OuterWait {
    bool reached() const { return group ? group->idle() : task->done.load(relaxed); }

    const Task *task = nullptr;  // the task, or the marker task of `group`
    const Group *group = nullptr;
  };

  // A dependency edge that is being delivered keeps its pool in memory, even once that is closed.
  virtual void retain_pool() {}
  virtual void release_pool() {}

  bool halted() const BOBBIN_LOCKED { return paused_ || held_; }
  Queue &queue() BOBBIN_LOCKED { return backlog_.ready.common; }
  Backlog &backlog_of(LocalExecutor *executor) BOBBIN_LOCKED;
  // The slot was made before the frame, and never moves.
  Slot &slot_in(const Frame &frame) const BOBBIN_UNCHECKED { return workers_[frame.slot]; }

  // submit.cc: accepting a task, into the injector or a backlog.
  Status submit_locked(Task &task, const TaskOptions *options);
  void shut_injector() BOBBIN_LOCKED;
  bool reserve(Backlog &backlog, int16_t priority) BOBBIN_LOCKED;
  Status admit(Backlog &backlog, Task &task, const TaskOptions *options) BOBBIN_LOCKED;
  void count_in(Task &task) BOBBIN_LOCKED;
  void count_arrival(Task &task) BOBBIN_LOCKED;

  // track.cc: bringing the injector's and the leases' tasks under the lock.
  void track(const Task &task) BOBBIN_LOCKED;
  void track_all() BOBBIN_LOCKED;
  bool promote() BOBBIN_LOCKED;
  bool collect(std::optional<int16_t> only = std::nullopt) BOBBIN_LOCKED;
  void queue_injected(Task &task) BOBBIN_LOCKED;
  void raise_top_priority(int16_t priority) BOBBIN_LOCKED;
  bool may_lease(const Slot &slot) BOBBIN_LOCKED;
  void grant(Lease &lease, Slot &slot) BOBBIN_LOCKED;
  bool start_leased(Lease &lease, Slot &slot, Execution &execution) BOBBIN_LOCKED;
  bool start_spin(Lease &lease, Slot &slot) BOBBIN_LOCKED;
  void end_lease(Lease &lease) BOBBIN_LOCKED;
  void revoke(Lease &lease) BOBBIN_LOCKED;
  void revoke(const Slot &slot) BOBBIN_LOCKED {
    if (slot.lease) revoke(*slot.lease);
  }
  uint32_t revoke_all() BOBBIN_LOCKED;

  // schedule.cc: choosing, running and ending a tracked task.
  void boost(Backlog &backlog, Task &task) BOBBIN_LOCKED;
  bool may_start(const Task &task, bool inside) const BOBBIN_LOCKED;
  Task *next_task(Queue &queue, Task *front, uint32_t slot) const BOBBIN_LOCKED;
  Task *next_for(uint32_t slot) BOBBIN_LOCKED;
  Task *native_task_for(const Slot &slot) BOBBIN_LOCKED;
  Task *task_for(const IsolateEntry &isolate) BOBBIN_LOCKED;
  void promote_for(uint32_t slot) BOBBIN_LOCKED;
  void update_ready() BOBBIN_LOCKED;
  bool enter(Backlog &backlog, Task &task, Slot &slot, Execution &execution) BOBBIN_LOCKED;
  bool leave(Backlog &backlog, Execution &execution, Status status) BOBBIN_LOCKED;
  void finish(Backlog &backlog, Execution &execution, Status status) BOBBIN_LOCKED;
  void mark_done(Task &task) BOBBIN_LOCKED;
  void end(Task &task) BOBBIN_LOCKED;
  bool execute(Task &task, Slot &slot, bool chosen, Nanos until) BOBBIN_LOCKED;
  Status run_spans(Execution &execution, bool chosen, Nanos until) BOBBIN_LOCKED;
  bool is_most_urgent(int16_t priority, const Slot &slot) const;

  // dispatch.cc: what every unlock does.
  bool unlock(bool stays_running) BOBBIN_RELEASES(lock_);
  void relock(bool delivered) BOBBIN_ACQUIRES(lock_);
  bool has_undelivered() const BOBBIN_LOCKED { return ended_ || dependencies_.has_released(); }
  void flush() BOBBIN_LOCKED;
  void flush_as_searcher() BOBBIN_LOCKED;
  void dispatch_now();
  const void *dispatch() BOBBIN_LOCKED;
  bool has_idle_workers() const BOBBIN_LOCKED;
  bool unpark_one(const void *&to_wake) BOBBIN_LOCKED;
  const void *wake_or_arm() BOBBIN_LOCKED;
  void notify_isolates() BOBBIN_LOCKED;
  void wake_pinned() BOBBIN_LOCKED;
  void publish_priorities() BOBBIN_LOCKED;

  // threads.cc: what a thread does, and how threads start and stop.
  static void *thread_main(void *argument);
  bool place_thread(uint32_t slot) const;
  bool work_in(Slot &slot) BOBBIN_LOCKED;
  void serve(Slot &slot) BOBBIN_LOCKED;
  bool run_next(Slot &slot) BOBBIN_LOCKED;
  void run_leased(Lease &lease, Execution &execution) BOBBIN_LOCKED;
  Nanos handoff_time(bool isolated) BOBBIN_LOCKED;
  void park(Slot &slot, Nanos poll_for) BOBBIN_LOCKED;
  bool run_init(Slot &slot) BOBBIN_LOCKED;
  void run_cleanup(uint32_t slot) BOBBIN_LOCKED;

  // wait.cc: waiting for a goal.
  static bool too_deep();
  Status block(WaitTarget what, Nanos deadline, bool may_fail) BOBBIN_LOCKED;
  std::optional<Status> sleep(WaitTarget what, Nanos deadline, bool may_fail,
                              const OuterWait *outer = nullptr) BOBBIN_LOCKED;
  Status await_snapshot() BOBBIN_LOCKED;
  bool is_quiescent() BOBBIN_LOCKED;
  bool reached(Goal goal, const Task *task = nullptr) BOBBIN_LOCKED;
  void add_watch(Watch &watch) BOBBIN_LOCKED;
  void review_watches() BOBBIN_LOCKED;

  // help.cc: running tasks while waiting.
  bool helps(const WaitTarget &what) const BOBBIN_LOCKED {
    const bool always = what.goal == Goal::task || what.goal == Goal::idle;
    return what.helps && (always || workers_.size.max == 0);
  }
  bool try_help(Task *task, Nanos until, bool gated = false) BOBBIN_LOCKED;
  bool help_without_threads() BOBBIN_LOCKED;
  bool help_leased(Slot &slot) BOBBIN_LOCKED;
  Slot *helper_slot(bool gated) BOBBIN_LOCKED;
  void run_as_guest(Task &task, Slot &slot, bool chosen, Nanos until) BOBBIN_LOCKED;
  void wake_helpers() BOBBIN_LOCKED;

  // fork.cc: fork and join.
  bool may_have_forks() const { return shared_.fork_priority.load(relaxed) != kNoPriority; }
  void offer_fork(int16_t priority, bool asked);
  Status join_fork(Fork &fork);
  void steal_fork() BOBBIN_LOCKED;
  Task &queue_stolen(Fork &fork) BOBBIN_LOCKED;
  bool help_forks(const Task &task, bool gated) BOBBIN_LOCKED;

  // control.cc: pausing, closing and counting.
  void refuse_work(bool drain) BOBBIN_LOCKED;
  void on_init_failed() BOBBIN_LOCKED;
  void tell_owner() const BOBBIN_LOCKED;

  // cancel.cc: dropping queued tasks, and asking running ones to stop.
  uint64_t drop_removed(Task &task, Status why) BOBBIN_LOCKED;
  template <class Matches>
  uint64_t drop_if(Backlog &backlog, Status why, const Matches &matches) BOBBIN_LOCKED;
  uint64_t drop_backlog(Backlog &backlog) BOBBIN_LOCKED;
  uint64_t drop_all(Status why) BOBBIN_LOCKED;
  bool cancel(Backlog &backlog, Task &task, Status why) BOBBIN_LOCKED;

  // features/task_options.cc: delays, repeats, time limits, aging, keys and slots.
  Status apply_options(Backlog &backlog, Task &task, const TaskOptions &options) BOBBIN_LOCKED;
  void start_queueing(TaskExtension &extension) BOBBIN_LOCKED;
  void stop_waiting(TaskExtension &extension) BOBBIN_LOCKED;
  void queue_if_free(TaskExtension &extension, bool in_front) BOBBIN_LOCKED;
  void pass_key(TaskExtension &extension) BOBBIN_LOCKED;
  void on_span_start(TaskExtension &extension) BOBBIN_LOCKED;
  bool on_span_end(TaskExtension &extension, const Execution &execution, bool over) BOBBIN_LOCKED;
  void on_task_end(Task &task) BOBBIN_LOCKED;
  void on_task_alarm(TaskExtension &extension, Alarm::Kind kind) BOBBIN_LOCKED;
  void end_repeats(Status why) BOBBIN_LOCKED;

  // features/credit.cc
  bool may_inject() BOBBIN_LOCKED;
  bool needs_each_submission() const BOBBIN_LOCKED;
  void open_injector() BOBBIN_LOCKED;

  // features/clock.cc
  static void *keep_time(void *argument);
  void on_alarm(Alarm &alarm, Nanos now) BOBBIN_LOCKED;
  void stop_clock() BOBBIN_LOCKED;

  // features/bounds.cc
  bool has_room(const Backlog &backlog, const Task &task, const TaskOptions *options) BOBBIN_LOCKED;
  void review_room() BOBBIN_LOCKED;

  // features/resize.cc
  bool grow(uint32_t count) BOBBIN_LOCKED;
  void shrink(uint32_t count) BOBBIN_LOCKED;
  void grow_to_demand() BOBBIN_LOCKED;
  void shrink_to_demand() BOBBIN_LOCKED;
  void reroute() BOBBIN_LOCKED;
  void drop_pinned(uint32_t slot) BOBBIN_LOCKED;

  // features/lend.cc
  bool has_vacancy() BOBBIN_LOCKED;
  void recall_lent_threads() BOBBIN_LOCKED;

  // features/depend.cc
  static void deliver_edges(Edge *edges);
  TaskExtension *next_dependent(Task &task) const BOBBIN_LOCKED;
  Status await_needs(TaskExtension &extension, const OuterWait &outer) BOBBIN_LOCKED;

  // features/groups.cc
  void review_groups() BOBBIN_LOCKED {
    if (groups_.is_stale()) choose_from_groups();
  }
  void choose_from_groups() BOBBIN_LOCKED;
  void cancel_paused(Group &group) BOBBIN_LOCKED;
  void lift_pauses(Group *first) BOBBIN_LOCKED;
  Execution *release_own_permits(const Group *to) BOBBIN_LOCKED;
  static void reacquire_permits(Execution *execution);
  bool try_help(Group &group, Nanos until, bool gated) BOBBIN_LOCKED;
  Status await_composed(WaitTarget what, Nanos deadline) BOBBIN_LOCKED;

  const Memory memory_;
  Options options_;              // fixed from start() to join(), so threads read it freely
  std::array<char, 16> name_{};  // likewise
  SharedState shared_{memory_};

  alignas(kCacheLine) mutable Lock lock_;
  bool paused_ BOBBIN_GUARDED = false;
  bool held_ BOBBIN_GUARDED = true;
  bool retiring_ BOBBIN_GUARDED = false;
  bool had_pinned_ BOBBIN_GUARDED = false;  // whether a slot's top priority may need clearing
  uint32_t delivering_ BOBBIN_GUARDED = 0;  // threads that hold ended tasks not yet handed back
  Task *ended_ BOBBIN_GUARDED = nullptr;    // since the lock was taken, to hand back at the unlock
  Task *last_ended_ BOBBIN_GUARDED = nullptr;
  LocalExecutor *local_executors_ BOBBIN_GUARDED = nullptr;

  // The mechanism.
  IdleSet idle_ BOBBIN_GUARDED{shared_.idle};
  Backlog backlog_ BOBBIN_GUARDED{memory_};  // the threads', which leads to the local executors'
  Injector::Cursor cursor_ BOBBIN_GUARDED;
  WaitList waits_ BOBBIN_GUARDED;
  WorkerSet workers_ BOBBIN_GUARDED{this, memory_, options_, thread_main};
  Extensions extensions_ BOBBIN_GUARDED{memory_};

  // The policies.
  Metrics metrics_ BOBBIN_GUARDED{memory_, workers_};
  Timers timers_ BOBBIN_GUARDED{keep_time, this};
  KeyedQueues keys_ BOBBIN_GUARDED{memory_};
  Router router_ BOBBIN_GUARDED{workers_};
  Admission admission_ BOBBIN_GUARDED{options_, workers_, backlog_, keys_, router_};
  Scaler scaler_ BOBBIN_GUARDED{options_, workers_, router_, timers_};
  Dependencies dependencies_ BOBBIN_GUARDED{memory_};
  GroupScheduler groups_ BOBBIN_GUARDED{memory_, backlog_, waits_};
  DeadlockDetector deadlocks_ BOBBIN_GUARDED{workers_, backlog_, keys_, waits_, timers_};

  Alarm injector_aged_ BOBBIN_GUARDED{.kind = Alarm::Kind::injector_aged};
  Alarm isolates_late_ BOBBIN_GUARDED{.kind = Alarm::Kind::isolates_late};
  Nanos isolates_due_ BOBBIN_GUARDED = 0;  // when the one that was woken last should have come
  Atomic<uint32_t> sleeps_begun_{0};       // see count_sleep()
  Atomic<uint32_t> sleeps_ended_{0};
  Spread spread_;  // fixed as `options_` is
};

// Holds the pool lock. Letting go of it is what wakes threads and waiters, so no change of state
// can forget to. It is also when ended tasks go back to their owners, and then tell their
// dependents.
class BOBBIN_SCOPED Pool::Guard {
 public:
  explicit Guard(Pool &pool) BOBBIN_ACQUIRES(pool.lock_) : pool_(pool) { pool.lock_.lock(); }
  Guard(const Guard &) = delete;
  Guard &operator=(const Guard &) = delete;

  ~Guard() BOBBIN_RELEASES() BOBBIN_UNCHECKED {
    if (!stays_running && pool_.has_undelivered()) pool_.flush();
    pool_.unlock(stays_running);
  }

  // The caller goes on to run a task. That keeps the pool from being idle until the ended ones have
  // been handed back, so there is no need to lock again and say so.
  bool stays_running = false;

 private:
  Pool &pool_;
};

// Lets go of the pool lock for a scope. A method that needs the lock may do this meanwhile.
class BOBBIN_SCOPED Pool::Unlocked {
 public:
  explicit Unlocked(Pool &pool) BOBBIN_RELEASES(pool.lock_)
      : pool_(pool), delivered_(pool.unlock(false)) {}
  Unlocked(const Unlocked &) = delete;
  Unlocked &operator=(const Unlocked &) = delete;
  ~Unlocked() BOBBIN_RELEASES() BOBBIN_UNCHECKED { pool_.relock(delivered_); }

 private:
  Pool &pool_;
  const bool delivered_;
};

inline void Pool::relock(bool delivered) {
  lock_.lock();
  if (delivered) delivering_--;
}

// The end of one task can move another, so none ends until the walk is over.
template <class Matches>
uint64_t Pool::drop_if(Backlog &backlog, Status why, const Matches &matches) {
  TaskList<&Task::queued> removed;
  backlog.each([&](Task &task) {
    if (!matches(task)) return;
    backlog.remove(task);
    removed.push_back(task);
  });
  uint64_t count = 0;
  while (Task *task = removed.front()) {
    removed.remove(*task);
    count += drop_removed(*task, why);
  }
  return count;
}

template <class Visit>
bobbin_stats Pool::stats(const Visit &visit) {
  const Guard guard(*this);
  revoke_all();
  uint64_t injected = 0;
  shared_.injector.each_level([&](int16_t priority, uint64_t parts) {
    injected += parts;
    visit(priority, parts);
  });
  metrics_.each_priority(visit);
  metrics_.note_peak(injected);
  bobbin_stats stats = metrics_.stats();
  stats.queued += injected;
  stats.running = shared_.running.now();
  stats.peak_running = shared_.running.peak();
  return stats;
}

template <class Visit>
void Pool::inspect(const Visit &visit) {
  const Guard guard(*this);
  track_all();
  workers_.each_execution([&](const Execution &execution) { visit(*execution.task, &execution); });
  for (const Backlog &backlog : Chain(&backlog_)) {
    backlog.each([&](const Task &task) {
      if (!task.exhausted() && !(task.under_way() && task.runners > 0)) visit(task, nullptr);
    });
  }
}

template <class Visit>
void Pool::inspect_executions(const Visit &visit) {
  const Guard guard(*this);
  revoke_all();
  workers_.each_execution(visit);
}

template <class Visit>
void Pool::with_first_of_key(Task &task, const Visit &visit) {
  const Guard guard(*this);
  groups_.pull(keys_.first(task), true);
  visit(keys_.first(task));
}

}  // namespace bobbin::core
