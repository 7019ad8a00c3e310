// Small races, each run in every way that it can go, and again with a needed step taken out.
#include <sys/wait.h>
#include <unistd.h>

#include <iostream>

#include "c_api/handle.h"
#include "core/isolate.h"
#include "core/mpsc_queue.h"
#include "model.h"
#include "service.h"
#include "thread.h"

using namespace test;
namespace core = bobbin::core;
using core::Atomic, core::Isolate, core::Signal, core::deadline_after, core::relaxed;
using model::Focus;
using model::Step;

namespace {

// Stands for a user's plain variable: unless the pool orders a read after a write, it may miss it.
class Datum {
 public:
  int get() const { return value_.load(relaxed); }
  void set(int value) { value_.store(value, relaxed); }

 private:
  Atomic<int> value_;
};

struct Doubling : Job {
  explicit Doubling(const JobOptions &job_options = {})
      : Job(job_options, [this] {
          Signal::wake(started.raise());
          out.set(2 * in.get());
        }) {
    in.set(21);
  }

  // Any call of the pool would make up for a lost wake-up, so there is none until it has started.
  void check_done() {
    started.wait();
    CHECK_EQ(await(), BOBBIN_OK);
    CHECK_EQ(out.get(), 42);
    CHECK_EQ(runs.load(), 1);
  }

  void run_on(bobbin::pool &pool) {
    CHECK_EQ(submit(pool), BOBBIN_OK);
    check_done();
  }

  Signal started;
  Datum in;
  Datum out;
};

bobbin_pool_options sleepy(int threads) {
  return with(options(threads), &bobbin_pool_options::spin, BOBBIN_NONE);
}

bobbin_pool_options spinning(int threads) {
  return with(options(threads), &bobbin_pool_options::spin, 0.001);
}

// Sleep and wake

template <bobbin_pool_options (*given)(int), int priority = 0>
void submit_as_the_thread_goes_to_sleep() {
  bobbin::pool pool(given(1));
  const Focus focus;
  Doubling().run_on(pool);
  Doubling({.priority = priority}).run_on(pool);
}

// Nothing here takes the pool lock between the two, so the submitter has only the idle state to go
// by.
void submit_twice_with_no_wait() {
  bobbin::pool pool(sleepy(1));
  std::array<Doubling, 2> jobs;
  const Focus focus;
  for (Doubling &job : jobs) {
    CHECK_EQ(job.submit(pool), BOBBIN_OK);
    job.started.wait();
  }
}

// Two tasks that can end only if they run at once. The test makes no other call of the pool.
struct Pair {
  void meet(int self) {
    Signal::wake(started[self].raise());
    started[1 - self].wait();
    if (self == 0) Signal::wake(met.raise());
  }

