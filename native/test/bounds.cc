// The bound on the queue.
#include <deque>

#include "service.h"

using namespace test;

namespace {

bobbin_pool_options bounded(int threads, int64_t most) {
  return with(options(threads), &bobbin_pool_options::max_queued, most);
}

}  // namespace

TEST_POOLS(a_queue_takes_its_bound_and_a_task_for_each_free_thread) {
  for (const int most : {0, 1, 3}) {
    bobbin::pool pool(bounded(threads, most ? most : BOBBIN_NONE));
    Countdown release(1);
    std::deque<Job> jobs;
    while (jobs.emplace_back(JobOptions{}, [&] { release.wait(); }).submit(pool) == BOBBIN_OK) {
    }
    CHECK_EQ(jobs.size() - 1, threads + most);
    CHECK_EQ(Job().submit(pool), BOBBIN_QUEUE_FULL);
    CHECK_EQ(stats_of(pool).refused, 2U);
    release.count_down();
    pool.wait();
    CHECK_EQ(jobs.back().releases.load(), 0);
  }
}

TEST_POOLS(a_full_queue_takes_a_run_and_the_pools_own_tasks) {
  bobbin::pool pool(bounded(threads, 1));
  const Gate gate(pool, threads);
  const Job filler(pool, {.delay = kHour});
  Job parent({}, [&] { CHECK_EQ(Job(pool, {}).wait(), BOBBIN_OK); });
  CHECK_EQ(parent.submit(pool), BOBBIN_QUEUE_FULL);
  CHECK_EQ(bobbin_run(pool.handle(), &parent.work), BOBBIN_OK);
}

TEST_POOLS(the_caller_runs_what_it_can_of_the_excess) {
  bobbin::pool pool(with(bounded(threads, 1), &bobbin_pool_options::when_full, BOBBIN_FULL_CALLER));
  const Gate gate(pool, threads);
  const Job filler(pool, {});
  const Job job({.parts = 3}, [&] { CHECK_EQ(pool.thread_index(), threads); });
  CHECK_EQ(bobbin_submit(pool.handle(), &job.work, nullptr), BOBBIN_OK);
  CHECK_EQ(Steps({job.runs, job.releases, filler.runs}), Steps{3, 1, 0});
  CHECK_EQ(Job({.delay = 1}).submit(pool), BOBBIN_QUEUE_FULL);
  CHECK_EQ(Job({.key = 1}).submit(pool), BOBBIN_QUEUE_FULL);
  pool.pause();
  CHECK_EQ(Job().submit(pool), BOBBIN_QUEUE_FULL);
}

TEST_POOLS(blocked_producers_all_get_their_turn) {
  for (const JobOptions &job_options : {JobOptions{}, {.key = 1}, {.delay = 0.1}}) {
    bobbin::pool pool(bounded(threads, 1));
    Job job(job_options);
    const auto produce = [&] {
      for (int i = 0; i < 50; i++)
        CHECK_EQ(bobbin_submit_blocking(pool.handle(), &job.work, nullptr), BOBBIN_OK);
    };
    {
      const std::jthread a(produce);
      const std::jthread b(produce);
    }
    pool.wait();
    CHECK_EQ(Steps({job.runs, job.releases}), Steps{100, 100});
    CHECK_EQ(stats_of(pool).refused, 0U);
  }
}

TEST_FROM(2, a_deadline_holds_though_threads_are_free_for_other_work) {
  bobbin::pool pool(bounded(threads, 1));
  const Gate gate(pool, 1, {.thread = BOBBIN_INDEX(0)});
  const Job filler(pool, {.delay = kHour, .key = 1});
  for (const JobOptions &job_options :
       {JobOptions{.delay = 1}, {.key = 1}, {.thread = BOBBIN_INDEX(0)}}) {
    const Stopwatch watch;
    CHECK_EQ(Job(job_options).submit_within(pool, 2), BOBBIN_TIMEOUT);
    CHECK(watch.ms() >= 2);
  }
  CHECK_EQ(Job().submit_within(pool, 0), BOBBIN_OK);
  CHECK_EQ(stats_of(pool).refused, 3U);
}

TEST_POOLS(work_that_can_never_have_room_does_not_wait_for_it) {
  bobbin::pool pool(bounded(threads, BOBBIN_NONE));
  CHECK_EQ(Job({.delay = 1}).submit_blocking(pool), BOBBIN_QUEUE_FULL);
  CHECK_EQ(Job().submit_blocking(pool), threads ? BOBBIN_OK : BOBBIN_QUEUE_FULL);
}

TEST_POOLS(a_close_turns_a_blocked_producer_away) {
  bobbin::pool pool(with(bounded(threads, 1), &bobbin_pool_options::paused, 1));
  const Job filler(pool, {});
  const std::jthread closer([&] { pool.close(); });
  CHECK_EQ(Job().submit_blocking(pool), BOBBIN_CLOSED);
}
