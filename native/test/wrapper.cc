// pool.hpp.
#include <string>

#include "harness.h"

using namespace test;

TEST_POOLS(results_and_captures_may_be_move_only) {
  bobbin::pool pool(options(threads));
  auto future = pool.submit_task(
      [text = std::make_unique<std::string>("moved")]() mutable { return std::move(text); });
  CHECK_EQ(*future.get(), std::string("moved"));
}

TEST_POOLS(an_exception_reaches_the_future_and_spares_the_thread) {
  bobbin::pool pool(options(threads));
  pool.detach_task([] { throw std::logic_error("dropped"); });
  for (const bool loop : {false, true}) {
    std::string caught;
    try {
      if (loop) pool.run_blocks(0, 9, [](int64_t, int64_t) { throw std::logic_error("why"); }, 9);
      pool.submit_task([] { throw std::logic_error("why"); }).get();
    } catch (const std::logic_error &error) {
      caught = error.what();
    }
    CHECK_EQ(caught, std::string("why"));
  }
  pool.wait();
}

TEST_POOLS(captures_are_released_once_run_cancelled_or_refused) {
  bobbin::pool pool(options(threads));
  const auto held = std::make_shared<int>();
  auto ran = pool.submit_task([held] {});
  ran.wait();
  CHECK_EQ(held.use_count(), 1);

  auto loop = pool.submit_loop(0, 9, [held](int64_t) {});
  auto empty = pool.submit_loop(0, 0, [held](int64_t) {});
  pool.wait();
  CHECK_EQ(held.use_count(), 1);

  pool.pause();
  auto dropped = pool.submit_task([held] {});
  CHECK_EQ(held.use_count(), 2);
  pool.close();
  CHECK_EQ(status_of([&] { pool.detach_task([held] {}); }), BOBBIN_CLOSED);
  CHECK_EQ(held.use_count(), 1);
}

TEST_POOLS(a_range_gives_its_values_in_index_order) {
  bobbin::pool pool(options(threads));
  const auto begin_of = [](int64_t begin, int64_t) { return begin; };
  CHECK_EQ(pool.submit_blocks(-3, 8, begin_of, 4).get(), Steps{-3, 0, 3, 6});
  CHECK_EQ(pool.submit_blocks(0, 10, begin_of, 4).get(), Steps{0, 3, 6, 8});
  CHECK_EQ(pool.submit_blocks(5, 7, begin_of, 9).get(), Steps{5, 6});
  CHECK_EQ(pool.submit_blocks(7, 5, begin_of).get(), Steps{});
  CHECK_EQ(pool.submit_blocks(INT64_MIN, INT64_MAX, begin_of, 2).get(), Steps{INT64_MIN, 0});
  CHECK_EQ(pool.submit_blocks(0, 1000, begin_of).get().size(), std::max(threads, 1));
  CHECK_EQ(status_of([&] { pool.submit_blocks(0, 9, begin_of, -1); }), BOBBIN_INVALID_ARGUMENT);

  auto boxes = pool.submit_sequence(2, 50, [](int64_t i) { return std::make_unique<int64_t>(i); });
  const auto values = boxes.get();
  CHECK_EQ(values.size(), 48U);
  for (int64_t i = 0; i < 48; i++) CHECK_EQ(*values[i], i + 2);
  CHECK(boxes.ready() && !boxes.valid());
  CHECK_EQ(status_of([&] { boxes.get(); }), BOBBIN_INVALID_ARGUMENT);
}

TEST_POOLS(a_range_that_returns_values_may_be_kept_as_a_future_of_none) {
  bobbin::pool pool(paused(threads));
  std::atomic<int> ran{0};
  const auto step = [&](int64_t i) {
    ran++;
    return i == 7 ? throw bobbin::error(BOBBIN_CYCLE) : i;
  };
  bobbin::future<void> kept = pool.submit_sequence(0, 5, step);
  std::vector<bobbin::future<void>> more;
  more.push_back(pool.submit_sequence(5, 10, step));
  more.emplace_back(pool.submit_sequence(10, 15, step)).cancel();
  CHECK(!kept.ready());
  pool.unpause();
  kept.get();
  pool.wait();
  CHECK_EQ(status_of([&] { more[0].get(); }), BOBBIN_CYCLE);
  CHECK_EQ(status_of([&] { more[1].get(); }), BOBBIN_CANCELLED);
  CHECK_EQ(ran.load(), 10);

  auto mixed = pool.submit_sequence(0, 1, step);
  mixed.push_back(pool.submit_sequence(1, 2, step));
  CHECK_EQ(status_of([&] { kept = std::move(mixed); }), BOBBIN_INVALID_ARGUMENT);
  pool.wait();
}

