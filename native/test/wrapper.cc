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
