// Work that waits for other work.
#include <deque>
#include <random>

#include "service.h"

using namespace test;

using Futures = std::vector<bobbin_future *>;

namespace {

// Calls back outside a pool that has no threads, and in the one thread of another.
void where_only_the_waiter_works(const std::function<void(bobbin::pool &)> &body) {
  bobbin::pool none(options(0));
  body(none);
  bobbin::pool one(1);
  CHECK_EQ(Job(one, {}, [&] { body(one); }).await(), BOBBIN_OK);
}

// Each node needs up to three earlier ones. With `faults`, some throw and some are cancelled.
void run_random_graph(const std::vector<bobbin::pool *> &pools, unsigned seed, bool faults) {
  constexpr size_t kNodes = 150;
  std::mt19937 random(seed);
  std::vector<std::atomic<int>> left(kNodes);
  std::vector<int> expected;
  std::deque<Job> jobs;
  for (size_t i = 0; i < kNodes; i++) {
    const int parts = random() % 4 == 0 ? 3 : 0;
    const unsigned fault = faults ? random() % 25 : 2;
    int status = fault == 0 ? BOBBIN_KERNEL : BOBBIN_OK;
    std::vector<size_t> needs(i > 0 ? random() % 4 : 0);
    Futures after;
    for (size_t &need : needs) {
      need = random() % i;
      after.push_back(jobs[need].future);
      if (expected[need] != BOBBIN_OK) status = BOBBIN_DEPENDENCY;
    }
    const bool cancelled = fault == 1 && status == BOBBIN_OK;
    left[i] = std::max(parts, 1);
    const JobOptions job_options{.delay = cancelled ? kHour : 0,
                                 .key = random() % 3,
                                 .priority = static_cast<int>(random() % 3),
                                 .parts = parts,
                                 .after_all = &after};
    jobs.emplace_back(*pools[random() % pools.size()], job_options, [&left, needs, i, fault] {
      for (const size_t need : needs) CHECK_EQ(left[need].load(), 0);
      left[i]--;
      if (fault == 0) throws();
    });
    if (cancelled) jobs.back().cancel();
    expected.push_back(cancelled ? BOBBIN_CANCELLED : status);
  }
  for (size_t i = kNodes; i-- > 0;) {
    CHECK_EQ(jobs[i].wait(), expected[i]);
    const bool ran = expected[i] == BOBBIN_OK || expected[i] == BOBBIN_KERNEL;
    CHECK_EQ(jobs[i].runs.load(), ran ? std::max<int64_t>(jobs[i].work.end, 1) : 0);
  }
}

}  // namespace

TEST_POOLS(a_random_graph_runs_once_and_in_order) {
  bobbin::pool pool(options(threads));
  for (unsigned seed = 0; seed < 8; seed++) run_random_graph({&pool}, seed, false);
}

TEST_POOLS(a_failure_reaches_exactly_the_descendants) {
  bobbin::pool pool(options(threads));
  for (unsigned seed = 0; seed < 8; seed++) run_random_graph({&pool}, seed, true);
  pool.wait();
  CHECK_EQ(pool.counts().queued + pool.counts().withheld, 0U);
}

TEST_FROM(1, a_graph_may_span_pools) {
  bobbin::pool a(threads);
  bobbin::pool b(1);
  bobbin::pool c(2);
  for (unsigned seed = 0; seed < 8; seed++) run_random_graph({&a, &b, &c}, seed, seed % 2 == 1);
}

TEST_POOLS(a_need_may_end_with_its_pool) {
  bobbin::pool pool(options(threads));
  for (const bool drained : {true, false}) {
    auto other = std::make_unique<bobbin::pool>(drained ? options(0) : paused(1));
    const Job need(*other, {});
    const Job early(pool, {.after = need.future});
    CHECK_EQ(pool.counts().withheld, 1U);
    other.reset();
    const Job late(pool, {.after = need.future});
    for (const Job *job : {&early, &late}) {
      CHECK_EQ(job->wait(), drained ? BOBBIN_OK : BOBBIN_DEPENDENCY);
      CHECK_EQ(job->runs.load(), drained ? 1 : 0);
    }
  }
}

