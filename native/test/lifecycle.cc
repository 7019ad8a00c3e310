// Making, resetting and closing pools, with init and cleanup.
#include <algorithm>
#include <array>

#include "harness.h"

using namespace test;

namespace {

// Plain data: each slot's entry is touched only from inside that slot.
struct Hooks {
  std::array<int, 65> inits{};
  std::array<int, 65> cleanups{};
  int failing = -1;

  bobbin_pool_options on(bobbin_pool_options given) {
    given.user = this;
    given.init = [](void *user, uint32_t index) -> int {
      auto &self = *static_cast<Hooks *>(user);
      CHECK_EQ(bobbin_pool_thread_index(bobbin_pool_current()), int32_t(index));
      self.inits.at(index)++;
      return std::cmp_equal(index, self.failing) ? BOBBIN_LIMIT : BOBBIN_OK;
    };
    given.cleanup = [](void *user, uint32_t index) {
      static_cast<Hooks *>(user)->cleanups.at(index)++;
    };
    return given;
  }
};

// Returns a thread that is closing the pool, once the pool refuses work.
std::jthread begin_close(bobbin::pool &pool) {
  std::jthread closer([&] { pool.close(); });
  const auto probe = [&] { pool.run_blocks(0, 0, [](int64_t, int64_t) {}); };
  while (status_of(probe) != BOBBIN_CLOSED) std::this_thread::yield();
  return closer;
}

}  // namespace

TEST_POOLS(init_and_cleanup_bracket_the_tasks_of_each_slot) {
  Hooks hooks;
  {
    bobbin::pool pool(hooks.on(options(threads)));
    CHECK_EQ(std::ranges::count(hooks.inits, 1), threads);
    Countdown everyone(threads + 1);
    const auto block = [&](int64_t, int64_t) {
      CHECK_EQ(hooks.inits.at(pool.thread_index()), 1);
      CHECK_EQ(hooks.cleanups.at(pool.thread_index()), 0);
      everyone.arrive_and_wait();
    };
    pool.run_blocks(0, threads + 1, block, threads + 1);
  }
  CHECK_EQ(std::ranges::count(hooks.inits, 1), threads + 1);
  CHECK(hooks.cleanups == hooks.inits);
}

TEST_FROM(1, a_failed_init_fails_the_creation) {
  Hooks hooks;
  hooks.failing = threads - 1;
  CHECK_EQ(status_of([&] { const bobbin::pool pool(hooks.on(options(threads))); }), BOBBIN_KERNEL);
  CHECK_EQ(std::ranges::count(hooks.inits, 1), threads);
  CHECK_EQ(std::ranges::count(hooks.cleanups, 1), threads - 1);
}

TEST_POOLS(a_failed_init_fails_the_queue_until_the_next_reset) {
  Hooks hooks;
  hooks.failing = 0;
  bobbin::pool pool(options(0));
  auto waiting = pool.submit_task([] {});
  CHECK_EQ(status_of([&] { pool.reset(hooks.on(options(threads))); }),
           threads > 0 ? BOBBIN_KERNEL : BOBBIN_OK);
  CHECK_EQ(status_of([&] { waiting.get(); }), BOBBIN_KERNEL);
  CHECK_EQ(status_of([&] { pool.detach_task([] {}); }), BOBBIN_KERNEL);
  CHECK_EQ(hooks.inits[0], 1);
  pool.reset(options(threads));
  CHECK_EQ(pool.submit_task([] { return 1; }).get(), 1);
}

TEST_POOLS(a_reset_keeps_the_queue_and_the_pause) {
  bobbin::pool pool(paused(threads));
  std::atomic<int> ran{0};
  pool.detach_sequence(0, 10, [&](int64_t) { ran++; });
  pool.reset(3);
  const bobbin_counts counts = pool.counts();
  CHECK(counts.threads == 3 && counts.queued == 10 && counts.paused == 1 && ran == 0);
  pool.unpause();
  settle(pool);
  CHECK_EQ(ran.load(), 10);
}

TEST_POOLS(a_reset_can_pause) {
  bobbin::pool pool(options(0));
  pool.detach_task([] { CHECK(false); });
  pool.reset(paused(threads));
  pool.wait();
  CHECK(pool.counts().paused == 1 && pool.counts().queued == 1);
}

TEST_FROM(1, a_reset_waits_for_a_task_and_for_what_that_needs) {
  bobbin::pool pool(options(threads));
  Countdown running(1);
  std::atomic<int> sum{0};
  pool.detach_task([&] {
    running.count_down();
    for (int i = 0; i < 2000; i++) sum += pool.submit_task([] { return 1; }).get();
  });
  running.wait();
  pool.reset(2);
  CHECK_EQ(sum.load(), 2000);
}

