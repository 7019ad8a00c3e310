#include <algorithm>
#include <deque>
#include <random>

#include "service.h"

using namespace test;

TEST(tasks_start_by_priority_and_then_in_order) {
  for (const int spread : {1, 3, 300, 32768}) {
    bobbin::pool pool(paused(1));
    std::mt19937 random(spread);
    Trail trail;
    std::vector<std::pair<int, int64_t>> wanted;
    for (int64_t id = 0; id < 6000; id += 2) {
      const int priority = static_cast<int>(random() % (uint64_t{2} * spread)) - spread;
      const auto note = [&](int64_t i) { trail.add(i); };
      if (id % 8 == 0) pool.detach_sequence(id, id + 2, note, priority);
      if (id % 8 == 2) pool.submit_loop(id, id + 2, note, 0, priority);
      if (id % 8 == 4) pool.detach_loop(id, id + 2, note, 2, priority);
      if (id % 8 == 6) pool.submit_task([=] { note(id), note(id + 1); }, priority);
      wanted.emplace_back(-priority, id);
      wanted.emplace_back(-priority, id + 1);
    }
    pool.unpause();
    settle(pool);
    std::ranges::sort(wanted);
    Steps ids;
    for (const auto &[priority, id] : wanted) ids.push_back(id);
    CHECK_EQ(trail.steps(), ids);
  }
}

// Threads take tasks in order, but one may be slow to begin what it has taken. So when a task
// begins, all before it have too, but for one for each other thread.
TEST_FROM(2, running_threads_start_tasks_by_priority_and_then_in_order) {
  for (const auto &[spread, with_options] : {std::pair{1, 0}, {8, 0}, {8, 500}, {40, 0}}) {
    bobbin::pool pool(options(threads));
    std::mt19937 random(spread);
    std::atomic<int64_t> begun{0};
    std::vector<int64_t> begun_before(4000);
    std::vector<std::pair<int, size_t>> order;
    std::deque<Job> jobs;
    Gate gate(pool, threads);
    for (size_t id = 0; id < begun_before.size(); id++) {
      const int priority = static_cast<int>(random() % spread) - (spread / 2);
      const char *label = with_options > 0 && random() % with_options == 0 ? "label" : nullptr;
      jobs.emplace_back(pool, JobOptions{.label = label, .priority = priority},
                        [&, id] { begun_before[id] = begun++; });
      order.emplace_back(-priority, id);
    }
    gate.open();
    settle(pool);
    std::ranges::sort(order);
    for (int64_t place = 0; place < std::ssize(order); place++)
      CHECK(begun_before[order[place].second] >= place - (threads - 1));
  }
}

TEST_FROM(2, an_urgent_task_overtakes_a_backlog_that_running_threads_are_working_through) {
  bobbin::pool pool(options(threads));
  constexpr int kBacklog = 20'000;
  std::atomic<int> begun{0};
  std::atomic<int> submitted_at{0};
  std::atomic<bool> urgent_begun{false};
  std::atomic<int> overtook{0};
  // A task that may have overtaken the urgent one holds its thread until that has begun.
  const auto work = [&] {
    if (submitted_at > 0 && !urgent_begun) {
      CHECK(++overtook < threads);
      until([&] { return urgent_begun.load(); });
    }
    if (++begun != kBacklog / 2) return;
    pool.detach_task([&] { urgent_begun = true; }, 1);
    submitted_at = begun.load();
  };
  for (int i = 0; i < kBacklog; i++) pool.detach_task(work);
  settle(pool);
  CHECK(urgent_begun && begun == kBacklog);
}

TEST(one_submitter_keeps_its_order_on_a_running_pool) {
  bobbin::pool pool(1);
  int64_t next = 0;
  for (int64_t i = 0; i < 100'000; i++) pool.detach_task([&next, i] { CHECK_EQ(next++, i); });
  settle(pool);
  CHECK_EQ(next, 100'000);
}

// A detached task goes by the injector, and a loop that its caller runs goes straight to the ready
// queue.
TEST(a_loop_that_is_run_does_not_overtake_an_earlier_task) {
  bobbin::pool pool(1);
  Countdown busy(1);
  Countdown release(1);
  Countdown both(2);
  Trail trail;
  const auto note = [&](int64_t step) {
    trail.add(step);
    both.count_down();
  };
  pool.detach_task([&] {
    busy.count_down();
    release.wait();
  });
  busy.wait();
  pool.detach_task([&] { note(100); });
  const auto block = [&](int64_t begin, int64_t) {
    if (begin == 0) {  // the caller's, which leaves the rest to the thread
      release.count_down();
      both.wait();
    } else {
      note(begin);
    }
  };
  pool.run_blocks(0, 2, block, 2);
  CHECK_EQ(trail.steps(), Steps{100, 1});
}

TEST(urgent_work_overtakes_the_rest_of_a_loop) {
  for (const int blocks : {0, 3}) {
    for (const int level : {-1, 0, 5}) {
      bobbin::pool pool(1);
      Trail trail;
      const auto step = [&](int64_t i) {
        trail.add(i);
        if (i != 0) return;
        pool.detach_task([&] { trail.add(200); }, level);
        pool.detach_task([&] { trail.add(100); }, level + 1);
      };
      pool.detach_loop(0, 3, step, blocks, level);
      settle(pool);
      CHECK_EQ(trail.steps(), Steps{0, 100, 1, 2, 200});
    }
  }
}