  std::array<Signal, 2> started;
  Signal met;
};

void two_submitters_wake_two_threads() {
  bobbin::pool pool(sleepy(2));
  Pair pair;
  Job first({}, [&] { pair.meet(0); });
  Job second({}, [&] { pair.meet(1); });
  const Focus focus;
  const Thread other([&] { CHECK_EQ(second.submit(pool), BOBBIN_OK); });
  CHECK_EQ(first.submit(pool), BOBBIN_OK);
  pair.met.wait();
}

void submit_against_unpause() {
  bobbin::pool pool(with(sleepy(1), &bobbin_pool_options::paused, 1));
  const Focus focus;
  const Thread other([&] { pool.unpause(); });
  Doubling().run_on(pool);
}

void a_wait_for_the_pool_sees_its_work() {
  bobbin::pool pool(sleepy(1));
  Doubling job;
  const Focus focus;
  CHECK_EQ(job.submit(pool), BOBBIN_OK);
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  CHECK_EQ(job.out.get(), 42);
  CHECK_EQ(job.releases.load(), 1);
}

void a_caller_and_a_thread_share_a_loop() {
  bobbin::pool pool(spinning(1));
  std::array<Datum, 3> counts;
  const Focus focus;
  pool.run_blocks(0, 3, [&](int64_t i, int64_t) { counts[i].set(counts[i].get() + 1); }, 3);
  for (const Datum &count : counts) CHECK_EQ(count.get(), 1);
}

void a_task_wakes_the_one_thread_that_may_run_it() {
  bobbin::pool pool(sleepy(2));
  const Focus focus;
  const Job anywhere(pool, {});
  Doubling({.thread = BOBBIN_INDEX(0)}).run_on(pool);
  CHECK_EQ(anywhere.await(), BOBBIN_OK);
}

void a_fork_wakes_a_thief() {
  bobbin::pool pool(sleepy(2));
  Signal stolen;
  Signal joined;
  Datum result;
  const auto second = [&] {
    Signal::wake(stolen.raise());
    result.set(1);
  };
  Job job({}, [&] {
    pool.invoke([&] { stolen.wait(); }, second);
    CHECK_EQ(result.get(), 1);
    Signal::wake(joined.raise());
  });
  const Focus focus;
  CHECK_EQ(job.submit(pool), BOBBIN_OK);
  joined.wait();
}

void submit_as_the_thread_retires() {
  bobbin::pool pool(with(elastic(0, 1, 4), &bobbin_pool_options::spin, BOBBIN_NONE));
  Doubling().run_on(pool);
  Signal().wait(deadline_after(4.5));
  const Focus focus;
  Doubling().run_on(pool);
}

struct Sleeper : Isolate {
  using Isolate::Isolate;
  void wake() final { Signal::wake(woken.raise()); }
  void on_cancel_requested() final {}
  Signal woken;
};

constexpr core::Work kIsolated;

void submit_as_an_isolate_goes_back_to_its_loop() {
  bobbin::pool owner(sleepy(1));
  core::Pool &pool = bobbin::c_api::Handle::of(owner.handle());
  Sleeper isolate(pool);
  CHECK_EQ(isolate.attach(0), 0);
  core::Task task;
  task.work = &kIsolated;
  Doubling native;
  const Focus focus;
  const Thread executor([&] {
    core::Execution execution;
    for (; !isolate.exchange(nullptr, BOBBIN_OK, 0, Isolate::Ask::task, execution);
         isolate.woken.lower())
      isolate.woken.wait();
    isolate.exchange(&execution, BOBBIN_OK, 0, Isolate::Ask::nothing, execution);
    isolate.detach();
  });
  CHECK_EQ(pool.submit(task), BOBBIN_OK);
  CHECK_EQ(native.submit(owner), BOBBIN_OK);
  native.check_done();
}

// The submitter sees a spinner and wakes nobody, so the spinner must wake the other thread.
template <bool with_label>
void a_spinner_that_finds_a_task_wakes_the_next_thread() {
  bobbin::pool pool(with(options(2), &bobbin_pool_options::spin, 0.001));
  Signal().wait(deadline_after(1));  // until both threads sleep
  Pair pair;
  Job first({.priority = 1}, [&] { pair.meet(0); });
  Job second({.label = with_label ? "label" : nullptr}, [&] { pair.meet(1); });
  Doubling({.priority = 1}).run_on(pool);  // so that no submission below needs the lock
  Doubling warm;
  const Focus focus;
  CHECK_EQ(warm.submit(pool), BOBBIN_OK);
  warm.started.wait();
  CHECK_EQ((with_label ? second : first).submit(pool), BOBBIN_OK);
  CHECK_EQ((with_label ? first : second).submit(pool), BOBBIN_OK);
  pair.met.wait();
}

void a_completion_wakes_its_reader() {
  core::MpscQueue queue;
  core::Task task;
  Datum result;
  Signal woken;
  const Focus focus;
  const Thread worker([&] {
    result.set(1);
    if (queue.push(task) == core::MpscQueue::Push::wake) Signal::wake(woken.raise());
  });
  if (queue.arm()) woken.wait();
  CHECK_EQ(queue.take(), &task);
  CHECK_EQ(result.get(), 1);
}

// The injector and leases

// A task that the pool's one thread runs under a lease, until it is let go. The task that wakes a
// thread is tracked, so this is the second.
struct Leased {
  explicit Leased(bobbin::pool &pool)
      : first(pool, {}, [this] { submitted.wait(); }), job(pool, {}, [this] {
          go.wait();
          out.set(1);
        }) {
    Signal::wake(submitted.raise());
    until([&] { return job.runs == 1; });
  }

  void let_go() { Signal::wake(go.raise()); }

