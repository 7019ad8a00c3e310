// What the tests of the service controls share.
#pragma once

#include <functional>
#include <utility>

#include "harness.h"

namespace test {

inline constexpr double kHour = 3'600'000;

// A bobbin_terms, and the fields of a bobbin_work that go with it.
struct JobOptions {
  double delay = 0;
  double every = 0;
  double timeout = 0;
  double queue_timeout = 0;
  uint64_t key = 0;
  int64_t thread = 0;
  const char *label = nullptr;
  int priority = 0;
  int64_t parts = 0;  // above 0 for a sequence, and below for a balanced loop
  bobbin_future *after = nullptr;
  const std::vector<bobbin_future *> *after_all = nullptr;  // needed only until it is submitted
  bobbin_group *group = nullptr;
};

// One submission. As it goes it waits for its release, and checks that there was just one.
class Job {
 public:
  using Body = std::function<void()>;

  explicit Job(const JobOptions &given = {}, Body body = {})
      : after_(given.after),
        terms_{sizeof terms_, given.delay,  given.every, given.timeout, given.queue_timeout,
               given.key,     given.thread, given.label, &after_,       after_ ? 1U : 0U,
               given.group},
        body_(std::move(body)) {
    if (given.after_all) {
      terms_.after = given.after_all->data();
      terms_.after_count = given.after_all->size();
    }
    work.size = sizeof work;
    work.user = this;
    work.priority = given.priority;
    if (given.delay || given.every || given.timeout || given.queue_timeout || given.key ||
        given.thread || given.label || given.group || terms_.after_count > 0)
      work.terms = &terms_;
    work.release = [](void *self) { static_cast<Job *>(self)->releases++; };
    work.end = std::abs(given.parts);
    work.block_size = given.parts > 0 ? 1 : 0;
    if (given.parts == 0) {
      work.task = run;
    } else {
      work.block = [](void *self, int64_t, int64_t) { run(self); };
    }
  }

  Job(bobbin::pool &pool, const JobOptions &given, Body body = {}) : Job(given, std::move(body)) {
    CHECK_EQ(submit(pool), BOBBIN_OK);
  }

  ~Job() {
    if (!future) return;
    cancel();
    while (releases == 0) std::this_thread::yield();
    CHECK_EQ(releases.load(), 1);
    bobbin_future_release(future);
  }

  int submit(bobbin::pool &pool) { return bobbin_submit(pool.handle(), &work, &future); }
  int submit_blocking(bobbin::pool &pool) {
    return bobbin_submit_blocking(pool.handle(), &work, &future);
  }
  int submit_within(bobbin::pool &pool, double ms) {
    return bobbin_submit_within(pool.handle(), &work, &future, ms);
  }
  int wait() const { return bobbin_future_wait(future); }
  // Does not help.
  int await() const { return bobbin_future_wait_for(future, kHour); }
  void cancel() const { CHECK_EQ(bobbin_future_cancel(future), BOBBIN_OK); }

  bobbin_work work{};
  bobbin_future *future = nullptr;
  std::atomic<int> runs{0};
  std::atomic<int> releases{0};

 private:
  static void run(void *self) {
    Job &job = *static_cast<Job *>(self);
    job.runs++;
    if (job.body_) job.body_();
  }

  bobbin_future *after_;
  bobbin_terms terms_;
  Body body_;
};

template <class Ready>
void until(const Ready &ready) {
  while (!ready()) std::this_thread::yield();
}

// Occupies `count` threads until it is opened.
class Gate {
 public:
  Gate(bobbin::pool &pool, int count, JobOptions job_options = {}) {
    if (count == 0) return;
    job_options.parts = std::max<int64_t>(job_options.parts, count);
    job_ = std::make_unique<Job>(pool, job_options, [this] {
      entered_++;
      opened_.wait();
    });
    until([&] { return entered_ == count; });
  }

  ~Gate() { open(); }

  void open() { opened_.count_down(); }

 private:
  std::atomic<int> entered_{0};
  Countdown opened_{1};
  std::unique_ptr<Job> job_;
};

inline bobbin_stats stats_of(bobbin::pool &pool) {
  bobbin_stats stats{};
  stats.size = sizeof stats;
  CHECK_EQ(bobbin_pool_stats(pool.handle(), &stats), BOBBIN_OK);
  return stats;
}

// The harness's options, with one field set.
template <class Field, class Value>
bobbin_pool_options with(bobbin_pool_options given, Field bobbin_pool_options::*field,
                         Value value) {
  given.*field = value;
  return given;
}

inline bobbin_pool_options elastic(int min, int max, double idle = kHour) {
  bobbin_pool_options made = options(min);
  made.max_threads = max;
  made.idle_timeout = idle;
  return made;
}

class Group {
 public:
  explicit Group(bobbin::pool &pool, uint64_t limit = 0, double weight = 0,
                 bobbin_group *parent = nullptr, void *user = nullptr) {
    const bobbin_group_options given{sizeof given, parent, limit, weight, user};
    CHECK_EQ(bobbin_group_create(pool.handle(), &given, &handle), BOBBIN_OK);
  }
  Group(const Group &) = delete;
  Group &operator=(const Group &) = delete;
  ~Group() { release(); }

  int wait() const { return bobbin_group_wait(handle); }
  void pause() const { CHECK_EQ(bobbin_group_pause(handle), BOBBIN_OK); }
  void unpause() const { CHECK_EQ(bobbin_group_unpause(handle), BOBBIN_OK); }
  void release() { bobbin_group_release(std::exchange(handle, nullptr)); }

  uint64_t cancel_all() const {
    uint64_t cancelled = 0;
    CHECK_EQ(bobbin_group_cancel_all(handle, &cancelled), BOBBIN_OK);
    return cancelled;
  }

  bobbin_counts counts() const {
    bobbin_counts now{};
    now.size = sizeof now;
    CHECK_EQ(bobbin_group_counts(handle, &now), BOBBIN_OK);
    return now;
  }

  bobbin_group *handle = nullptr;
};

// Returns once `count` threads have come to it.
inline void meet(std::atomic<int> &arrived, int count) {
  arrived++;
  until([&] { return arrived >= count; });
}

// Makes it likely that a thread which is about to block has. A test passes either way.
inline void give_way() {
  for (int i = 0; i < 20; i++) std::this_thread::yield();
}

[[noreturn]] inline void throws() { throw std::runtime_error("failed"); }

struct Heap {
  std::atomic<int> allocations{0};
  std::atomic<int64_t> bytes{0};
  std::atomic<int> failing{-1};  // the number of the allocation that is refused

  bobbin_allocator allocator{sizeof allocator,
                             [](void *user, size_t size, size_t alignment) -> void * {
                               auto &self = *static_cast<Heap *>(user);
                               if (self.allocations++ == self.failing) return nullptr;
                               self.bytes += static_cast<int64_t>(size);
                               return operator new(size, std::align_val_t{alignment});
                             },
                             [](void *user, void *memory, size_t size, size_t alignment) {
                               static_cast<Heap *>(user)->bytes -= static_cast<int64_t>(size);
                               operator delete(memory, std::align_val_t{alignment});
                             },
                             this};

  bobbin_pool_options on(bobbin_pool_options given) {
    given.allocator = &allocator;
    return given;
  }
};

class Stopwatch {
 public:
  double ms() const {
    return std::chrono::duration<double, std::milli>(Clock::now() - start_).count();
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

}  // namespace test
