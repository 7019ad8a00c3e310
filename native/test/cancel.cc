// Cancelling, by request and by a time limit.
#include "service.h"

using namespace test;

TEST_POOLS(cancelled_work_never_starts_wherever_it_waits) {
  bobbin::pool pool(paused(threads));
  const Job first(pool, {.key = 1});
  for (const JobOptions &job_options : {JobOptions{},
                                        {.priority = 5},
                                        {.parts = 3},
                                        {.parts = -9},
                                        {.delay = kHour},
                                        {.every = 1},
                                        {.key = 1}}) {
    const Job job(pool, job_options);
    job.cancel();
    CHECK_EQ(job.wait(), BOBBIN_CANCELLED);
    CHECK_EQ(job.runs.load(), 0);
    CHECK_EQ(pool.counts().queued, 1U);
  }
  pool.unpause();
  CHECK_EQ(first.wait(), BOBBIN_OK);
  first.cancel();
  CHECK_EQ(first.wait(), BOBBIN_OK);
  CHECK_EQ(stats_of(pool).cancelled, 9U);
}

TEST_FROM(1, running_work_is_asked_and_starts_no_more_parts) {
  for (const bool all : {false, true}) {
    bobbin::pool pool(threads);
    const Job job(pool, {.parts = threads + 5}, [&] { until([&] { return pool.cancelled(); }); });
    until([&] { return job.runs == threads; });
    uint64_t count = 0;
    CHECK_EQ(all ? bobbin_cancel_all(pool.handle(), &count) : bobbin_future_cancel(job.future),
             BOBBIN_OK);
    CHECK_EQ(count, all ? threads + 5 : 0);
    CHECK_EQ(job.wait(), BOBBIN_CANCELLED);
    CHECK_EQ(job.runs.load(), threads);
    CHECK_EQ(stats_of(pool).cancelled, threads + 5);
    CHECK_EQ(Job(pool, {}, [&] { CHECK(!pool.cancelled()); }).wait(), BOBBIN_OK);
  }
}

TEST_POOLS(a_timeout_tells_a_task_and_counts_from_its_start) {
  bobbin::pool pool(paused(threads));
  const Job job(pool, {.timeout = 2}, [&] { until([&] { return pool.cancelled(); }); });
  CHECK_EQ(Job(pool, {.queue_timeout = 5}).wait(), BOBBIN_TIMEOUT);
  const Stopwatch watch;
  pool.unpause();
  CHECK_EQ(job.wait(), BOBBIN_TIMEOUT);
  CHECK(watch.ms() >= 2);
  CHECK_EQ(job.runs.load(), 1);
  CHECK_EQ(stats_of(pool).timed_out, 2U);
}

TEST(a_queue_timeout_ends_when_the_task_starts) {
  bobbin::pool pool(options(0));
  const auto outlast = [&] { CHECK_EQ(Job(pool, {.queue_timeout = 5}).await(), BOBBIN_TIMEOUT); };
  const Job job({.queue_timeout = 2}, outlast);
  CHECK_EQ(bobbin_run(pool.handle(), &job.work), BOBBIN_OK);
}

TEST_POOLS(cancelling_the_first_of_a_key_lets_the_next_start) {
  bobbin::pool pool(options(threads));
  const Job first(pool, {.delay = kHour, .key = 3});
  const Job second(pool, {.key = 3});
  const std::jthread canceller([&] { first.cancel(); });
  CHECK_EQ(second.wait(), BOBBIN_OK);
}

TEST(a_future_can_be_cancelled_after_its_pool_has_gone) {
  Job job({.delay = 1});
  {
    bobbin::pool pool(elastic(0, 2));
    CHECK_EQ(job.submit(pool), BOBBIN_OK);
  }
  job.cancel();
  CHECK_EQ(job.wait(), BOBBIN_OK);
}

TEST(the_controls_refuse_what_is_missing) {
  bobbin::pool pool(1);
  bobbin_stats unsized{};
  for (const int status :
       {bobbin_future_cancel(nullptr), bobbin_cancel_all(nullptr, nullptr),
        bobbin_wait_snapshot(nullptr), bobbin_stop_repeating(pool.handle()),
        bobbin_broadcast(pool.handle(), nullptr, nullptr),
        bobbin_submit_blocking(pool.handle(), nullptr, nullptr), Job().submit_within(pool, -1),
        bobbin_pool_stats(pool.handle(), nullptr), bobbin_pool_stats(pool.handle(), &unsized),
        bobbin_pool_tasks(pool.handle(), nullptr, nullptr)}) {
    CHECK_EQ(status, BOBBIN_INVALID_ARGUMENT);
  }
  CHECK(!pool.cancelled());
}