  Signal submitted;
  Signal go;
  Datum out;
  Job first;
  Job job;
};

// A shard of the model has two cells, so the third task overflows.
void two_threads_take_each_task_once() {
  bobbin::pool pool(sleepy(2));
  Doubling().run_on(pool);
  std::array<Doubling, 3> jobs;
  const Focus focus;
  for (Doubling &job : jobs) CHECK_EQ(job.submit(pool), BOBBIN_OK);
  for (Doubling &job : jobs) job.check_done();
}

// The thread is under its lease before the last task's data is written.
template <bool with_label>
void a_task_sees_what_its_submitter_wrote() {
  bobbin::pool pool(sleepy(1));
  Leased leased(pool);
  const Focus focus;
  leased.let_go();
  Doubling job({.label = with_label ? "label" : nullptr});
  CHECK_EQ(job.submit(pool), BOBBIN_OK);
  job.check_done();
}

// The task with a label moves the urgent one to the ready queue, while the thread is taking tasks.
void a_lease_does_not_overtake_a_task_that_is_being_moved() {
  bobbin::pool pool(sleepy(1));
  Leased leased(pool);
  const Job urgent(pool, {});
  const Job later(pool, {.priority = -1}, [&] { CHECK_EQ(urgent.runs.load(), 1); });
  const Focus focus;
  leased.let_go();
  const Job labelled(pool, {.label = "label"});
  CHECK_EQ(later.await(), BOBBIN_OK);
}

void a_task_does_not_overtake_a_more_urgent_one_from_before() {
  bobbin::pool pool(sleepy(1));
  Doubling({.priority = 1}).run_on(pool);
  Leased leased(pool);
  const Focus focus;
  leased.let_go();
  const Job urgent(pool, {.priority = 1});
  const Job later(pool, {}, [&] { CHECK_EQ(urgent.runs.load(), 1); });
  until([&] { return later.runs == 1; });
}

void no_task_starts_after_a_pause() {
  bobbin::pool pool(sleepy(1));
  const Focus focus;
  const std::array<Job, 2> jobs{Job(pool, {}), Job(pool, {})};
  pool.pause();
  const uint64_t queued = pool.counts().queued;
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  CHECK_EQ(jobs[0].releases + jobs[1].releases + queued, 2U);
  CHECK_EQ(pool.counts().queued, queued);
  pool.unpause();
}

// Each task submits the next, so one or two are queued or running at every moment.
void the_counts_and_a_wait_see_a_chain_of_tasks() {
  bobbin::pool pool(spinning(1));
  Signal counted;
  Job last({}, [&] { counted.wait(); });
  Job second({}, [&] { CHECK_EQ(last.submit(pool), BOBBIN_OK); });
  Job first({}, [&] { CHECK_EQ(second.submit(pool), BOBBIN_OK); });
  const Focus focus;
  CHECK_EQ(first.submit(pool), BOBBIN_OK);
  const bobbin_counts counts = pool.counts();
  CHECK(counts.queued + counts.running >= 1 && counts.queued + counts.running <= 2);
  Signal::wake(counted.raise());
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  CHECK_EQ(last.releases.load(), 1);
}

void a_snapshot_waits_for_a_task_under_a_lease() {
  bobbin::pool pool(sleepy(1));
  Leased leased(pool);
  const Focus focus;
  leased.let_go();
  CHECK_EQ(bobbin_wait_snapshot(pool.handle()), BOBBIN_OK);
  CHECK_EQ(leased.out.get(), 1);
}

void an_idle_pool_has_handed_back_a_task_from_under_a_lease() {
  bobbin::pool pool(spinning(1));
  Leased leased(pool);
  const Focus focus;
  leased.let_go();
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  CHECK(leased.out.get() == 1 && leased.job.releases == 1);
}

void two_submitters_share_the_last_place() {
  bobbin::pool pool(with(sleepy(0), &bobbin_pool_options::max_queued, 2));
  std::array<Job, 4> jobs;
  std::atomic<int> accepted{0};
  const auto submit_two = [&](int first) {
    for (const int i : {first, first + 1}) accepted += jobs[i].submit(pool) == BOBBIN_OK ? 1 : 0;
  };
  {
    const Focus focus;
    const Thread other([&] { submit_two(0); });
    submit_two(2);
  }
  CHECK_EQ(accepted.load(), 2);
}

// One taker is held up in the middle of a look, while another keeps the shard short.
void the_peak_is_never_too_high() {
  const core::Memory memory;
  core::Injector injector(memory);
  injector.open(core::Injector::kUnlimited, false);
  std::array<core::Task, 3> tasks;
  const auto take = [&] {
    core::Injector::Cursor cursor;
    while (injector.peek(cursor) && !core::Injector::claim(cursor)) {
    }
    CHECK(cursor.seen() <= 1);
  };
  const Focus focus;
  const Thread other(take);
  for (core::Task &task : tasks) {
    task.work = &kIsolated;
    take();
    CHECK(injector.reserve(0) && injector.push(task));
    std::this_thread::yield();
  }
}

void a_task_wakes_the_waiter_of_a_pool_with_no_threads() {
  bobbin::pool pool(sleepy(0));
  Doubling job;
  CHECK_EQ(Job(pool, {}).wait(), BOBBIN_OK);
  const Job delayed(pool, {.delay = kHour}, throws);
  const Focus focus;
  const Thread waiter([&] { pool.wait(); });
  job.run_on(pool);
  CHECK_EQ(delayed.runs.load(), 0);
  delayed.cancel();
}

// The isolate runs its two tasks under a lease, and must hand the slot back for the one between.
void an_isolate_and_its_thread_take_turns() {
  bobbin::pool owner(spinning(1));
  core::Pool &pool = bobbin::c_api::Handle::of(owner.handle());
  Sleeper isolate(pool);
  CHECK_EQ(isolate.attach(0), 0);
  std::array<core::Task, 3> tasks;
  for (core::Task &task : tasks) task.work = &kIsolated;
  Doubling native;
  const Focus focus;
  const Thread executor([&] {
    core::Execution execution;
    for (const core::Task &task : tasks) {
      while (!isolate.exchange(execution.task ? &execution : nullptr, BOBBIN_OK, 0,
                               Isolate::Ask::spin, execution)) {
        isolate.woken.wait();
        isolate.woken.lower();
      }
      CHECK_EQ(execution.task, &task);
      CHECK_EQ(native.out.get(), &task == &tasks[2] ? 42 : 0);
    }
    isolate.exchange(&execution, BOBBIN_OK, 0, Isolate::Ask::nothing, execution);
    isolate.detach();
  });
  for (core::Task &task : tasks) {
    if (&task == &tasks[2]) CHECK_EQ(native.submit(owner), BOBBIN_OK);
    CHECK_EQ(pool.submit(task), BOBBIN_OK);
  }
}

// Cancel against start

// Each part has run once or been dropped, and the counts and the status agree with that.
void check_settled(bobbin::pool &pool, const Job &job, int parts) {
  const int status = job.await();
  const int runs = job.runs;
  CHECK(status == BOBBIN_CANCELLED || (status == BOBBIN_OK && runs == parts));
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  const bobbin_stats stats = stats_of(pool);
  CHECK_EQ(job.runs.load(), runs);
  CHECK_EQ(job.releases.load(), 1);
  CHECK_EQ(stats.queued + stats.running, 0U);
  CHECK_EQ(stats.completed + stats.cancelled, parts);
  CHECK(stats.completed <= static_cast<uint64_t>(runs) && runs <= parts);
}

template <int parts>
void cancel_against_start() {
  bobbin::pool pool(sleepy(1));
  const Focus focus;
  const Job job(pool, {.parts = parts > 1 ? parts : 0});
  job.cancel();
  check_settled(pool, job, parts);
}

void cancel_against_the_end_of_a_lease() {
  bobbin::pool pool(sleepy(1));
  Leased leased(pool);
  const Focus focus;
  leased.let_go();
  leased.job.cancel();
  const int status = leased.job.await();
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  CHECK_EQ(stats_of(pool).completed, status == BOBBIN_OK ? 2U : 1U);
  CHECK_EQ(stats_of(pool).cancelled, status == BOBBIN_CANCELLED ? 1U : 0U);
}

void purge_against_start() {
  bobbin::pool pool(sleepy(1));
  const Focus focus;
  const Job job(pool, {.parts = 3});
  const uint64_t dropped = pool.purge();
  check_settled(pool, job, 3);
  CHECK_EQ(job.runs + dropped, 3U);
}

void a_part_that_is_asked_to_stop_is_the_last() {
  bobbin::pool pool(sleepy(1));
  bool asked = false;
  const Focus focus;
  const Job job(pool, {.parts = 3}, [&] {
    CHECK(!asked);
    asked = bobbin_task_cancelled(pool.handle()) != 0;
  });
  job.cancel();
  check_settled(pool, job, 3);
}

void a_time_limit_against_start() {
  bobbin::pool pool(sleepy(1));
  const Focus focus;
  const Job job(pool, {.queue_timeout = 1});
  const int status = job.await();
  CHECK_EQ(status, job.runs == 1 ? BOBBIN_OK : BOBBIN_TIMEOUT);
}

void depend_against_the_end_of_what_is_needed() {
  bobbin::pool pool(sleepy(1));
  bobbin::pool other(sleepy(1));
  Doubling needed;
  const Focus focus;
  CHECK_EQ(needed.submit(pool), BOBBIN_OK);
  Signal ran;
  const Job job(other, {.after = needed.future}, [&] {
    CHECK_EQ(needed.out.get(), 42);
    Signal::wake(ran.raise());
  });
  ran.wait();
}

// Close against submit

template <int threads, bool drain, int priority = 0>
void close_against_submit() {
  bobbin::pool pool(sleepy(threads));
  Doubling job({.priority = priority});
  CHECK_EQ(Job().submit(pool), BOBBIN_OK);  // opens the injector, at the default priority
  int status = BOBBIN_OK;
  int releases = 0;
  {
    const Focus focus;
    const Thread other([&] {
      pool.close(drain);
      releases = job.releases;
    });
    status = job.submit(pool);
  }
  CHECK(status == BOBBIN_OK || status == BOBBIN_CLOSED);
  CHECK_EQ(releases, status == BOBBIN_OK ? 1 : 0);
  if (status != BOBBIN_OK) CHECK_EQ(job.runs.load(), 0);
  if (status == BOBBIN_OK && drain) job.check_done();
}

void reset_against_submit() {
  bobbin::pool pool(sleepy(1));
  const Focus focus;
  const Thread other([&] { pool.reset(sleepy(1)); });
  Doubling().run_on(pool);
}

void close_against_a_push_and_a_pop() {
  bobbin_channel *channel = nullptr;
  CHECK_EQ(bobbin_channel_create(1, &channel), BOBBIN_OK);
  int pushed = 0;
  int popped = 0;
  {
    const Focus focus;
    const Thread producer([&] {
      while (pushed < 2 && bobbin_channel_push(channel, "", 0) == BOBBIN_OK) pushed++;
    });
    const Thread consumer([&] {
      for (bobbin_message *message = nullptr; bobbin_channel_pop(channel, &message) == BOBBIN_OK;
           popped++)
        bobbin_message_release(message);
    });
    bobbin_channel_close(channel);
  }
  CHECK_EQ(popped, pushed);
  bobbin_channel_release(channel);
}

void explore(const char *name, model::Scenario scenario) {
  std::cerr << "  " << name << ": ";
  const uint64_t runs = model::explore(scenario, setting("BOBBIN_DEPARTURES", 2));
  std::cerr << runs << " runs\n";
  CHECK(runs > 1);
}

// A fault ends the process, so it is looked for in another.
[[maybe_unused]] bool fails_without(model::Scenario scenario, Step step, const char *where) {
  const pid_t child = fork();
  if (child == 0) {
    close(STDERR_FILENO);
    model::take_out(step, where);
    model::explore(scenario, 2);
    std::_Exit(0);
  }
  int status = 0;
  CHECK_EQ(waitpid(child, &status, 0), child);
  return WIFEXITED(status) && WEXITSTATUS(status) == 1;
}

}  // namespace

