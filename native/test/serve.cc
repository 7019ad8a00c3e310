// bobbin_serve: threads that callers lend to a pool.
#include <deque>

#include "service.h"

using namespace test;

namespace {

// A thread in bobbin_serve.
class Server {
 public:
  explicit Server(bobbin_pool *pool) : thread_([this, pool] { status_ = bobbin_serve(pool); }) {}

  // Returns once the pool counts it.
  Server(bobbin::pool &pool, size_t count) : Server(pool.handle()) {
    until([&] { return pool.get_thread_count() == count; });
  }

  std::thread::id id() const { return thread_.get_id(); }
  bool has_returned() const { return status_ != kServing; }

  int join() {
    thread_.join();
    return status_;
  }

 private:
  static constexpr int kServing = -1;
  std::atomic<int> status_{kServing};
  std::jthread thread_;
};

std::thread::id thread_at(bobbin::pool &pool, int index) {
  std::thread::id id;
  const Job job(pool, {.thread = BOBBIN_INDEX(index)}, [&] { id = std::this_thread::get_id(); });
  CHECK_EQ(job.await(), BOBBIN_OK);
  return id;
}

}  // namespace

TEST_POOLS(lent_threads_work_beside_the_others_until_the_pool_is_destroyed) {
  std::atomic<int> inits{0};
  std::atomic<int> cleanups{0};
  std::atomic<int> ran{0};
  Heap heap;
  auto pool = std::make_unique<bobbin::pool>(
      heap.on(options(threads)), [&] { inits++; }, [&] { cleanups++; });
  Server first(*pool, threads + 1);
  Server second(*pool, threads + 2);
  CHECK(thread_at(*pool, threads) == first.id() && thread_at(*pool, threads + 1) == second.id());
  CHECK_EQ(pool->get_thread_ids().size(), threads + 2);
  Countdown all(threads + 2);
  pool->detach_sequence(0, threads + 2, [&](int64_t) { all.arrive_and_wait(); });
  pool->detach_sequence(0, 1000, [&](int64_t) { ran++; });
  pool.reset();
  CHECK(ran == 1000 && inits == threads + 2 && cleanups == threads + 2);
  CHECK(first.join() == BOBBIN_OK && second.join() == BOBBIN_OK);
  CHECK_EQ(heap.bytes.load(), 0);
}

TEST(a_lent_thread_starts_on_what_is_queued_and_is_not_ended_by_a_pause) {
  bobbin::pool pool(BOBBIN_NONE);
  const Job queued(pool, {});
  const std::jthread server([&] { pool.serve(); });
  CHECK_EQ(queued.await(), BOBBIN_OK);
  pool.pause();
  const Job kept(pool, {});
  pool.wait();
  CHECK_EQ(kept.runs.load(), 0);
  pool.unpause();
  CHECK(kept.await() == BOBBIN_OK && thread_at(pool, 0) == server.get_id());
  pool.close();
}

TEST_POOLS(a_reset_or_any_resize_ends_it_and_leaves_the_threads_that_were_asked_for) {
  bobbin::pool pool(options(threads));
  for (const int count : {threads + 1, threads + 3, 0, 0, 1, 1}) {
    for (const bool resets : {false, true}) {
      Server server(pool, pool.get_thread_count() + 1);
      resets ? pool.reset(options(count)) : pool.resize(count);
      CHECK_EQ(server.join(), BOBBIN_OK);
      CHECK_EQ(pool.get_thread_count(), count);
      const Gate all_run(pool, count);
    }
  }
}

TEST(a_resize_from_its_own_task_hands_its_slot_and_its_queue_to_a_new_thread) {
  Trail trail;
  bobbin::pool pool(BOBBIN_NONE, [&] { trail.add(0); }, [&] { trail.add(2); });
  Server server(pool, 1);
  Countdown queued(1);
  const Job resizes(pool, {}, [&] {
    queued.wait();
    pool.resize(1);
    trail.add(1);
  });
  const Job pinned(pool, {.thread = BOBBIN_INDEX(0)}, [&] { trail.add(3); });
  queued.count_down();
  CHECK(server.join() == BOBBIN_OK && pinned.await() == BOBBIN_OK);
  CHECK_EQ(trail.steps(), Steps{0, 1, 2, 0, 3});
}

TEST(a_task_on_a_recalled_thread_can_still_wait_for_its_own_work) {
  bobbin::pool pool(BOBBIN_NONE);
  Server server(pool, 1);
  std::atomic<int64_t> ran{0};
  const Job outer(pool, {}, [&] {
    pool.resize(1);
    pool.submit_task([&] { ran++; }).get();
    pool.run_blocks(0, 100, [&](int64_t begin, int64_t end) { ran += end - begin; });
    pool.invoke([&] { ran++; }, [&] { ran++; });
    const Job pinned(pool, {.thread = BOBBIN_INDEX(0)}, [&] { ran++; });
    CHECK_EQ(pinned.wait(), BOBBIN_OK);
  });
  CHECK(outer.await() == BOBBIN_OK && server.join() == BOBBIN_OK);
  CHECK_EQ(ran.load(), 104);
}

