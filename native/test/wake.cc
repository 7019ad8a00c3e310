// No wake-up is lost, and a thread that is awake needs no pool lock.
#include <deque>

#include "service.h"

using namespace test;

// The submitter's delay sweeps across the moment at which the thread stops spinning and sleeps.
TEST_FROM(1, a_task_that_arrives_as_the_last_thread_sleeps_is_run) {
  for (const double spin : {double{BOBBIN_NONE}, 0.0005}) {
    bobbin_pool_options given = options(threads);
    given.spin = spin;
    const bobbin::pool pool(given);
    std::atomic<int> ran{0};
    for (int i = 0; i < 50'000; i++) {
      CHECK_EQ(bobbin_detach_task(pool.handle(), count, &ran, i % 16 == 0 ? 1 : 0), BOBBIN_OK);
      for (int looks = 0; ran.load() == i; looks++) {
        if (looks > 20'000) std::this_thread::yield();
      }
      for (int delay = i % 1024; delay > 0; delay--) CHECK_EQ(ran.load(), i + 1);
    }
  }
}

TEST_FROM(1, n_tasks_wake_n_threads) {
  bobbin::pool pool(options(threads));
  for (int round = 0; round < 200; round++) {
    Countdown all(threads);
    std::vector<int> uses(threads);
    const auto meet = [&] {
      uses.at(pool.thread_index())++;
      all.arrive_and_wait();
    };
    if (round % 4 == 3) pool.pause();
    if (round % 4 == 0) {
      pool.detach_sequence(0, threads, [&](int64_t) { meet(); });
    } else {
      for (int i = 0; i < threads; i++) pool.detach_task(meet, round % 4 == 1 ? i % 3 : 0);
    }
    pool.unpause();
    settle(pool);
    CHECK_EQ(uses, std::vector<int>(threads, 1));
  }
}

TEST_POOLS(every_outside_waiter_is_released) {
  bobbin::pool pool(options(threads));
  for (int round = 0; round < 50; round++) {
    constexpr int kWaiters = 8;
    Countdown waiting(kWaiters);
    std::atomic<bool> ran{false};
    auto future = pool.submit_task([&] {
      waiting.wait();
      ran = true;
    });
    std::vector<std::jthread> waiters;
    waiters.reserve(kWaiters);
    for (int i = 0; i < kWaiters; i++) {
      waiters.emplace_back([&, i] {
        waiting.count_down();
        if (i % 4 == 0) pool.wait();
        if (i % 4 == 1) future.wait();
        if (i % 4 == 2) CHECK(pool.wait_for(std::chrono::hours(1)));
        if (i % 4 == 3) CHECK(future.wait_for(std::chrono::hours(1)));
        CHECK(ran);
      });
    }
  }
}

TEST_POOLS(many_threads_submit_and_wait_at_once) {
  bobbin::pool pool(options(threads));
  std::atomic<int> ran{0};
  {
    std::vector<std::jthread> callers;
    callers.reserve(4);
    for (int caller = 0; caller < 4; caller++) {
      callers.emplace_back([&] {
        for (int i = 0; i < 2000; i++) {
          pool.detach_task([&] { ran++; });
          pool.run_blocks(0, 3, [&](int64_t, int64_t) { ran++; }, 3);
          CHECK_EQ(pool.submit_task([i] { return i; }).get(), i);
          if (i % 16 == 0) pool.wait();
        }
        pool.wait();
      });
    }
  }
  CHECK_EQ(ran.load(), 4 * 2000 * 4);
}

// The pool calls its allocator under its lock, so one that blocks keeps the lock taken.
TEST(tasks_of_any_priority_are_submitted_run_and_ended_without_the_pool_lock) {
  struct Blocker : Heap {
    std::atomic<bool> blocks{false};
    Countdown blocked{1};
    Countdown release{1};
  } heap;
  heap.allocator.allocate = [](void *user, size_t size, size_t alignment) {
    auto &self = *static_cast<Blocker *>(static_cast<Heap *>(user));
    if (self.blocks.exchange(false)) {
      self.blocked.count_down();
      self.release.wait();
    }
    return operator new(size, std::align_val_t{alignment});
  };
  bobbin::pool pool(heap.on(options(1)));
  for (int priority = 0; priority < 8; priority++) pool.detach_task([] {}, priority);
  settle(pool);
  Countdown submitted(1);
  Countdown go(1);
  const Job woken(pool, {}, [&] { submitted.wait(); });  // waking the thread does take the lock
  const Job leased(pool, {}, [&] { go.wait(); });
  submitted.count_down();
  until([&] { return leased.runs == 1; });

  heap.blocks = true;
  const std::jthread holder([&] { const Group group(pool); });
  heap.blocked.wait();
  std::deque<Job> jobs;
  for (int i = 0; i < 1000; i++) jobs.emplace_back(pool, JobOptions{.priority = i % 8});
  go.count_down();
  for (const Job &job : jobs) until([&] { return job.releases == 1; });
  heap.release.count_down();
}
