// Programs as users of BS::thread_pool write them, one for each of its features. It is C++17.
#include <array>
#include <numeric>
#include <set>

#include "harness.h"

namespace BS = bobbin;
using namespace std::chrono_literals;
using test::Countdown;
using test::Steps;
using test::Trail;

namespace {

template <class Exception, class F>
bool throws(const F &body) {
  try {
    body();
    return false;
  } catch (const Exception &) {
    return true;
  }
}

struct Account {
  int deposit(int amount) { return balance += amount; }
  int balance = 0;
};

int seven() { return 7; }

}  // namespace

TEST(a_pool_is_made_and_reset_with_a_thread_count) {
  BS::thread_pool pool;
  const std::size_t usual = pool.get_thread_count();
  CHECK(usual >= 1);
  pool.reset(usual + 2);
  CHECK_EQ(pool.get_thread_count(), usual + 2);
  pool.reset();
  CHECK_EQ(pool.get_thread_count(), usual);
  const BS::thread_pool sized{usual + 1};
  CHECK_EQ(sized.get_thread_count(), usual + 1);
  CHECK(throws<BS::error>([] { const BS::thread_pool huge((std::size_t{1} << 32) + 1); }));
}

TEST(a_task_gives_a_std_future) {
  BS::thread_pool pool(2);
  CHECK_EQ(pool.submit_task(seven).get(), 7);

  Account account;
  Countdown go(1);
  std::future<int &> balance = pool.submit_task([&]() -> int & {
    go.wait();
    account.deposit(30);
    return account.balance;
  });
  CHECK(balance.wait_for(1ms) == std::future_status::timeout);
  go.count_down();
  CHECK(&balance.get() == &account.balance && account.balance == 30);
}

TEST(detached_tasks_are_waited_for_with_or_without_a_limit) {
  BS::light_thread_pool pool(2);
  Countdown go(1);
  bool done = false;
  pool.detach_task([&] {
    go.wait();
    done = true;
  });
  CHECK(!pool.wait_for(1ms) && !pool.wait_until(std::chrono::system_clock::now() + 1ms));
  go.count_down();
  pool.wait();
  CHECK(done && pool.wait_for(0s));
}

TEST_FROM(1, a_loop_is_a_block_for_each_thread) {
  BS::thread_pool pool(threads);
  std::vector<std::size_t> cubes(100);
  const BS::multi_future<void> loop =
      pool.submit_loop(0, cubes.size(), [&](std::size_t i) { cubes[i] = i * i * i; });
  CHECK_EQ(loop.size(), threads);
  loop.wait();
  CHECK_EQ(std::accumulate(cubes.begin(), cubes.end(), std::size_t{0}), 4950U * 4950);
}

