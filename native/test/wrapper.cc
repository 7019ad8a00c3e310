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
  CHECK(boxes.get().empty() && boxes.size() == 48 && !boxes[0].valid());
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
  kept = std::move(mixed);
  CHECK_EQ(status_of([&] { kept.get(); }), BOBBIN_INVALID_ARGUMENT);
  pool.wait();
}

TEST_POOLS(a_range_that_returns_values_binds_to_a_reference_to_a_future_of_none) {
  bobbin::pool pool(options(threads));
  std::atomic<int> ran{0};
  auto range = pool.submit_blocks(0, 9, [&](int64_t, int64_t) { return ++ran; }, 3);
  const auto finish = [](bobbin::future<void> &work) { work.get(); };
  finish(range);
  CHECK_EQ(ran.load(), 3);
  range = pool.submit_loop(0, 4, [&](int64_t) { ran++; });
  range.get();
  CHECK_EQ(ran.load(), 7);
}

TEST_POOLS(a_range_that_returns_values_may_be_asked_twice) {
  bobbin::pool pool(options(threads));
  const auto step = [](int64_t i) { return i == 3 ? throw bobbin::error(BOBBIN_CYCLE) : i; };
  auto good = pool.submit_sequence(0, 3, step);
  auto bad = pool.submit_sequence(0, 5, step);
  for (int i = 0; i < 2; i++) {
    CHECK_EQ(status_of([&] { good.get(); }), BOBBIN_OK);
    CHECK_EQ(status_of([&] { bad.get(); }), BOBBIN_CYCLE);
  }
}

TEST_POOLS(a_huge_range_that_returns_values_is_cheap_to_submit) {
  bobbin::pool pool(paused(threads));
  auto huge = pool.submit_sequence(0, INT64_MAX / 2, [](int64_t i) { return i; });
  CHECK(!huge.ready());
  huge.cancel();
  CHECK_EQ(status_of([&] { huge.get(); }), BOBBIN_CANCELLED);
}

TEST(values_are_not_kept_for_a_future_of_none) {
  bobbin::pool pool(BOBBIN_NONE);
  const auto held = std::make_shared<int>();
  bobbin::future<void> range = pool.submit_sequence(0, 5, [&](int64_t) {
    CHECK_EQ(held.use_count(), 1);
    return std::shared_ptr<int>(held);
  });
  range.get();
}

TEST(a_reference_or_an_immovable_result_is_dropped) {
  struct Opaque;
  bobbin::pool pool(BOBBIN_NONE);
  std::vector<std::unique_ptr<int>> boxes;
  auto grown = pool.submit_sequence(0, 3, [&](int64_t) -> auto & {
    boxes.emplace_back();
    return boxes;
  });
  auto fixed = pool.submit_blocks(0, 3, [](int64_t, int64_t) { return std::mutex(); });
  using Peek = Opaque &(*)(int64_t);
  static_assert(std::is_same_v<decltype(pool.submit_sequence(0, 1, Peek())), decltype(fixed)>);
  static_assert(std::is_same_v<decltype(grown), bobbin::future<void>>);
  static_assert(std::is_same_v<decltype(fixed), bobbin::future<void>>);
  pool.wait();
  CHECK_EQ(boxes.size(), 3U);
}

TEST(reset_may_be_called_through_a_pointer) {
  bobbin::pool pool(1);
  void (bobbin::pool::*const reset)(int) = &bobbin::pool::reset;
  (pool.*reset)(2);
  CHECK_EQ(pool.counts().threads, 2U);
}

TEST_POOLS(the_elements_of_a_range_may_be_made_while_it_runs) {
  bobbin::pool pool(options(threads));
  const auto step = [](int64_t i) { return i == 1 ? throw bobbin::error(BOBBIN_CYCLE) : i; };
  for (int round = 0; round < 30; round++) {
    auto range = pool.submit_sequence(0, 50, step);
    if (round % 3 == 0) range.wait();
    std::future<int64_t> last = std::move(range.back());
    range.wait();
    CHECK(range.ready_count() == 50 && range[0].get() == 0 && last.get() == 49);
    pool.wait();
    CHECK_EQ(status_of([&] { range[1].get(); }), BOBBIN_CYCLE);
  }
}

TEST(lambdas_run_with_the_options_of_an_older_release) {
  std::atomic<int> inits{0};
  bobbin_pool_options older = options(2);
  older.size = offsetof(bobbin_pool_options, spread);
  const bobbin::pool pool(older, [&] { inits++; });
  CHECK_EQ(inits.load(), 2);
}

TEST(a_pool_that_its_own_task_destroys_keeps_its_hooks) {
  std::optional<bobbin::pool> pool;
  auto held = std::make_shared<int>();
  const std::weak_ptr<int> in_hook = held;
  pool.emplace(1, [] {}, [held = std::move(held)] {});
  bobbin_pool *handle = pool->handle();
  pool->pause();
  pool->detach_task([&] {
    pool.reset();
    CHECK(!in_hook.expired() && !bobbin::this_thread::get_pool());
  });
  CHECK_EQ(bobbin_unpause(handle), BOBBIN_OK);
  CHECK_EQ(bobbin_wait_for(handle, 3.6e6), BOBBIN_OK);
  CHECK_EQ(bobbin_pool_destroy(handle), BOBBIN_OK);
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
