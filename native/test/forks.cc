// Fork and join.
#include "service.h"

using namespace test;

namespace {

int fibonacci(bobbin::pool &pool, int n) {
  if (n < 2) return n;
  int a = 0;
  int b = 0;
  pool.invoke([&] { a = fibonacci(pool, n - 1); }, [&] { b = fibonacci(pool, n - 2); });
  return a + b;
}

// Its leaves all run at once, so each second half must be stolen.
void spread(bobbin::pool &pool, int leaves, const std::function<void()> &leaf) {
  if (leaves == 1) {
    leaf();
  } else {
    pool.invoke([&] { spread(pool, leaves / 2, leaf); },
                [&] { spread(pool, leaves - (leaves / 2), leaf); });
  }
}

struct Descent {
  static void step(void *user) {
    auto &self = *static_cast<Descent *>(user);
    const int status = bobbin_run_both(self.pool, step, user, count, &self.seconds);
    if (status == BOBBIN_OK) {
      self.levels++;
    } else {
      self.refusal = status;
    }
  }

  bobbin_pool *pool;
  int levels = 0;
  int refusal = BOBBIN_OK;
  std::atomic<int> seconds{0};
};

}  // namespace

TEST_POOLS(fibonacci_is_right_from_outside_and_from_tasks) {
  bobbin::pool pool(options(threads));
  CHECK_EQ(fibonacci(pool, 20), 6765);
  pool.submit_sequence(0, 8, [&](int64_t) { CHECK_EQ(fibonacci(pool, 15), 610); }).get();
  pool.wait();
  CHECK_EQ(pool.counts().queued + pool.counts().running, 0U);
}

TEST_FROM(2, idle_threads_steal) {
  bobbin::pool pool(threads);
  for (int round = 0; round < 5; round++) {
    std::atomic<int> arrived{0};
    const Job job(pool, {}, [&] { spread(pool, threads, [&] { meet(arrived, threads); }); });
    CHECK_EQ(job.await(), BOBBIN_OK);
    CHECK_EQ(arrived.load(), threads);
  }
}

TEST(an_elastic_pool_grows_for_a_fork) {
  bobbin::pool pool(elastic(1, 4));
  std::atomic<int> arrived{0};
  CHECK_EQ(Job(pool, {}, [&] { spread(pool, 4, [&] { meet(arrived, 4); }); }).await(), BOBBIN_OK);
}

TEST(a_waiter_steals_only_from_what_it_waits_for) {
  bobbin::pool pool(2);
  std::atomic<int> begun{0};
  std::atomic<int> arrived{0};
  std::atomic<bool> over{false};
  std::atomic<bool> forked{false};
  const auto hold = [&] {
    forked = true;
    until([&] { return over.load(); });
  };
  const Job other(pool, {.priority = 9}, [&] {
    meet(begun, 2);
    pool.invoke(hold, [&] { CHECK(over); });
  });
  const Job awaited(pool, {}, [&] {
    meet(begun, 2);
    until([&] { return forked.load(); });
    give_way();
    spread(pool, 2, [&] { meet(arrived, 2); });
    over = true;
  });
  until([&] { return begun == 2; });
  CHECK_EQ(awaited.wait(), BOBBIN_OK);
  CHECK_EQ(other.wait(), BOBBIN_OK);
}

TEST_POOLS(a_pause_or_a_purge_loses_no_half) {
  bobbin::pool pool(options(threads));
  std::atomic<bool> over{false};
  const Job job(pool, {}, [&] {
    const std::jthread meddler([&] {
      while (!over) {
        pool.pause();
        pool.purge();
        pool.unpause();
        std::this_thread::yield();
      }
    });
    for (int i = 0; i < 10; i++) CHECK_EQ(fibonacci(pool, 16), 987);
    over = true;
  });
  CHECK_EQ(job.wait(), BOBBIN_OK);
}

TEST_FROM(2, a_paused_pool_still_steals) {
  bobbin::pool pool(threads);
  std::atomic<int> arrived{0};
  const Job job(pool, {}, [&] {
    pool.pause();
    const Job held(pool, {.priority = 9});
    spread(pool, 2, [&] { meet(arrived, 2); });
    CHECK_EQ(held.runs.load(), 0);
  });
  CHECK_EQ(job.await(), BOBBIN_OK);
}

TEST_FROM(2, a_stolen_half_hears_that_its_task_is_cancelled) {
  bobbin::pool pool(threads);
  std::atomic<int> arrived{0};
  const Job job(pool, {}, [&] {
    spread(pool, 2, [&] {
      arrived++;
      until([&] { return pool.cancelled(); });
    });
  });
  until([&] { return arrived == 2; });
  job.cancel();
  CHECK_EQ(job.await(), BOBBIN_CANCELLED);
}

TEST_POOLS(both_halves_run_and_the_first_exception_is_thrown) {
  bobbin::pool pool(options(threads));
  const auto check = [&] {
    for (const int throwing : {1, 2, 3}) {
      std::atomic<int> arrived{0};
      const auto half = [&](int which) {
        meet(arrived, threads >= 2 ? 2 : 1);
        if (throwing & which) throw bobbin::error(100 + which);
      };
      CHECK_EQ(status_of([&] { pool.invoke([&] { half(1); }, [&] { half(2); }); }),
               throwing == 2 ? 102 : 101);
      CHECK_EQ(arrived.load(), 2);
    }
  };
  check();
  pool.submit_task(check).get();
}

TEST_FROM(1, a_recursion_without_end_is_refused) {
  bobbin::pool pool(with(options(threads), &bobbin_pool_options::stack_size, 1U << 20U));
  Descent descent{pool.handle()};
  CHECK_EQ(Job(pool, {}, [&] { Descent::step(&descent); }).await(), BOBBIN_OK);
  CHECK_EQ(descent.refusal, BOBBIN_LIMIT);
  CHECK(descent.levels > 100);
  CHECK_EQ(descent.seconds.load(), descent.levels);
}

TEST_POOLS(a_task_may_fork_in_another_pool) {
  bobbin::pool pool(options(threads));
  bobbin::pool other(1);
  const auto half = [&] {
    CHECK(bobbin_pool_current() == other.handle());
    CHECK_EQ(fibonacci(other, 10), 55);
  };
  CHECK_EQ(Job(pool, {}, [&] { other.invoke(half, half); }).wait(), BOBBIN_OK);
}

TEST(a_fork_needs_both_halves_and_an_open_pool) {
  bobbin::pool pool(1);
  std::atomic<int> ran{0};
  CHECK_EQ(bobbin_run_both(pool.handle(), count, &ran, nullptr, &ran), BOBBIN_INVALID_ARGUMENT);
  CHECK_EQ(bobbin_run_both(pool.handle(), nullptr, &ran, count, &ran), BOBBIN_INVALID_ARGUMENT);
  pool.close();
  CHECK_EQ(bobbin_run_both(pool.handle(), count, &ran, count, &ran), BOBBIN_CLOSED);
  CHECK_EQ(ran.load(), 0);
}