TEST(a_resize_takes_it_out_of_a_long_range) {
  bobbin::pool pool(BOBBIN_NONE);
  Server server(pool, 1);
  const Job endless(pool, {.parts = INT64_MAX / 2});
  until([&] { return endless.runs > 0; });
  pool.resize(1);
  CHECK_EQ(server.join(), BOBBIN_OK);
}

TEST(it_waits_for_a_removed_thread_to_leave_the_next_slot) {
  for (const bool closes : {false, true}) {
    bobbin::pool pool(1);
    Gate gate(pool, 1);
    pool.resize(0);
    Server server(pool.handle());
    give_way();
    CHECK(!server.has_returned() && pool.get_thread_count() == 0);
    if (!closes) {
      gate.open();
      until([&] { return pool.get_thread_count() == 1; });
      CHECK(thread_at(pool, 0) == server.id());
    }
    const std::jthread closer([&] { pool.close(); });
    CHECK_EQ(server.join(), closes ? BOBBIN_CLOSED : BOBBIN_OK);
    gate.open();
  }
}

TEST(it_takes_over_from_a_caller_that_is_helping) {
  bobbin::pool pool(BOBBIN_NONE);
  std::optional<Server> server;
  pool.submit_task([&] { server.emplace(pool, 1); }).get();
  CHECK(server && thread_at(pool, 0) == server->id());
  pool.close();
}

TEST(a_call_during_a_reset_serves_the_new_threads) {
  Countdown leaving(1);
  Countdown may_leave(1);
  bobbin::pool pool(1, {}, [&] {
    leaving.count_down();
    may_leave.wait();
  });
  std::jthread resetter([&] { pool.reset(2); });
  leaving.wait();
  Server server(pool.handle());
  give_way();
  may_leave.count_down();
  resetter.join();
  until([&] { return pool.get_thread_count() == 3; });
  pool.close();
  CHECK_EQ(server.join(), BOBBIN_OK);
}

TEST(what_cannot_be_served_is_refused) {
  CHECK_EQ(bobbin_serve(nullptr), BOBBIN_INVALID_ARGUMENT);
  bobbin::pool pool(elastic(1, 2));
  CHECK_EQ(bobbin_serve(pool.handle()), BOBBIN_INVALID_ARGUMENT);

  pool.reset(1, [](size_t index) {
    if (index == 1) throws();
  });
  const Job inside(pool, {}, [&] { CHECK_EQ(bobbin_serve(pool.handle()), BOBBIN_DEADLOCK); });
  CHECK_EQ(inside.await(), BOBBIN_OK);
  CHECK_EQ(bobbin_serve(pool.handle()), BOBBIN_KERNEL);
  CHECK_EQ(bobbin_serve(pool.handle()), BOBBIN_KERNEL);
  pool.reset(1);
  CHECK_EQ(pool.get_thread_count(), 1U);

  bobbin_pool_api older = *pool.handle()->api;
  older.size = offsetof(bobbin_pool_api, serve);
  bobbin_pool of_older_release{&older};
  CHECK_EQ(bobbin_serve(&of_older_release), BOBBIN_INVALID_ARGUMENT);

  pool.close();
  CHECK_EQ(status_of([&] { pool.serve(); }), BOBBIN_CLOSED);
}

TEST(threads_that_serve_again_and_again_race_with_resets_resizes_and_the_close) {
  for (int round = 0; round < 10; round++) {
    std::array<std::atomic<int>, 16> in_slot{};
    std::atomic<int> ran{0};
    const auto init = [&](size_t index) { CHECK_EQ(in_slot.at(index)++, 0); };
    bobbin::pool pool(1, init, [&](size_t index) { CHECK_EQ(in_slot.at(index)--, 1); });
    std::deque<std::jthread> others;
    for (int i = 0; i < 3; i++) {
      others.emplace_back([&] {
        int status = BOBBIN_OK;
        while (status == BOBBIN_OK) status = bobbin_serve(pool.handle());
        CHECK_EQ(status, BOBBIN_CLOSED);
      });
    }
    std::jthread resizer([&] {
      for (int i = 0; i < 30; i++) {
        pool.resize(i * 7 % 5);
        std::this_thread::yield();
      }
    });
    for (int i = 0; i < 30; i++) {
      auto some = pool.submit_sequence(0, 10, [&](int64_t) { ran++; });
      i % 3 == 0 ? pool.reset(options(i % 4), init) : pool.resize(i % 4);
      if (i % 2 == 0) CHECK(some.wait_for(std::chrono::hours(1)));
    }
    resizer.join();
    pool.close();
    CHECK_EQ(ran.load(), 300);
    for (const std::atomic<int> &left : in_slot) CHECK_EQ(left.load(), 0);
  }
}