TEST_POOLS(a_multi_future_takes_any_future_and_helps_with_all) {
  bobbin::pool pool(options(threads));
  bobbin::pool idle(BOBBIN_NONE);
  std::promise<int64_t> promise;
  const auto same = [](int64_t i) { return i; };
  bobbin::multi_future<int64_t> all = pool.submit_sequence(0, 2, same);
  all.push_back(idle.submit_task([] { return 2; }));
  all.push_back(promise.get_future());
  all.push_back(idle.submit_sequence(4, 6, same));
  all.push_back(idle.submit_bulk(std::vector{+[] { return int64_t{6}; }}));
  CHECK_EQ(all.size(), 7U);
  pool.wait();
  CHECK_EQ(all.ready_count(), 2U);
  CHECK(!all.wait_for(std::chrono::milliseconds(1)));
  promise.set_value(3);
  CHECK_EQ(all.get(), Steps{0, 1, 2, 3, 4, 5, 6});

  std::atomic<int> ran{0};
  bobbin::multi_future<void> none = idle.submit_loop(0, 9, [&](int64_t) { ran++; });
  none.push_back(idle.submit_task([&] { return ++ran; }));
  none.get();
  CHECK_EQ(ran.load(), 10);
}

TEST_POOLS(a_multi_future_throws_the_first_failure_once_all_have_run) {
  bobbin::pool pool(paused(threads));
  std::atomic<int> ran{0};
  const auto step = [&](int64_t i) {
    ran++;
    return i < 3 ? i : throw bobbin::error(i == 3 ? BOBBIN_CYCLE : BOBBIN_LOAD);
  };
  auto failing = pool.submit_sequence(0, 20, step);
  auto cancelled = pool.submit_sequence(0, 3, step);
  cancelled.cancel();
  pool.unpause();
  pool.wait();
  CHECK_EQ(status_of([&] { failing.get(); }), BOBBIN_CYCLE);
  CHECK_EQ(status_of([&] { cancelled.get(); }), BOBBIN_CANCELLED);
  CHECK_EQ(ran.load(), 20);
}

TEST_FROM(1, a_future_becomes_a_std_future_whenever_its_work_ends) {
  bobbin::pool pool(options(threads));
  for (int i = 0; i < 300; i++) {
    bobbin::future<int> own = pool.submit_task([i] { return i; });
    if (i % 3 == 0) own.wait();
    std::future<int> standard = std::move(own);
    if (i % 3 == 0) CHECK(standard.wait_for(std::chrono::seconds(0)) == std::future_status::ready);
    CHECK_EQ(standard.get(), i);
  }
  pool.pause();
  auto dropped = pool.submit_task([] { return 0; });
  const std::shared_future<int> shared = dropped.share();
  CHECK(!dropped.valid());
  CHECK_EQ(status_of([&] { dropped.share(); }), BOBBIN_INVALID_ARGUMENT);
  pool.purge();
  CHECK_EQ(status_of([&] { shared.get(); }), BOBBIN_CANCELLED);
}

TEST(lambdas_run_beside_the_hooks_in_the_options_and_each_thread_keeps_its_own) {
  Trail trail;
  bobbin_pool_options given = options(1);
  given.user = &trail;
  given.init = [](void *user, uint32_t) { return static_cast<Trail *>(user)->add(1), 0; };
  given.cleanup = [](void *user, uint32_t) { static_cast<Trail *>(user)->add(4); };
  const auto add = [&](int64_t step) { return [&trail, step] { trail.add(step); }; };
  const auto held = std::make_shared<int>();
  {
    bobbin::pool pool(given, add(2), add(3));
    pool.reset(1, add(5), add(6));
    pool.reset(1, [held] {});
    CHECK_EQ(status_of([&] { pool.reset(-7, add(0), add(0)); }), BOBBIN_INVALID_ARGUMENT);
    pool.reset(1);
    CHECK_EQ(held.use_count(), 1);
  }
  CHECK_EQ(trail.steps(), Steps{1, 2, 3, 4, 5, 6, 6, 6});
}

TEST(what_an_init_throws_comes_out_of_the_constructor_or_the_reset) {
  const auto init = [] { throw bobbin::error(BOBBIN_CYCLE); };
  CHECK_EQ(status_of([&] { const bobbin::pool pool(1, init); }), BOBBIN_CYCLE);
  bobbin::pool pool(1);
  CHECK_EQ(status_of([&] { pool.reset(1, init); }), BOBBIN_CYCLE);
  pool.reset(1);
  CHECK_EQ(pool.submit_task([] { return 1; }).get(), 1);
}

TEST(a_caller_that_helps_is_in_the_pool_with_the_thread_count_as_its_index) {
  using bobbin::this_thread;
  Trail inits;
  bobbin::pool pool(BOBBIN_NONE, [&](size_t index) { inits.add(static_cast<int64_t>(index)); });
  const auto inside = [&] {
    return this_thread::get_index() == 0U && this_thread::get_pool() == &pool;
  };
  CHECK(pool.submit_task(inside).get());
  CHECK_EQ(inits.steps(), Steps{0});
  CHECK(!this_thread::get_index() && !this_thread::get_pool());
}
