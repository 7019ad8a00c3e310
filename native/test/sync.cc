// Channels and latches.
#include <cstddef>
#include <cstring>
#include <deque>

#include "service.h"

using namespace test;

namespace {

struct Channel {
  explicit Channel(uint64_t capacity) {
    CHECK_EQ(bobbin_channel_create(capacity, &handle), BOBBIN_OK);
  }
  Channel(const Channel &) = delete;
  Channel &operator=(const Channel &) = delete;
  ~Channel() { bobbin_channel_release(handle); }

  int push(int64_t value) const { return bobbin_channel_push(handle, &value, sizeof value); }

  // The value, or the status negated.
  int64_t take(int (*how)(bobbin_channel *, bobbin_message **) = bobbin_channel_pop) const {
    bobbin_message *message = nullptr;
    if (const int failed = how(handle, &message)) return -failed;
    int64_t value = 0;
    CHECK_EQ(message->length, sizeof value);
    std::memcpy(&value, message->data, sizeof value);
    bobbin_message_release(message);
    return value;
  }

  bobbin_channel *handle = nullptr;
};

struct Latch {
  explicit Latch(uint64_t count) { CHECK_EQ(bobbin_latch_create(count, &handle), BOBBIN_OK); }
  Latch(const Latch &) = delete;
  Latch &operator=(const Latch &) = delete;
  ~Latch() { bobbin_latch_release(handle); }

  bobbin_latch *handle = nullptr;
};

}  // namespace

TEST(producers_and_consumers_lose_and_repeat_nothing) {
  constexpr int64_t kSide = 4;
  constexpr int64_t kEach = 500;
  for (const uint64_t capacity : {0, 1, 7}) {
    const Channel channel(capacity);
    std::vector<std::atomic<int>> seen(kSide * kEach);
    bobbin::pool pool(2 * kSide);
    auto consumers = pool.submit_sequence(0, kSide, [&](int64_t) {
      Steps last(kSide, -1);
      int64_t value = 0;
      while ((value = channel.take()) >= 0) {
        CHECK(std::exchange(last[value / kEach], value) < value);
        CHECK(capacity == 0 || bobbin_channel_size(channel.handle) <= capacity);
        seen[value]++;
      }
      CHECK_EQ(value, -BOBBIN_CLOSED);
    });
    pool.run_blocks(
        0, kSide * kEach,
        [&](int64_t begin, int64_t end) {
          for (int64_t i = begin; i < end; i++) CHECK_EQ(channel.push(i), BOBBIN_OK);
        },
        kSide);
    bobbin_channel_close(channel.handle);
    consumers.get();
    for (const std::atomic<int> &times : seen) CHECK_EQ(times.load(), 1);
  }
}

TEST(a_channel_is_taken_from_either_end_and_drains_after_a_close) {
  const Channel channel(4);
  bobbin_message *message = nullptr;
  CHECK_EQ(channel.take(bobbin_channel_peek), -BOBBIN_TIMEOUT);
  CHECK_EQ(channel.take(bobbin_channel_try_pop_last), -BOBBIN_TIMEOUT);
  CHECK_EQ(bobbin_channel_pop_for(channel.handle, &message, 1), BOBBIN_TIMEOUT);
  for (const int value : {1, 2, 3, 4}) CHECK_EQ(channel.push(value), BOBBIN_OK);
  for (const double ms : {0, 1}) {
    CHECK_EQ(bobbin_channel_push_for(channel.handle, "", 0, ms), BOBBIN_TIMEOUT);
  }
  CHECK_EQ(channel.take(bobbin_channel_peek), 1);
  CHECK_EQ(channel.take(bobbin_channel_try_pop_last), 4);
  bobbin_channel_close(channel.handle);
  CHECK_EQ(channel.push(5), BOBBIN_CLOSED);
  CHECK_EQ(bobbin_channel_size(channel.handle), 3U);
  for (const int value : {1, 2, 3, -BOBBIN_CLOSED}) CHECK_EQ(channel.take(), value);
}

TEST(a_message_outlives_its_channel) {
  bobbin_message *text = nullptr;
  bobbin_message *empty = nullptr;
  {
    const Channel channel(0);
    bobbin_channel_retain(channel.handle);
    bobbin_channel_release(channel.handle);
    CHECK_EQ(bobbin_channel_push(channel.handle, nullptr, 0), BOBBIN_OK);
    CHECK_EQ(bobbin_channel_push(channel.handle, "abc", 3), BOBBIN_OK);
    CHECK_EQ(bobbin_channel_pop(channel.handle, &empty), BOBBIN_OK);
    CHECK_EQ(bobbin_channel_peek(channel.handle, &text), BOBBIN_OK);
  }
  CHECK(std::string_view(static_cast<const char *>(text->data), text->length) == "abc");
  CHECK_EQ(reinterpret_cast<uintptr_t>(text->data) % alignof(std::max_align_t), 0U);
  CHECK_EQ(text->format, BOBBIN_FORMAT_BUFFER);
  CHECK_EQ(empty->length, 0U);
  bobbin_message_release(text);
  bobbin_message_release(empty);
}

