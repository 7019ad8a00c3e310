// Blocking, helping and deadlocks.
#include <array>
#include <functional>

#include "harness.h"

using namespace test;
using std::chrono::hours;
using std::chrono::milliseconds;

TEST_POOLS(a_task_cannot_wait_for_its_own_pool) {
  bobbin::pool pool(options(threads));
  bobbin::pool other(1);
  auto statuses = pool.submit_task([&] {
    bobbin_pool *own = pool.handle();
    return Steps{
        bobbin_wait(own),          bobbin_wait_for(own, 1),  bobbin_pool_reset(own, nullptr),
        bobbin_pool_close(own, 1), bobbin_pool_destroy(own), bobbin_wait(other.handle())};
  });
  Steps wanted(5, BOBBIN_DEADLOCK);
  wanted.push_back(BOBBIN_OK);
  CHECK_EQ(statuses.get(), wanted);
  CHECK_EQ(pool.submit_task([] { return 1; }).get(), 1);
}

TEST_POOLS(tasks_that_block_on_each_other_get_a_deadlock_error) {
  for (const int size : {1, 2, 3}) {
    for (int round = 0; round < 50; round++) {
      bobbin::pool pool(paused(threads));
      std::vector<bobbin::future<void>> cycle(size);
      Countdown all_running(threads >= size ? size : 0);
      std::atomic<int> deadlocks{0};
      for (int i = 0; i < size; i++) {
        cycle[i] = pool.submit_task([&, i] {
          if (threads >= size) all_running.arrive_and_wait();
          deadlocks += status_of([&] { cycle[(i + 1) % size].wait(); }) == BOBBIN_DEADLOCK ? 1 : 0;
        });
      }
      pool.unpause();
      settle(pool);
      CHECK_EQ(deadlocks.load(), 1);
    }
  }
}

TEST(a_cycle_across_two_pools_is_found) {
  bobbin::pool left(1);
  bobbin::pool right(1);
  Countdown both(2);
  std::atomic<int> deadlocks{0};
  for (const auto &pair : {std::pair{&left, &right}, std::pair{&right, &left}}) {
    pair.first->detach_task([&, other = pair.second] {
      both.arrive_and_wait();
      deadlocks += bobbin_wait(other->handle()) == BOBBIN_DEADLOCK ? 1 : 0;
    });
  }
  settle(left);
  settle(right);
  CHECK_EQ(deadlocks.load(), 1);
}

// The parent cannot leave its loop, so the block must get the error, whichever blocks last.
TEST_FROM(2, a_block_that_waits_for_its_parent_gets_the_error) {
  bobbin::pool pool(options(threads));
  for (int round = 0; round < 200; round++) {
    Countdown apart(2);
    std::atomic<int> status{BOBBIN_OK};
    bobbin::future<void> parent;
    pool.pause();
    parent = pool.submit_task([&] {
      const int32_t own = pool.thread_index();
      const auto block = [&](int64_t, int64_t) {
        apart.arrive_and_wait();
        if (pool.thread_index() != own) status = status_of([&] { parent.wait(); });
      };
      pool.run_blocks(0, 2, block, 2);
    });
    pool.unpause();
    settle(pool);
    CHECK_EQ(status.load(), BOBBIN_DEADLOCK);
  }
}

TEST_POOLS(more_parents_than_threads_each_wait_for_a_child) {
  bobbin::pool pool(options(threads));
  std::atomic<int64_t> sum{0};
  pool.detach_sequence(0, 200,
                       [&](int64_t i) { sum += pool.submit_task([i] { return i; }).get(); });
  settle(pool);
  CHECK_EQ(sum.load(), 199 * 100);
}

namespace {

struct Chain {
  bobbin_pool *pool = nullptr;
  int left = 0;
  int status = BOBBIN_OK;
};

void descend(void *user, int64_t /*begin*/, int64_t /*end*/) {
  auto &chain = *static_cast<Chain *>(user);
  if (--chain.left == 0) return;
  if (const int status = bobbin_run_blocks(chain.pool, 0, 1, 1, descend, user))
    chain.status = status;
}

}  // namespace

TEST_POOLS(a_chain_of_blocking_waits_ends_before_the_stack_does) {
  bobbin::pool pool(options(threads));
  Chain deep{pool.handle(), BOBBIN_TEST_CHAIN};
  pool.detach_task([&] { descend(&deep, 0, 1); });
  settle(pool);
  CHECK_EQ(deep.left, 0);

  Chain endless{pool.handle(), INT32_MAX};
  pool.detach_task([&] { descend(&endless, 0, 1); });
  settle(pool);
  CHECK_EQ(endless.status, BOBBIN_LIMIT);
}

TEST(a_waiter_runs_what_it_waits_for_and_nothing_else) {
  bobbin::pool pool(options(0));
  Trail trail;
  pool.detach_task([&] { trail.add(1); }, BOBBIN_PRIORITY_HIGHEST);
  auto wanted = pool.submit_sequence(2, 4, [&](int64_t i) { trail.add(i); });
  CHECK(!wanted.wait_for(milliseconds(1)));
  CHECK(!pool.wait_for(milliseconds(1)));
  wanted.get();
  CHECK_EQ(trail.steps(), Steps{2, 3});
  pool.wait();
  CHECK_EQ(trail.steps(), Steps{2, 3, 1});
}

TEST_POOLS(callers_help_one_at_a_time_in_the_extra_slot) {
  bobbin::pool pool(options(threads));
  Countdown busy(threads);
  Countdown release(1);
  pool.detach_sequence(0, threads, [&](int64_t) {
    busy.count_down();
    release.wait();
  });
  busy.wait();
  int unguarded = 0;
  {
    std::array<std::jthread, 4> callers;
    for (auto &caller : callers) {
      caller = std::jthread([&] {
        for (int i = 0; i < 500; i++) {
          auto future = pool.submit_task([&] {
            const int before = unguarded;
            std::this_thread::yield();
            unguarded = before + 1;
            return pool.thread_index();
          });
          CHECK_EQ(future.get(), threads);
        }
      });
    }
  }
  release.count_down();
  settle(pool);
  CHECK_EQ(unguarded, 2000);
  CHECK_EQ(pool.thread_index(), BOBBIN_NONE);
  CHECK(bobbin_pool_current() == nullptr);
}

TEST_POOLS(a_waiter_takes_nothing_from_a_paused_pool) {
  bobbin::pool pool(paused(threads));
  auto future = pool.submit_task([&] { return pool.counts().paused; });
  const std::jthread waiter([&] { CHECK_EQ(future.get(), 0U); });
  pool.wait();
  CHECK(!future.wait_for(milliseconds(5)));
  pool.unpause();
}

TEST_FROM(1, a_timed_wait_never_ends_early) {
  bobbin::pool pool(options(threads));
  Countdown release(1);
  auto future = pool.submit_task([&] { release.wait(); });
  for (const double ms : {0.0, 0.3, 5.0}) {
    const auto until =
        std::chrono::steady_clock::now() + std::chrono::duration<double, std::milli>(ms);
    CHECK(ms < 1 ? !future.wait_until(until) : !pool.wait_until(until));
    CHECK(std::chrono::steady_clock::now() >= until);
  }
  release.count_down();
  CHECK(future.wait_for(hours(1)));
  CHECK_EQ(bobbin_wait_for(pool.handle(), 1e300), BOBBIN_OK);
}