TEST(ranges_are_detached) {
  BS::thread_pool pool(3);
  std::atomic<int> sum{0};
  pool.detach_loop(-5, 7, [&](int i) { sum += i; }, 4);
  pool.detach_blocks(0, 100, [&](int begin, int end) { sum += 10 * (end - begin); });
  pool.detach_sequence(1, 4, [&](int i) { sum += 10'000 * i; });
  pool.wait();
  CHECK_EQ(sum.load(), 61'006);
}

TEST(blocks_and_sequences_give_their_values_in_order) {
  BS::thread_pool pool(3);
  BS::multi_future<int> lengths =
      pool.submit_blocks(0, 11, [](int begin, int end) { return end - begin; });
  CHECK(lengths.get() == (std::vector{4, 4, 3}));
  const auto letters =
      pool.submit_sequence('a', 'd', [](char c) { return std::string(2, c); }).get();
  CHECK(letters == (std::vector<std::string>{"aa", "bb", "cc"}));
}

TEST(indices_have_the_type_of_the_bounds) {
  static_assert(std::is_same_v<BS::common_index_type_t<int16_t, int32_t>, int32_t>);
  static_assert(std::is_same_v<BS::common_index_type_t<uint8_t, uint8_t>, uint8_t>);
  static_assert(std::is_same_v<BS::common_index_type_t<int32_t, uint32_t>, int64_t>);
  static_assert(std::is_same_v<BS::common_index_type_t<uint16_t, int32_t>, int32_t>);
  static_assert(std::is_same_v<BS::common_index_type_t<int, uint64_t>, uint64_t>);
  BS::thread_pool pool(2);
  const auto second = [](auto, auto end) { return end; };
  CHECK(pool.submit_blocks(0, UINT64_MAX - 1, second).get() ==
        (std::vector<uint64_t>{UINT64_MAX / 2, UINT64_MAX - 1}));
  CHECK(pool.submit_blocks(-2, 2U, second).get() == (Steps{0, 2}));
}

TEST(a_multi_future_is_a_vector_that_reports_progress) {
  BS::thread_pool pool(2);
  Countdown last(1);
  BS::multi_future<int> all = pool.submit_sequence(0, 3, [&](int i) {
    if (i == 2) last.wait();
    return i;
  });
  all.reserve(4);
  all.push_back(pool.submit_task(seven));
  for (const int early : {0, 1, 3}) all[early].wait();
  CHECK(all.size() == 4 && all.ready_count() == 3 && all.valid());
  CHECK(!all.wait_for(1ms) && !all.wait_until(std::chrono::steady_clock::now() + 1ms));
  last.count_down();
  CHECK(all.wait_for(std::chrono::hours::max()));
  CHECK(all.wait_until(std::chrono::system_clock::time_point::max()));
  int sum = 0;
  for (std::future<int> &each : all) sum += each.get();
  CHECK(sum == 10 && !all.valid());

  BS::multi_future<int> sized(1);
  sized[0] = pool.submit_task(seven);
  CHECK(sized.get() == std::vector{7});
}

TEST(a_multi_future_is_edited_and_passed_as_a_vector) {
  using Futures = std::vector<std::future<int>>;
  BS::thread_pool pool(2);
  const auto same = [](int i) { return i; };
  BS::multi_future<int> all = pool.submit_sequence(0, 4, same);
  all.erase(all.begin());
  all.pop_back();
  all.emplace_back(pool.submit_task(seven));
  Futures more = pool.submit_sequence(8, 10, same);
  all.insert(all.end(), std::make_move_iterator(more.begin()), std::make_move_iterator(more.end()));
  Futures &plain = all;
  plain.push_back(pool.submit_task(seven));
  const Futures &seen = std::as_const(all);
  CHECK(seen.size() == 6 && all.get() == (std::vector{1, 2, 7, 8, 9, 7}));
  all.clear();
  CHECK(all.empty());
}

TEST(functions_are_submitted_in_bulk) {
  BS::thread_pool pool(2);
  std::atomic<int> calls{0};
  const std::vector<std::function<int()>> functions{seven, [&] { return ++calls; }};
  CHECK(pool.submit_bulk(functions).get() == (std::vector{7, 1}));
  CHECK(pool.submit_bulk(functions.begin() + 1, functions.end()).get() == std::vector{2});
  pool.detach_bulk(functions, BS::pr::low);
  std::array<std::packaged_task<int()>, 1> once{std::packaged_task<int()>(seven)};
  std::future<int> moved = once[0].get_future();
  pool.detach_bulk(once.begin(), once.end());
  pool.wait();
  CHECK(calls == 3 && moved.get() == 7);
}

TEST(tasks_are_counted_and_purged) {
  BS::thread_pool pool(2);
  Countdown started(2);
  Countdown go(1);
  pool.detach_sequence(0, 6, [&](int) {
    started.count_down();
    go.wait();
  });
  std::future<int> never = pool.submit_task(seven, BS::pr::lowest);
  started.wait();
  CHECK(pool.get_tasks_running() == 2 && pool.get_tasks_queued() == 5);
  CHECK_EQ(pool.get_tasks_total(), 7U);
  pool.purge();
  CHECK_EQ(pool.get_tasks_total(), 2U);
  go.count_down();
  pool.wait();
  CHECK(throws<std::future_error>([&] { never.get(); }));
}

TEST(exceptions_come_out_of_futures) {
  BS::thread_pool pool(2);
  std::future<void> one = pool.submit_task([] { throw std::domain_error("one"); });
  BS::multi_future<int> many =
      pool.submit_sequence(0, 4, [](int i) { return i == 2 ? throw std::range_error("two") : i; });
  pool.wait();
  CHECK(throws<std::domain_error>([&] { one.get(); }));
  CHECK(throws<std::range_error>([&] { many.get(); }));
  CHECK_EQ(many[3].get(), 3);
}

TEST_FROM(1, tasks_run_on_the_threads_of_the_pool_alone) {
  BS::thread_pool pool(threads);
  const std::vector<std::thread::id> ids = pool.get_thread_ids();
  CHECK_EQ(std::set(ids.begin(), ids.end()).size(), threads);
  CHECK_EQ(pool.get_native_handles().size(), threads);
  const auto check = [&](int) {
    CHECK(ids.at(BS::this_thread::get_index().value_or(SIZE_MAX)) == std::this_thread::get_id());
    CHECK(BS::this_thread::get_pool() == &pool);
  };
  pool.submit_sequence(0, 2000, check).wait();
  pool.detach_sequence(0, 2000, check);
  pool.wait();
  CHECK(!BS::this_thread::get_index() && !BS::this_thread::get_pool());
}

TEST(a_task_tells_which_pool_it_is_in) {
  BS::thread_pool first(1);
  BS::pause_thread_pool second(1);
  CHECK(first.submit_task(BS::this_thread::get_pool).get() == &first);
  CHECK(second.submit_task(BS::this_thread::get_pool).get() == &second);
}

TEST(init_and_cleanup_take_the_index_or_nothing) {
  std::atomic<std::size_t> inits{0};
  std::atomic<std::size_t> cleanups{0};
  {
    BS::thread_pool<> pool(3, [&](std::size_t index) {
      CHECK(BS::this_thread::get_index() == index && BS::this_thread::get_pool() == &pool);
      inits += index + 1;
    });
    CHECK_EQ(inits.exchange(0), 6U);
    pool.set_cleanup_func([&] { cleanups++; });
    pool.reset([&, moved = std::make_unique<int>(1)] { inits += *moved; });
    CHECK(inits == pool.get_thread_count() && cleanups.exchange(0) == 3);
    pool.reset(4);
    CHECK_EQ(cleanups.exchange(0), inits.load());
    pool.set_cleanup_func([&](std::size_t index) { cleanups += index; });
  }
  CHECK_EQ(cleanups.load(), 6U);
  inits = 0;
  const BS::thread_pool pool([&] { inits++; });
  CHECK_EQ(inits.load(), pool.get_thread_count());
}

TEST(a_reset_waits_for_the_queue_unless_the_pool_can_pause) {
  BS::thread_pool plain(1);
  std::atomic<int> ran{0};
  plain.detach_sequence(0, 100'000, [&](int) { ran++; });
  plain.reset(1, [&] { CHECK_EQ(ran.load(), 100'000); });

  BS::pause_thread_pool pool(1);
  pool.pause();
  std::future<int> kept = pool.submit_task(seven);
  pool.wait();
  pool.reset(2);
  CHECK(pool.is_paused() && pool.get_tasks_queued() == 1);
  pool.unpause();
  CHECK(!pool.is_paused() && kept.get() == 7);
}

TEST(higher_priorities_start_first) {
  BS::thread_pool<BS::tp::priority | BS::tp::pause> pool(1);
  static_assert(decltype(pool)::priority_enabled && decltype(pool)::pause_enabled);
  static_assert(!BS::priority_thread_pool::wait_deadlock_checks_enabled);
  static_assert((~BS::tp::pause & BS::tp::pause) == BS::tp::none);
  Trail order;
  pool.pause();
  const BS::priority_t slightly = 5;
  pool.detach_task([&] { order.add(5); }, BS::pr::lowest);
  pool.detach_loop(4, 5, [&](int i) { order.add(i); }, 0, BS::pr::low);
  pool.detach_task([&] { order.add(3); }, BS::pr::normal);
  pool.submit_task([&] { order.add(2); }, slightly);
  pool.submit_sequence(1, 2, [&](int i) { order.add(i); }, BS::pr::high);
  pool.detach_task([&] { order.add(0); }, BS::pr::highest);
  pool.unpause();
  pool.wait();
  CHECK(order.steps() == (Steps{0, 1, 2, 3, 4, 5}));
}

TEST(a_task_that_waits_for_its_own_pool_gets_wait_deadlock) {
  BS::wdc_thread_pool pool(1);
  const auto waits = [&] {
    return throws<BS::wait_deadlock>([&] { pool.wait(); }) &&
           throws<BS::wait_deadlock>([&] { pool.wait_for(1s); });
  };
  CHECK(pool.submit_task(waits).get());
}

TEST(a_synced_stream_keeps_lines_whole) {
  std::ostringstream log;
  std::ostringstream copy;
  BS::synced_stream out(log, copy);
  BS::thread_pool pool(4);
  pool.submit_sequence(0, 2000, [&](int) { out.println("warp", ' ', 12, " weft"); }).wait();
  std::string expected;
  for (int i = 0; i < 2000; i++) expected += "warp 12 weft\n";
  CHECK(log.str() == expected && copy.str() == expected);

  std::ostringstream other;
  out.remove_stream(log);
  out.add_stream(other);
  out.print(std::hex, 255, BS::synced_stream::endl, BS::synced_stream::flush);
  out.println();
  CHECK(other.str() == "ff\n\n" && log.str() == expected && out.get_streams().size() == 2);
  CHECK(BS::synced_stream().get_streams() == std::vector<std::ostream *>{&std::cout});
}

TEST(the_version_is_a_constant) {
  static_assert(BS::thread_pool_version >= BS::version(0, 1, 0));
  static_assert(BS::thread_pool_version.minor == BOBBIN_VERSION_MINOR);
  static_assert(BS::version(1, 9, 9) < BS::version(2, 0, 0) &&
                BS::version(1, 2, 0) > BS::version(1, 1, 9));
  static_assert(BS::version(1, 2, 3) != BS::version(1, 2, 4) &&
                BS::version(1, 2, 3) == BS::version(1, 2, 3));
  std::ostringstream text;
  text << BS::version(1, 20, 3);
  CHECK(text.str() == "1.20.3");
}