TEST(a_close_wakes_every_waiter) {
  const Channel empty(1);
  const Channel full(1);
  CHECK_EQ(full.push(1), BOBBIN_OK);
  std::deque<std::jthread> waiters;
  for (int i = 0; i < 4; i++) {
    waiters.emplace_back([&] { CHECK_EQ(empty.take(), -BOBBIN_CLOSED); });
    waiters.emplace_back([&] { CHECK_EQ(full.push(2), BOBBIN_CLOSED); });
  }
  give_way();
  bobbin_channel_close(empty.handle);
  bobbin_channel_close(full.handle);
  waiters.clear();
  CHECK_EQ(full.take(), 1);
}

TEST(clearing_makes_room) {
  const Channel channel(1);
  CHECK_EQ(channel.push(1), BOBBIN_OK);
  std::jthread pusher([&] { CHECK_EQ(channel.push(2), BOBBIN_OK); });
  give_way();
  CHECK_EQ(bobbin_channel_clear(channel.handle), BOBBIN_OK);
  pusher.join();
  CHECK_EQ(channel.take(), 2);
}

TEST(a_blocked_task_can_be_cancelled) {
  bobbin::pool pool(2);
  const Channel empty(1);
  const Channel full(1);
  const Latch latch(1);
  CHECK_EQ(full.push(1), BOBBIN_OK);
  for (const Job::Body &block : std::vector<Job::Body>{
           [&] { CHECK_EQ(empty.take(), -BOBBIN_CANCELLED); },
           [&] { CHECK_EQ(full.push(2), BOBBIN_CANCELLED); },
           [&] { CHECK_EQ(bobbin_latch_wait_for(latch.handle, kHour), BOBBIN_CANCELLED); }}) {
    std::atomic<int> arrived{0};
    const auto half = [&] {
      arrived++;
      block();
    };
    const Job job(pool, {}, [&] { pool.invoke(half, half); });
    until([&] { return arrived == 2; });
    job.cancel();
    CHECK_EQ(job.await(), BOBBIN_CANCELLED);
    CHECK_EQ(Job(pool, {.timeout = 1}, block).wait(), BOBBIN_TIMEOUT);
  }
  CHECK_EQ(bobbin_channel_size(full.handle), 1U);
}

TEST_FROM(1, a_latch_lets_all_go_at_zero) {
  bobbin::pool pool(threads);
  const Latch latch(threads + 1);
  std::vector<int> written(threads);
  auto all = pool.submit_sequence(0, threads, [&](int64_t i) {
    written[i] = 1;
    bobbin_latch_count_down(latch.handle, 1);
    CHECK_EQ(bobbin_latch_wait(latch.handle), BOBBIN_OK);
    CHECK_EQ(std::ranges::count(written, 1), threads);
  });
  until([&] { return bobbin_latch_count_down(latch.handle, 0) == 1; });
  CHECK_EQ(bobbin_latch_wait_for(latch.handle, 1), BOBBIN_TIMEOUT);
  CHECK(!all.ready());
  CHECK_EQ(bobbin_latch_count_down(latch.handle, UINT64_MAX), 0U);
  all.get();
  CHECK_EQ(bobbin_latch_wait_for(latch.handle, 0), BOBBIN_OK);
}

TEST(bad_arguments_are_refused) {
  const Channel channel(0);
  const Latch latch(0);
  bobbin_message *message = nullptr;
  for (const int status :
       {bobbin_channel_create(0, nullptr), bobbin_latch_create(0, nullptr),
        bobbin_channel_push(nullptr, "", 0), bobbin_channel_push(channel.handle, nullptr, 1),
        bobbin_channel_push_for(channel.handle, "", 0, -1),
        bobbin_channel_pop(channel.handle, nullptr),
        bobbin_channel_pop_for(channel.handle, &message, -1), bobbin_channel_clear(nullptr),
        bobbin_latch_wait(nullptr), bobbin_latch_wait_for(latch.handle, -1)}) {
    CHECK_EQ(status, BOBBIN_INVALID_ARGUMENT);
  }
  CHECK_EQ(bobbin_channel_push(channel.handle, "", SIZE_MAX), BOBBIN_LIMIT);
  CHECK_EQ(bobbin_channel_size(channel.handle), 0U);
}

TEST_FROM(2, a_nested_block_that_waits_hears_that_its_task_is_told) {
  bobbin::pool pool(options(threads));
  bobbin_latch *never = nullptr;
  CHECK_EQ(bobbin_latch_create(1, &never), BOBBIN_OK);
  std::atomic<int> arrived{0};
  std::atomic<int> asked{0};
  const Job job(pool, {}, [&] {
    pool.run_blocks(
        0, 2,
        [&](int64_t, int64_t) {
          meet(arrived, 2);
          asked += bobbin_latch_wait(never) == BOBBIN_CANCELLED ? 1 : 0;
        },
        2);
  });
  until([&] { return arrived == 2; });
  job.cancel();
  CHECK_EQ(job.await(), BOBBIN_CANCELLED);
  CHECK_EQ(asked.load(), 2);
  bobbin_latch_release(never);
}