#define EXPLORE(...) explore(#__VA_ARGS__, __VA_ARGS__)

TEST(no_wake_up_is_lost) {
  EXPLORE(submit_as_the_thread_goes_to_sleep<sleepy>);
  EXPLORE(submit_as_the_thread_goes_to_sleep<spinning>);
  EXPLORE(submit_as_the_thread_goes_to_sleep<spinning, 1>);
  EXPLORE(submit_twice_with_no_wait);
  EXPLORE(two_submitters_wake_two_threads);
  EXPLORE(submit_against_unpause);
  EXPLORE(a_wait_for_the_pool_sees_its_work);
  EXPLORE(a_caller_and_a_thread_share_a_loop);
  EXPLORE(a_task_wakes_the_one_thread_that_may_run_it);
  EXPLORE(a_fork_wakes_a_thief);
  EXPLORE(submit_as_the_thread_retires);
  EXPLORE(submit_as_an_isolate_goes_back_to_its_loop);
  EXPLORE(a_spinner_that_finds_a_task_wakes_the_next_thread<false>);
  EXPLORE(a_spinner_that_finds_a_task_wakes_the_next_thread<true>);
  EXPLORE(a_task_wakes_the_waiter_of_a_pool_with_no_threads);
  EXPLORE(a_completion_wakes_its_reader);
}

