// Lambdas, results and exceptions over pool.h. C++17. Each task that it queues costs one
// allocation, to hold the lambda; pool.h needs none.
#ifndef BOBBIN_POOL_HPP
#define BOBBIN_POOL_HPP

#include <bobbin/pool.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <memory>
#include <optional>
#include <stdexcept>
#include <type_traits>
#include <utility>

namespace bobbin {

// An error of the pool's own. status() is one of the codes in kernel.h.
class error : public std::runtime_error {
 public:
  explicit error(int status) : std::runtime_error(bobbin_status_message(status)), status_(status) {}
  int status() const noexcept { return status_; }

 private:
  int status_;
};

namespace detail {

using milliseconds = std::chrono::duration<double, std::milli>;

inline void check(int status) {
  if (status != BOBBIN_OK) throw error(status);
}

// What the future and the pool share: the result, or the first exception.
template <class R>
struct outcome {
  outcome() = default;
  outcome(const outcome &) = delete;
  outcome &operator=(const outcome &) = delete;
  virtual ~outcome() = default;

  // The exception goes on into the pool too, which is what stops a balanced loop.
  template <class F>
  void guard(const F &body) {
    try {
      body();
    } catch (...) {
      if (!threw.exchange(true)) exception = std::current_exception();
      throw;
    }
  }

  void raise(int status) const {
    if (status == BOBBIN_KERNEL && exception) std::rethrow_exception(exception);
    check(status);
  }

  void release() noexcept {
    if (owners.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
  }

  std::optional<std::conditional_t<std::is_void_v<R>, char, R>> value;
  std::exception_ptr exception;
  std::atomic<bool> threw{false};
  std::atomic<int> owners{1};
};

template <class R, class F>
struct job final : outcome<R> {
  explicit job(F given) : function(std::move(given)) {}

  static void run_task(void *user) {
    auto &self = *static_cast<job *>(user);
    self.guard([&] {
      F once = std::move(*self.function);  // so that its captures go before the future is ready
      self.function.reset();
      if constexpr (std::is_void_v<R>) {
        once();
      } else {
        self.value.emplace(once());
      }
    });
  }

  static void run_block(void *user, int64_t begin, int64_t end) {
    auto &self = *static_cast<job *>(user);
    self.guard([&] { (*self.function)(begin, end); });
  }

  static void drop(void *user) {
    auto &self = *static_cast<job *>(user);
    self.function.reset();
    self.release();
  }

  std::optional<F> function;
};

template <class F>
auto each_index(F function) {
  return [each = std::move(function)](int64_t begin, int64_t end) mutable {
    for (int64_t i = begin; i < end; i++) each(i);
  };
}

}  // namespace detail

// The result of submitted work. Dropping it does not wait for the work, or stop it.
template <class R>
class future {
 public:
  future() = default;

  // Blocks, helping, and then returns the value (once) or throws what the work threw.
  R get() {
    const int status = bobbin_future_wait(handle_.get());
    if (!outcome_) throw error(status);
    outcome_->raise(status);
    if constexpr (!std::is_void_v<R>) {
      // NOLINTNEXTLINE(bugprone-unchecked-optional-access): work that has not failed has set it
      return std::move(*outcome_->value);
    }
  }

  // Blocks, helping, until the work has ended in any way.
  void wait() const { ended(bobbin_future_wait(handle_.get())); }

  // Whether the work ended in time. It does not help.
  bool wait_for(detail::milliseconds time) const {
    return ended(bobbin_future_wait_for(handle_.get(), std::max(time.count(), 0.0)));
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) const {
    return wait_for(time - Clock::now());
  }

  bool ready() const { return wait_for({}); }

  // Drops what is queued of the work, and tells what is running: see pool::cancelled().
  void cancel() const { detail::check(bobbin_future_cancel(handle_.get())); }

 private:
  friend class pool;

  struct releaser {
    void operator()(bobbin_future *handle) const { bobbin_future_release(handle); }
    void operator()(detail::outcome<R> *outcome) const { outcome->release(); }
  };

  static bool ended(int status) {
    if (status == BOBBIN_TIMEOUT) return false;
    if (status != BOBBIN_CANCELLED && status != BOBBIN_KERNEL) detail::check(status);
    return true;
  }

  std::unique_ptr<bobbin_future, releaser> handle_;
  std::unique_ptr<detail::outcome<R>, releaser> outcome_;
};

// Owns a pool, and drains it when destroyed. Every failure is thrown as bobbin::error. A function
// given to a loop is shared by the threads. An exception from detached work is dropped.
class pool {
 public:
  // 0 is the default number of threads, and BOBBIN_NONE is none.
  explicit pool(int threads = 0) : pool(with_threads(threads)) {}
  explicit pool(const bobbin_pool_options &options) {
    detail::check(bobbin_pool_create(&options, &handle_));
  }
  pool(const pool &) = delete;
  pool &operator=(const pool &) = delete;
  ~pool() { bobbin_pool_destroy(handle_); }

  template <class F>
  void detach_task(F function, int priority = 0) {
    queue_task<void>(std::move(function), priority, nullptr);
  }

  template <class F, class R = std::decay_t<std::invoke_result_t<F &>>>
  future<R> submit_task(F function, int priority = 0) {
    future<R> result;
    queue_task<R>(std::move(function), priority, &result);
    return result;
  }