TEST_POOLS(a_dependent_pool_may_go_before_its_need_ends) {
  Heap heap;
  bobbin::pool pool(paused(threads));
  const Job need(pool, {});
  {
    bobbin::pool other(heap.on(options(1)));
    const Job job(other, {.after = need.future});
    other.close(false);
    CHECK_EQ(job.wait(), BOBBIN_CANCELLED);
  }
  pool.unpause();
  CHECK_EQ(need.wait(), BOBBIN_OK);
  pool.close();
  CHECK_EQ(heap.bytes.load(), 0);
}

TEST_POOLS(a_drain_waits_for_a_need_in_another_pool) {
  bobbin::pool other(paused(1));
  bobbin::pool pool(options(threads));
  const Job need(other, {});
  const Job job(pool, {.after = need.future});
  const std::jthread starter([&] {
    give_way();
    other.unpause();
  });
  pool.close();
  CHECK_EQ(job.runs.load(), 1);
}

TEST(a_long_chain_runs_and_fails_on_a_small_stack) {
  constexpr int kLinks = 20'000;
  for (const int count : {0, 1}) {
    for (const bool fails : {false, true}) {
      bobbin::pool pool(with(paused(count), &bobbin_pool_options::stack_size, 256U << 10U));
      std::deque<Job> chain;
      chain.emplace_back(pool, JobOptions{}, [&] { fails ? throws() : void(); });
      for (int i = 1; i < kLinks; i++)
        chain.emplace_back(pool, JobOptions{.after = chain.back().future});
      pool.unpause();
      CHECK_EQ(count == 0 ? chain.back().wait() : chain.back().await(),
               fails ? BOBBIN_DEPENDENCY : BOBBIN_OK);
      CHECK_EQ(stats_of(pool).completed, fails ? 0 : kLinks);
    }
  }
}

TEST(a_waiter_runs_what_is_needed_and_nothing_else) {
  where_only_the_waiter_works([](bobbin::pool &pool) {
    const Group group(pool, 1);
    const Job bystander(pool, {.priority = 9});
    const Job root(pool, {.parts = 3});
    const Job sibling(pool, {.priority = 9, .after = root.future});
    const Job delayed(pool, {.delay = 1, .after = root.future});
    const Job keyed(pool, {.key = 1, .after = root.future});
    const Job member(pool, {.group = group.handle});
    const Job grouped(pool, {.parts = -50, .after = root.future, .group = group.handle});
    const Futures all{delayed.future, keyed.future, grouped.future, keyed.future};
    CHECK_EQ(Job(pool, {.after_all = &all}).wait(), BOBBIN_OK);
    CHECK_EQ(root.runs + delayed.runs + keyed.runs, 5);
    CHECK_EQ(bystander.runs + sibling.runs + member.runs, 0);
  });
}

TEST(a_waiter_runs_what_the_first_of_its_key_needs) {
  where_only_the_waiter_works([](bobbin::pool &pool) {
    const Group group(pool);
    const Job need(pool, {});
    const Job first(pool, {.key = 1, .after = need.future});
    CHECK_EQ(Job(pool, {.key = 1}).wait(), BOBBIN_OK);

    const Job other(pool, {});
    const Job ahead(pool, {.key = 1, .after = other.future});
    const Job member(pool, {.key = 1, .group = group.handle});
    CHECK_EQ(group.wait(), BOBBIN_OK);
    CHECK_EQ(first.runs + ahead.runs + member.runs, 3);
  });
}

TEST_POOLS(a_waiter_wakes_when_what_it_waits_for_is_cancelled) {
  bobbin::pool pool(options(threads));
  const Job slow(pool, {.delay = kHour});
  for (int round = 0; round < 30; round++) {
    Job middle({.key = 1, .after = slow.future});
    // This lets the waiter look between the end of `middle` and that of its dependent.
    middle.work.release = [](void *self) {
      give_way();
      static_cast<Job *>(self)->releases++;
    };
    CHECK_EQ(middle.submit(pool), BOBBIN_OK);
    const bool keyed = round % 3 == 0;
    const bool direct = round % 3 < 2;
    const Job last(pool, keyed ? JobOptions{.key = 1} : JobOptions{.after = middle.future});
    const std::jthread canceller([&] {
      give_way();
      (direct ? last : middle).cancel();
    });
    CHECK_EQ(last.wait(), direct ? BOBBIN_CANCELLED : BOBBIN_DEPENDENCY);
  }
}