TEST(the_lock_free_way_keeps_order_and_counts) {
  EXPLORE(two_threads_take_each_task_once);
  EXPLORE(a_task_sees_what_its_submitter_wrote<false>);
  EXPLORE(a_task_sees_what_its_submitter_wrote<true>);
  EXPLORE(a_lease_does_not_overtake_a_task_that_is_being_moved);
  EXPLORE(a_task_does_not_overtake_a_more_urgent_one_from_before);
  EXPLORE(the_peak_is_never_too_high);
  EXPLORE(no_task_starts_after_a_pause);
  EXPLORE(the_counts_and_a_wait_see_a_chain_of_tasks);
  EXPLORE(a_snapshot_waits_for_a_task_under_a_lease);
  EXPLORE(an_idle_pool_has_handed_back_a_task_from_under_a_lease);
  EXPLORE(two_submitters_share_the_last_place);
  EXPLORE(an_isolate_and_its_thread_take_turns);
}

TEST(a_task_starts_or_is_cancelled) {
  EXPLORE(cancel_against_start<1>);
  EXPLORE(cancel_against_start<3>);
  EXPLORE(cancel_against_the_end_of_a_lease);
  EXPLORE(purge_against_start);
  EXPLORE(a_part_that_is_asked_to_stop_is_the_last);
  EXPLORE(a_time_limit_against_start);
  EXPLORE(depend_against_the_end_of_what_is_needed);
}