  // function(begin, end) for each of `blocks` blocks; 0 balances the range at run time.
  template <class F>
  void detach_blocks(int64_t first, int64_t end, F function, int64_t blocks = 0, int priority = 0) {
    queue_range(std::move(function), range(first, end, blocks, 0, priority), nullptr);
  }

  template <class F>
  future<void> submit_blocks(int64_t first, int64_t end, F function, int64_t blocks = 0,
                             int priority = 0) {
    future<void> result;
    queue_range(std::move(function), range(first, end, blocks, 0, priority), &result);
    return result;
  }

  // function(i) for each index.
  template <class F>
  void detach_loop(int64_t first, int64_t end, F function, int64_t blocks = 0, int priority = 0) {
    detach_blocks(first, end, detail::each_index(std::move(function)), blocks, priority);
  }

  template <class F>
  future<void> submit_loop(int64_t first, int64_t end, F function, int64_t blocks = 0,
                           int priority = 0) {
    return submit_blocks(first, end, detail::each_index(std::move(function)), blocks, priority);
  }

  // function(i), as a task for each index.
  template <class F>
  void detach_sequence(int64_t first, int64_t end, F function, int priority = 0) {
    queue_range(detail::each_index(std::move(function)), range(first, end, 0, 1, priority),
                nullptr);
  }

  template <class F>
  future<void> submit_sequence(int64_t first, int64_t end, F function, int priority = 0) {
    future<void> result;
    queue_range(detail::each_index(std::move(function)), range(first, end, 0, 1, priority),
                &result);
    return result;
  }

  // Runs the blocks, helps, and returns when all are done. It allocates nothing.
  template <class F>
  void run_blocks(int64_t first, int64_t end, F function, int64_t blocks = 0) {
    detail::job<void, F> job(std::move(function));
    job.raise(bobbin_run_blocks(handle_, first, end, blocks, job.run_block, &job));
  }

  // Runs both, side by side if a thread is free, and throws the first's exception or else the
  // second's. It allocates nothing, and suits a recursion.
  template <class F, class G>
  void invoke(F first, G second) {
    detail::job<void, F> a(std::move(first));
    detail::job<void, G> b(std::move(second));
    const int status = bobbin_run_both(handle_, a.run_task, &a, b.run_task, &b);
    a.exception ? a.raise(status) : b.raise(status);
  }

  void wait() { detail::check(bobbin_wait(handle_)); }

  bool wait_for(detail::milliseconds time) {
    const int status = bobbin_wait_for(handle_, std::max(time.count(), 0.0));
    if (status != BOBBIN_TIMEOUT) detail::check(status);
    return status == BOBBIN_OK;
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) {
    return wait_for(time - Clock::now());
  }

  void pause() { detail::check(bobbin_pause(handle_)); }
  void unpause() { detail::check(bobbin_unpause(handle_)); }

  uint64_t purge() {
    uint64_t dropped = 0;
    detail::check(bobbin_purge(handle_, &dropped));
    return dropped;
  }

  void reset(int threads = 0) { reset(with_threads(threads)); }
  void reset(const bobbin_pool_options &options) {
    detail::check(bobbin_pool_reset(handle_, &options));
  }
  void resize(uint32_t threads) { detail::check(bobbin_pool_resize(handle_, threads, threads, 0)); }
  void close(bool drain = true) { detail::check(bobbin_pool_close(handle_, drain ? 1 : 0)); }

  bobbin_counts counts() const {
    bobbin_counts now{sizeof now, 0, 0, 0, 0, 0};
    detail::check(bobbin_pool_counts(handle_, &now));
    return now;
  }

  // Whether the calling task has been asked to stop.
  bool cancelled() const { return bobbin_task_cancelled(handle_) != 0; }

  // The calling thread's slot in this pool, or BOBBIN_NONE.
  int32_t thread_index() const { return bobbin_pool_thread_index(handle_); }

  bobbin_pool *handle() const { return handle_; }

 private:
  static bobbin_pool_options with_threads(int threads) {
    bobbin_pool_options options{};
    options.size = sizeof options;
    options.threads = threads;
    return options;
  }

  static bobbin_work range(int64_t first, int64_t end, int64_t blocks, int64_t size, int priority) {
    return {sizeof(bobbin_work), {}, {}, {}, first, end, blocks, size, {}, priority, {}};
  }

  template <class R, class F>
  void queue_task(F function, int priority, future<R> *result) {
    bobbin_work work = range(0, 0, 0, 0, priority);
    work.task = detail::job<R, F>::run_task;
    queue<R>(std::move(function), work, result);
  }

  template <class F>
  void queue_range(F function, bobbin_work work, future<void> *result) {
    work.block = detail::job<void, F>::run_block;
    queue<void>(std::move(function), work, result);
  }

  template <class R, class F>
  void queue(F function, bobbin_work &work, future<R> *result) {
    auto job = std::make_unique<detail::job<R, F>>(std::move(function));
    if (result) job->owners.store(2, std::memory_order_relaxed);
    work.user = job.get();
    work.release = detail::job<R, F>::drop;
    bobbin_future *handle = nullptr;
    detail::check(bobbin_submit(handle_, &work, result ? &handle : nullptr));
    detail::outcome<R> *accepted = job.release();
    if (!result) return;
    result->handle_.reset(handle);
    result->outcome_.reset(accepted);
  }

  bobbin_pool *handle_ = nullptr;
};

}  // namespace bobbin

#endif
