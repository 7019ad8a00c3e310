// Delays, repeats, keys, pinning, order and snapshots.
#include <array>
#include <cmath>
#include <deque>

#include "service.h"

using namespace test;

TEST(invalid_options_are_refused) {
  bobbin::pool pool(2);
  for (const JobOptions &job_options : {JobOptions{.delay = -1},
                                        {.every = NAN},
                                        {.timeout = -1},
                                        {.queue_timeout = NAN},
                                        {.thread = -1},
                                        {.thread = BOBBIN_INDEX(2)},
                                        {.thread = 65536},
                                        {.every = 1, .parts = 2},
                                        {.key = 1, .thread = BOBBIN_INDEX(0)}}) {
    Job job(job_options);
    CHECK_EQ(job.submit(pool), BOBBIN_INVALID_ARGUMENT);
    CHECK_EQ(bobbin_run(pool.handle(), &job.work), BOBBIN_INVALID_ARGUMENT);
    CHECK_EQ(job.releases.load(), 0);
  }
  CHECK_EQ(Job(pool, {.timeout = INFINITY, .queue_timeout = INFINITY}).wait(), BOBBIN_OK);
}

TEST_POOLS(every_kind_of_wait_outlasts_a_delay) {
  for (int (*wait)(bobbin_pool *) : {bobbin_wait, bobbin_wait_snapshot, +[](bobbin_pool *pool) {
                                       return bobbin_pool_close(pool, 1);
                                     }}) {
    bobbin::pool pool(options(threads));
    const Stopwatch watch;
    const Job job(pool, {.delay = 3}, [&] { CHECK(watch.ms() >= 3); });
    CHECK_EQ(wait(pool.handle()), BOBBIN_OK);
    CHECK_EQ(job.runs.load(), 1);
  }
}

TEST(a_close_that_overtakes_a_reset_still_runs_a_delayed_task) {
  bobbin_pool_options given = options(1);
  Countdown retiring(1);
  given.user = &retiring;
  given.cleanup = [](void *user, uint32_t) {
    static_cast<Countdown *>(user)->count_down();
    until([] { return bobbin_pool_resize(bobbin_pool_current(), 1, 1, 0) == BOBBIN_CLOSED; });
  };
  bobbin::pool pool(given);
  const Job job(pool, {.delay = 100});
  const std::jthread closer([&] {
    retiring.wait();
    pool.close();
  });
  pool.reset(elastic(1, 2));
  CHECK_EQ(job.await(), BOBBIN_OK);
}

TEST_POOLS(a_repeat_keeps_its_period_until_it_stops_itself) {
  bobbin::pool pool(options(threads));
  const Stopwatch watch;
  int runs = 0;
  const Job job(pool, {.every = 2}, [&] {
    CHECK(watch.ms() >= 2 * runs);
    if (++runs == 4) CHECK_EQ(bobbin_stop_repeating(pool.handle()), BOBBIN_OK);
  });
  CHECK_EQ(job.wait(), BOBBIN_OK);
  CHECK_EQ(runs, 4);
}

TEST_POOLS(waits_ignore_a_repeat_to_come_and_purge_and_close_end_it) {
  for (const bool purge : {false, true}) {
    bobbin::pool pool(options(threads));
    const Job job(pool, {.every = kHour, .key = 1});
    CHECK_EQ(Job(pool, {.key = 1}).wait(), BOBBIN_OK);
    pool.wait();
    CHECK_EQ(bobbin_wait_snapshot(pool.handle()), BOBBIN_OK);
    CHECK_EQ(pool.counts().queued, 0U);
    purge ? CHECK_EQ(pool.purge(), 0U) : pool.close();
    CHECK_EQ(job.wait(), BOBBIN_CANCELLED);
    CHECK_EQ(job.runs.load(), 1);
  }
}

TEST_FROM(2, a_pause_lets_by_every_run_of_an_awaited_repeat) {
  bobbin::pool pool(threads);
  const Job parent(pool, {.thread = BOBBIN_INDEX(0)}, [&] {
    pool.pause();
    int runs = 0;
    const Job child(pool, {.every = 1, .thread = BOBBIN_INDEX(1)}, [&] {
      if (++runs == 3) bobbin_stop_repeating(pool.handle());
    });
    CHECK_EQ(child.wait(), BOBBIN_OK);
  });
  CHECK_EQ(parent.await(), BOBBIN_OK);
}

// There are more keys than their table starts with.
TEST_POOLS(a_key_runs_in_order_on_one_thread_whatever_the_priorities) {
  constexpr int kKeys = 150;
  bobbin::pool pool(paused(threads));
  std::array<Steps, kKeys> seen;
  std::deque<Job> jobs;
  for (int i = 0; i < kKeys * 3; i++) {
    const int key = i % kKeys;
    jobs.emplace_back(pool, JobOptions{.key = key + 1U, .priority = i, .parts = 2}, [&, i, key] {
      seen[key].push_back(i / kKeys);
      CHECK_EQ(pool.thread_index(), threads ? (key + 1) % threads : 0);
    });
  }
  pool.unpause();
  pool.wait();
  for (const Steps &steps : seen) CHECK_EQ(steps, Steps{0, 0, 1, 1, 2, 2});
}

