// The user's allocator.
#include <deque>

#include "service.h"

using namespace test;

TEST_POOLS(a_warm_pool_allocates_nothing_and_frees_everything) {
  Heap heap;
  {
    bobbin::pool pool(heap.on(options(threads)));
    std::atomic<int> ran{0};
    int warm = 0;
    for (int round = 0; round < 20; round++) {
      pool.pause();
      for (int i = 0; i < 3000; i++) {
        bobbin_future *future = nullptr;
        CHECK_EQ(bobbin_submit_task(pool.handle(), count, &ran, i % 3, i % 2 ? &future : nullptr),
                 BOBBIN_OK);
        bobbin_future_release(future);
      }
      pool.unpause();
      pool.run_blocks(0, 100, [](int64_t, int64_t) {});
      pool.wait();
      if (round == 0) warm = heap.allocations;
    }
    CHECK(warm > 0);
    CHECK_EQ(heap.allocations.load(), warm);
    CHECK_EQ(ran.load(), 60'000);
    pool.reset(1);
  }
  CHECK_EQ(heap.bytes.load(), 0);
}

TEST_POOLS(each_allocation_can_fail) {
  for (int failing = 0;; failing++) {
    Heap heap;
    heap.failing = failing;
    const int status = status_of([&] {
      bobbin::pool pool(heap.on(options(threads)));
      const int first = status_of([&] { pool.detach_task([] {}, 7); });
      const int second = status_of([&] { pool.reset(options(threads)); });
      if (second != BOBBIN_OK) pool.reset(options(threads));
      CHECK_EQ(pool.submit_task([] { return 1; }, 7).get(), 1);
      if (first + second != BOBBIN_OK) throw bobbin::error(first + second);
    });
    CHECK_EQ(heap.bytes.load(), 0);
    CHECK_EQ(status, heap.allocations > failing ? BOBBIN_LIMIT : BOBBIN_OK);
    if (status == BOBBIN_OK) break;
  }
}

TEST_POOLS(options_allocate_nothing_once_warm) {
  Heap heap;
  bobbin::pool pool(heap.on(with(options(threads), &bobbin_pool_options::aging, 1)));
  stats_of(pool);
  int warm = 0;
  for (int round = 0; round < 5; round++) {
    pool.pause();
    std::deque<Job> jobs;
    for (int i = 0; i < 200; i++) {
      jobs.emplace_back(pool, JobOptions{.delay = 0.1, .timeout = kHour, .key = i + 1U});
      jobs.emplace_back(pool, JobOptions{.queue_timeout = kHour, .thread = std::min(i, threads)});
    }
    pool.unpause();
    pool.wait();
    if (round == 0) warm = heap.allocations;
  }
  CHECK_EQ(heap.allocations.load(), warm);
}

TEST(each_allocation_of_a_service_control_can_fail) {
  for (int failing = 0;; failing++) {
    Heap heap;
    int failures = 0;
    {
      bobbin::pool pool(heap.on(options(1)));
      heap.failing = heap.allocations + failing;
      Job job({.delay = 0.1, .key = 2, .label = "label", .priority = 7});
      bobbin_stats stats{};
      stats.size = sizeof stats;
      for (const Job::Body &step : std::vector<Job::Body>{
               [&] { pool.resize(3); },
               [&] { bobbin::detail::check(bobbin_pool_stats(pool.handle(), &stats)); },
               [&] { bobbin::detail::check(job.submit(pool)); }}) {
        const int status = status_of(step);
        if (status == BOBBIN_OK) continue;
        CHECK_EQ(status, BOBBIN_LIMIT);
        failures++;
        step();
      }
      CHECK_EQ(job.wait(), BOBBIN_OK);
    }
    CHECK_EQ(heap.bytes.load(), 0);
    CHECK_EQ(failures, heap.allocations > heap.failing ? 1 : 0);
    if (failures == 0) break;
  }
}