TEST(a_closing_pool_takes_a_task_or_refuses_it) {
  EXPLORE(close_against_submit<0, true>);
  EXPLORE(close_against_submit<1, true>);
  EXPLORE(close_against_submit<1, true, 1>);
  EXPLORE(close_against_submit<1, false>);
  EXPLORE(reset_against_submit);
  EXPLORE(close_against_a_push_and_a_pop);
}

#ifndef BOBBIN_NO_TAKE_OUTS
TEST(the_model_finds_the_fault_when_a_step_is_taken_out) {
  const model::Scenario wake = submit_as_the_thread_goes_to_sleep<sleepy>;
  CHECK(fails_without(wake, Step::write, "IdleState::arm"));
  CHECK(fails_without(submit_twice_with_no_wait, Step::ordering, "IdleState::needs_wake"));
  CHECK(fails_without(wake, Step::write, "Signal::raise"));
  CHECK(fails_without(wake, Step::unpark, ""));
  CHECK(fails_without(wake, Step::ordering, "Shard::push"));
  CHECK(fails_without(submit_twice_with_no_wait, Step::ordering, "Shard::empty"));
  CHECK(fails_without(wake, Step::ordering, "Lease::exchange"));
  CHECK(fails_without(wake, Step::ordering, "Pool::mark_done"));
  CHECK(fails_without(a_spinner_that_finds_a_task_wakes_the_next_thread<true>, Step::write,
                      "IdleState::request_dispatch"));
  CHECK(fails_without(a_completion_wakes_its_reader, Step::write, "MpscQueue::arm"));
  CHECK(fails_without(a_completion_wakes_its_reader, Step::ordering, "MpscQueue::push"));
  CHECK(fails_without(a_completion_wakes_its_reader, Step::ordering, "MpscQueue::take"));
  CHECK(fails_without(two_threads_take_each_task_once, Step::write, "Shard::claim"));
  CHECK(fails_without(a_task_sees_what_its_submitter_wrote<false>, Step::ordering,
                      "Shard::find_end"));
  CHECK(fails_without(a_lease_does_not_overtake_a_task_that_is_being_moved, Step::write,
                      "Pool::raise_top_priority"));
  CHECK(fails_without(a_lease_does_not_overtake_a_task_that_is_being_moved, Step::ordering,
                      "Shard::drain"));
  CHECK(fails_without(a_snapshot_waits_for_a_task_under_a_lease, Step::write, "Lease::revoke"));
  CHECK(fails_without(two_submitters_share_the_last_place, Step::write, "Injector::take_credit"));
  CHECK(fails_without(a_fork_wakes_a_thief, Step::write, "Forks::push"));
  CHECK(fails_without(a_task_sees_what_its_submitter_wrote<true>, Step::ordering, "Lock::unlock"));
  CHECK(fails_without(a_fork_wakes_a_thief, Step::write, "Pool::offer_fork"));
  CHECK(fails_without(cancel_against_start<3>, Step::write, "Task::stop("));
  CHECK(fails_without(close_against_submit<1, true>, Step::write, "Injector::shut"));
}
#endif