TEST_POOLS(an_empty_range_passes_on_order_and_failure) {
  bobbin::pool pool(options(threads));
  for (const bool fails : {false, true}) {
    pool.pause();
    const Job first(pool, {}, [&] { fails ? throws() : void(); });
    Job empty({.parts = 1, .after = first.future});
    empty.work.end = 0;
    CHECK_EQ(empty.submit(pool), BOBBIN_OK);
    const Job last(pool, {.priority = 1, .after = empty.future},
                   [&] { CHECK_EQ(bobbin_future_wait_for(first.future, 0), BOBBIN_OK); });
    pool.unpause();
    CHECK_EQ(last.wait(), fails ? BOBBIN_DEPENDENCY : BOBBIN_OK);
    CHECK_EQ(empty.runs.load(), 0);
  }
}

TEST_POOLS(a_queue_timeout_starts_once_the_needs_are_met) {
  bobbin::pool pool(paused(threads));
  bobbin::pool other(options(0));
  const Job need(other, {});
  const Job job(pool, {.queue_timeout = 1, .after = need.future});
  CHECK_EQ(Job(pool, {.queue_timeout = 3}).await(), BOBBIN_TIMEOUT);
  CHECK_EQ(pool.counts().withheld, 1U);
  CHECK_EQ(need.wait(), BOBBIN_OK);
  CHECK_EQ(job.await(), BOBBIN_TIMEOUT);
}

TEST_POOLS(run_and_detached_work_may_depend) {
  bobbin::pool pool(options(threads));
  const Job need(pool, {.delay = 1});
  const Job detached({.after = need.future}, [&] { CHECK_EQ(need.runs.load(), 1); });
  CHECK_EQ(bobbin_submit(pool.handle(), &detached.work, nullptr), BOBBIN_OK);
  const Job run({.after = need.future}, [&] { CHECK_EQ(need.runs.load(), 1); });
  CHECK_EQ(bobbin_run(pool.handle(), &run.work), BOBBIN_OK);
  pool.wait();
  CHECK_EQ(detached.runs + detached.releases + run.runs + run.releases, 4);
}

TEST_FROM(1, a_task_that_waits_for_its_own_dependent_is_asked_so) {
  bobbin::pool pool(paused(threads));
  std::optional<Job> dependent;
  const Job job(pool, {}, [&] { CHECK_EQ(dependent ? dependent->wait() : 0, BOBBIN_DEADLOCK); });
  const Job &made = dependent.emplace(pool, JobOptions{.after = job.future});
  pool.unpause();
  CHECK_EQ(made.await(), BOBBIN_OK);
}

TEST(a_missing_need_is_refused) {
  bobbin::pool pool(1);
  const Futures holed{nullptr};
  CHECK_EQ(Job({.after_all = &holed}).submit(pool), BOBBIN_INVALID_ARGUMENT);
  CHECK_EQ(pool.counts().queued, 0U);
}

TEST(running_out_of_memory_fails_a_dependent_and_leaks_nothing) {
  for (int failing = 0; failing < 8; failing++) {
    Heap heap;
    {
      bobbin::pool pool(heap.on(options(0)));
      const Job a(pool, {});
      const Job b(pool, {});
      const Futures both{a.future, b.future};
      heap.failing = heap.allocations + failing;
      Job job({.after_all = &both}, [&] { CHECK_EQ(a.runs + b.runs, 2); });
      int status = job.submit(pool);
      if (status == BOBBIN_OK) status = job.wait();
      CHECK_EQ(status, job.runs == 1 ? BOBBIN_OK : BOBBIN_LIMIT);
      CHECK_EQ(status == BOBBIN_LIMIT, heap.allocations > heap.failing);
    }
    CHECK_EQ(heap.bytes.load(), 0);
  }
}

TEST(a_pool_with_no_queue_refuses_a_dependent_and_does_not_block) {
  bobbin::pool pool(with(options(1), &bobbin_pool_options::max_queued, BOBBIN_NONE));
  const Job first(pool, {});
  CHECK_EQ(first.await(), BOBBIN_OK);
  Job second({.after = first.future});
  CHECK_EQ(second.submit_blocking(pool), BOBBIN_QUEUE_FULL);
}