TEST_POOLS(a_close_drains_the_queue_and_what_that_submits) {
  bobbin::pool pool(options(threads));
  std::atomic<int> ran{0};
  pool.detach_sequence(0, 100, [&](int64_t) { pool.detach_task([&] { ran++; }); });
  pool.close();
  CHECK_EQ(ran.load(), 100);
  pool.close();
  CHECK_EQ(status_of([&] { pool.detach_task([] {}); }), BOBBIN_CLOSED);
  CHECK_EQ(status_of([&] { pool.run_blocks(0, 0, [](int64_t, int64_t) {}); }), BOBBIN_CLOSED);
  CHECK_EQ(status_of([&] { pool.reset(1); }), BOBBIN_CLOSED);
  CHECK_EQ(pool.counts().threads, 0U);
}

TEST_POOLS(a_close_during_a_reset_drains_the_queue) {
  struct Cleanup {
    Countdown begun{1};
    Countdown may_end{1};
  } cleanup;
  bobbin_pool_options given = options(1);
  given.user = &cleanup;
  given.cleanup = [](void *user, uint32_t) {
    static_cast<Cleanup *>(user)->begun.count_down();
    static_cast<Cleanup *>(user)->may_end.wait();
  };
  bobbin::pool pool(given);
  std::atomic<int> ran{0};
  const std::jthread resetter([&] { pool.reset(options(threads)); });
  cleanup.begun.wait();  // so the reset is under way
  pool.detach_sequence(0, 100, [&](int64_t) { ran++; });
  std::jthread closer = begin_close(pool);
  CHECK_EQ(pool.counts().queued, 100U);
  cleanup.may_end.count_down();
  closer.join();
  CHECK_EQ(ran.load(), 100);
  CHECK_EQ(pool.counts().threads, 0U);
}

TEST_POOLS(a_pause_does_not_stop_a_close) {
  bobbin::pool pool(options(threads));
  Countdown release(1);
  std::atomic<int> ran{0};
  pool.detach_sequence(0, 100, [&](int64_t) {
    release.wait();
    ran++;
  });
  std::jthread closer = begin_close(pool);
  pool.pause();
  release.count_down();
  closer.join();
  CHECK_EQ(ran.load(), 100);
}

TEST_FROM(1, a_cleanup_cannot_submit_to_a_pool_that_is_closing) {
  Trail statuses;
  bobbin_pool_options given = options(threads);
  given.user = &statuses;
  given.cleanup = [](void *user, uint32_t) {
    const auto never = [](void *) { CHECK(false); };
    static_cast<Trail *>(user)->add(bobbin_detach_task(bobbin_pool_current(), never, nullptr, 0));
  };
  bobbin::pool(given).close();
  CHECK_EQ(statuses.steps(), Steps(threads, BOBBIN_CLOSED));
}

TEST_POOLS(closing_a_paused_pool_cancels_its_queue_and_futures_outlive_it) {
  bobbin::future<void> future;
  {
    bobbin::pool pool(paused(threads));
    future = pool.submit_task([] { CHECK(false); });
  }
  CHECK_EQ(status_of([&] { future.get(); }), BOBBIN_CANCELLED);
}

TEST(options_of_older_and_newer_releases_are_read) {
  struct Newer {
    bobbin_pool_options known = options(2);
    int64_t unknown = 0;
  } newer;
  const auto create = [&] {
    return status_of([&] { CHECK_EQ(bobbin::pool(newer.known).counts().threads, 2U); });
  };
  newer.known.size = sizeof newer;
  CHECK_EQ(create(), BOBBIN_OK);
  newer.unknown = 1;
  CHECK_EQ(create(), BOBBIN_INVALID_ARGUMENT);
  newer.known.spin = -7;
  newer.known.size = offsetof(bobbin_pool_options, spin);
  CHECK_EQ(create(), BOBBIN_OK);
  newer.known.size = sizeof newer.known;
  CHECK_EQ(create(), BOBBIN_INVALID_ARGUMENT);
  newer.known.size = 0;
  CHECK_EQ(create(), BOBBIN_INVALID_ARGUMENT);
  CHECK_EQ(status_of([] { const bobbin::pool pool(1025); }), BOBBIN_INVALID_ARGUMENT);
}

TEST(structs_of_an_older_release_are_not_written_past_their_size) {
  bobbin::pool pool(paused(1));
  pool.detach_task([] {});
  bobbin_counts counts{offsetof(bobbin_counts, running), 7, 7, 7, 7, 0};
  CHECK_EQ(bobbin_pool_counts(pool.handle(), &counts), BOBBIN_OK);
  CHECK_EQ(counts.size, offsetof(bobbin_counts, running));
  CHECK(counts.queued == 1 && counts.running == 7 && counts.threads == 7 && counts.paused == 7);
  bobbin_thread thread{offsetof(bobbin_thread, handle), 0, 7, 0};
  CHECK_EQ(bobbin_pool_thread(pool.handle(), 0, &thread), BOBBIN_OK);
  CHECK(thread.id != 0 && thread.handle == 7);
  counts.size = 0;
  CHECK_EQ(bobbin_pool_counts(pool.handle(), &counts), BOBBIN_INVALID_ARGUMENT);
}
