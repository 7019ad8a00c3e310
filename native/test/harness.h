// A test is a function. TEST_POOLS runs it at 0, 1, 2, 7 and 64 threads, each under a watchdog.
#pragma once

#include <atomic>
#include <bobbin/pool.hpp>
#include <condition_variable>
#include <mutex>
#include <sstream>
#include <thread>
#include <vector>

namespace test {

// `fewest` is the least thread count that the test makes sense at, or -1 to run it once.
bool add(const char *file, const char *name, void (*body)(int threads), int fewest) noexcept;
[[noreturn]] void fail(const char *file, int line, const std::string &what);
// Gives the test another minute.
void feed_watchdog();
// A number from the environment.
uint32_t setting(const char *name, uint32_t otherwise);

template <class T>
std::ostream &operator<<(std::ostream &out, const std::vector<T> &values) {
  for (const T &value : values) out << value << ' ';
  return out;
}

template <class A, class B>
void check_equal(const A &got, const B &wanted, const char *text, const char *file, int line) {
  if (got == static_cast<std::common_type_t<A, B>>(wanted)) return;
  std::ostringstream what;
  what << text << " is " << got << ", not " << wanted;
  fail(file, line, what.str());
}

inline bobbin_pool_options options(int threads) {
  bobbin_pool_options made{};
  made.size = sizeof made;
  made.threads = threads == 0 ? BOBBIN_NONE : threads;
  return made;
}

inline bobbin_pool_options paused(int threads) {
  bobbin_pool_options made = options(threads);
  made.paused = 1;
  return made;
}

// Waits without helping, so that the pool's own threads must do the work.
inline void settle(bobbin::pool &pool) {
  if (pool.counts().threads == 0) {
    pool.wait();
  } else {
    pool.wait_for(std::chrono::hours(1));
  }
}

// The status of the bobbin::error that `body` throws, or BOBBIN_OK.
template <class F>
int status_of(const F &body) {
  try {
    body();
    return BOBBIN_OK;
  } catch (const bobbin::error &error) {
    return error.status();
  }
}

// Where it has no futex, as on Windows, the std::latch of GCC 12 loses wake-ups.
class Countdown {
 public:
  explicit Countdown(int64_t count) : count_(count) {}

  void count_down() {
    const std::lock_guard guard(mutex_);
    if (--count_ == 0) opened_.notify_all();
  }

  void wait() {
    std::unique_lock lock(mutex_);
    opened_.wait(lock, [&] { return count_ <= 0; });
  }

  void arrive_and_wait() {
    count_down();
    wait();
  }

 private:
  std::mutex mutex_;
  std::condition_variable opened_;
  int64_t count_;
};

// What happened, in order, from any thread.
class Trail {
 public:
  void add(int64_t step) {
    const std::lock_guard guard(mutex_);
    steps_.push_back(step);
  }

  std::vector<int64_t> steps() {
    const std::lock_guard guard(mutex_);
    return steps_;
  }

 private:
  std::mutex mutex_;
  std::vector<int64_t> steps_;
};

using Steps = std::vector<int64_t>;

inline void count(void *user) { ++*static_cast<std::atomic<int> *>(user); }

}  // namespace test

#define TEST_FROM(fewest, name)                                         \
  static void name(int threads);                                        \
  static const bool name##_ = test::add(__FILE__, #name, name, fewest); \
  static void name([[maybe_unused]] int threads)
#define TEST_POOLS(name) TEST_FROM(0, name)
#define TEST(name) TEST_FROM(-1, name)

#define CHECK(condition) ((condition) ? void() : test::fail(__FILE__, __LINE__, #condition))
#define CHECK_EQ(got, ...) test::check_equal(got, __VA_ARGS__, #got, __FILE__, __LINE__)