TEST_POOLS(waiting_for_a_child_of_the_same_key_is_a_deadlock_error) {
  bobbin::pool pool(options(threads));
  const Job parent(pool, {.key = 9}, [&] {
    CHECK_EQ(Job(pool, {.key = 9}).wait(), BOBBIN_DEADLOCK);
    const Job child({.key = 9});
    CHECK_EQ(bobbin_run(pool.handle(), &child.work), BOBBIN_DEADLOCK);
    CHECK_EQ(child.releases.load(), 1);
  });
  CHECK_EQ(parent.wait(), BOBBIN_OK);
}

TEST_FROM(2, two_threads_that_wait_for_each_other_get_a_deadlock_error) {
  bobbin::pool pool(threads);
  Countdown both(2);
  std::atomic<int> errors{0};
  const auto cross = [&] {
    both.arrive_and_wait();
    errors +=
        Job(pool, {.thread = BOBBIN_INDEX(1 - pool.thread_index())}).wait() == BOBBIN_DEADLOCK;
  };
  const Job a(pool, {.thread = BOBBIN_INDEX(0)}, cross);
  const Job b(pool, {.thread = BOBBIN_INDEX(1)}, cross);
  pool.wait();
  CHECK_EQ(errors.load(), 1);
}

TEST(a_deadlock_is_found_between_two_parts_of_a_keyed_range) {
  bobbin::pool pool(2);
  std::atomic<int> errors{0};
  const auto wait_for = [&](const JobOptions &job_options) {
    errors += Job(pool, job_options).wait() == BOBBIN_DEADLOCK;
  };
  Gate range(pool, 1, {.key = 1, .parts = 2});
  const Job a(pool, {.thread = BOBBIN_INDEX(0)}, [&] { wait_for({.key = 1}); });
  const Job b(pool, {.thread = BOBBIN_INDEX(1), .priority = 1},
              [&] { wait_for({.thread = BOBBIN_INDEX(0)}); });
  until([&] { return a.runs == 1; });
  CHECK_EQ(bobbin_future_wait_for(a.future, 20), BOBBIN_TIMEOUT);
  range.open();
  pool.wait();
  CHECK(errors > 0);
}

TEST_FROM(2, a_pinned_task_wakes_its_thread_and_holds_up_no_other) {
  bobbin::pool pool(threads);
  Gate gate(pool, 1, {.thread = BOBBIN_INDEX(0)});
  const Job stuck(pool, {.thread = BOBBIN_INDEX(0)});
  for (int i = 0; i < 300; i++) {
    const int thread = 1 + (i % (threads - 1));
    const auto check = [&] { CHECK_EQ(pool.thread_index(), thread); };
    CHECK_EQ(Job(pool, {.thread = BOBBIN_INDEX(thread)}, check).wait(), BOBBIN_OK);
    CHECK_EQ(Job(pool, {}).await(), BOBBIN_OK);
  }
  CHECK_EQ(stuck.runs.load(), 0);
  gate.open();
  CHECK_EQ(stuck.wait(), BOBBIN_OK);
}

TEST_POOLS(a_broadcast_runs_once_on_each_thread_from_outside_or_inside) {
  bobbin::pool pool(options(threads));
  std::vector<int> runs(threads);
  const auto broadcast = [&] {
    const auto mark = [](void *user) {
      static_cast<int *>(user)[bobbin_pool_thread_index(bobbin_pool_current())]++;
    };
    return bobbin_broadcast(pool.handle(), mark, runs.data());
  };
  CHECK_EQ(broadcast(), BOBBIN_OK);
  CHECK_EQ(pool.submit_task(broadcast).get(), BOBBIN_OK);
  CHECK_EQ(runs, std::vector<int>(threads, 2));
  pool.close();
  CHECK_EQ(broadcast(), BOBBIN_CLOSED);
}

TEST(lifo_starts_the_newest_of_a_priority_first) {
  bobbin::pool pool(with(options(0), &bobbin_pool_options::lifo, 1));
  Trail trail;
  for (int i = 0; i < 5; i++) pool.detach_task([&, i] { trail.add(i); }, i % 2);
  pool.wait();
  CHECK_EQ(trail.steps(), Steps{3, 1, 4, 2, 0});
}

TEST_POOLS(aging_gets_a_task_past_a_stream_of_urgent_work) {
  bobbin::pool pool(with(paused(threads), &bobbin_pool_options::aging, 2));
  const Job low(pool, {.priority = -5});
  const std::function<void()> urgent = [&] {
    if (low.runs == 0) pool.detach_task(urgent, 5);
  };
  for (int i = 0; i < threads + 2; i++) pool.detach_task(urgent, 5);
  pool.unpause();
  pool.wait();
  CHECK_EQ(low.runs.load(), 1);
}

TEST_POOLS(a_snapshot_ends_though_the_pool_is_never_idle) {
  bobbin::pool pool(options(threads));
  std::atomic<bool> stop{false};
  const std::function<void()> relay = [&] {
    if (!stop) pool.detach_task(relay);
  };
  pool.detach_task(relay);
  const Job earlier(pool, {.delay = 2},
                    [&] { CHECK_EQ(bobbin_wait_snapshot(pool.handle()), BOBBIN_DEADLOCK); });
  CHECK_EQ(bobbin_wait_snapshot(pool.handle()), BOBBIN_OK);
  CHECK_EQ(earlier.runs.load(), 1);
  stop = true;
  pool.wait();
}
