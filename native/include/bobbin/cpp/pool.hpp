// The pool.
#ifndef BOBBIN_CPP_POOL_HPP
#define BOBBIN_CPP_POOL_HPP

#include <bobbin/cpp/hooks.hpp>
#include <bobbin/cpp/multi_future.hpp>
#include <bobbin/cpp/this_thread.hpp>

namespace bobbin {

// Higher starts first.
using priority_t = int16_t;

namespace detail {

// It is here so that `high` and the rest are not names in bobbin.
enum pr : priority_t {
  lowest = BOBBIN_PRIORITY_LOWEST,
  low = BOBBIN_PRIORITY_LOW,
  normal = BOBBIN_PRIORITY_NORMAL,
  high = BOBBIN_PRIORITY_HIGH,
  highest = BOBBIN_PRIORITY_HIGHEST
};

template <class T>
using kept_t = std::conditional_t<std::is_constructible_v<std::decay_t<T>, T> &&
                                      std::is_move_constructible_v<std::decay_t<T>>,
                                  std::decay_t<T>, void>;

// What a call returns, or void if a future could not hold that.
template <class F, class... Arguments>
using value_t = kept_t<std::invoke_result_t<F &, Arguments &...>>;

// The same, but void for a reference too: copying what it refers to may not compile, or be safe.
template <class F, class... Arguments>
using own_value_t =
    kept_t<std::conditional_t<std::is_reference_v<std::invoke_result_t<F &, Arguments &...>>, void,
                              std::invoke_result_t<F &, Arguments &...>>>;

template <class R>
using range_future = std::conditional_t<std::is_void_v<R>, future<void>, multi_future<R>>;

// Functions with no arguments, as one function of an index or of a block of one.
template <class Iterator>
class bulk {
  using function = std::decay_t<decltype(*std::declval<Iterator>())>;

 public:
  bulk(Iterator first, Iterator last) {
    for (; first != last; ++first) {
      if constexpr (std::is_constructible_v<function, decltype(*first)>) {
        functions_.push_back(*first);
      } else {
        functions_.push_back(std::move(*first));
      }
    }
  }

  int64_t size() const { return static_cast<int64_t>(functions_.size()); }

  decltype(auto) operator()(int64_t i, int64_t /*end*/ = 0) {
    return functions_[static_cast<std::size_t>(i)]();
  }

 private:
  std::vector<function> functions_;
};

}  // namespace detail

// The named priorities, from pr::lowest to pr::highest.
using pr = detail::pr;

// Owns a pool, and drains it when destroyed. Every failure is thrown as bobbin::error. A function
// given to a loop is shared by the threads. An exception from detached work is dropped.
class pool {
 public:
  // 0 is the default number of threads, and BOBBIN_NONE is none.
  explicit pool(int threads = 0) : pool(with_threads(threads)) {}

  // `init` and `cleanup` take the thread's index, or nothing. They run on each thread, before its
  // first task and after its last. A caller that helps gets them too, with the thread count as its
  // index. This returns once the threads have run `init`, and throws what that threw.
  explicit pool(detail::hook init, detail::hook cleanup = {})
      : pool(0, std::move(init), std::move(cleanup)) {}
  pool(int threads, detail::hook init, detail::hook cleanup = {})
      : pool(with_threads(threads), std::move(init), std::move(cleanup)) {}
  explicit pool(const bobbin_pool_options &options, detail::hook init = {},
                detail::hook cleanup = {}) {
    if (init) {
      // For this_thread::get_pool(), before the constructor ends.
      init = [&listing = state_->listing, given = std::move(init)](std::size_t index) {
        listing.set_handle(bobbin_pool_current());
        given(index);
      };
    }
    state_->hooks.start_with(
        options, std::move(init), std::move(cleanup),
        [&](const bobbin_pool_options &all) { return bobbin_pool_create(&all, &handle_); });
    state_->listing.set_handle(handle_);
  }
  pool(const pool &) = delete;
  pool &operator=(const pool &) = delete;

  // A task cannot wait for its own pool to end. If one destroys it, the threads run on, and keep
  // their hooks.
  ~pool() {
    if (bobbin_pool_destroy(handle_) == BOBBIN_DEADLOCK) state_.release()->listing.disown();
  }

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

  // Gives a future<void>, or if the function returns a value, a multi_future with one for each
  // block. Then 0 is a block for each thread.
  template <class F, class R = detail::own_value_t<F, int64_t, int64_t>>
  detail::range_future<R> submit_blocks(int64_t first, int64_t end, F function, int64_t blocks = 0,
                                        int priority = 0) {
    if constexpr (std::is_void_v<R>) {
      future<void> result;
      queue_range(std::move(function), range(first, end, blocks, 0, priority), &result);
      return result;
    } else {
      return submit_parts<R>(first, end, std::move(function),
                             blocks == 0 ? default_blocks() : blocks, priority);
    }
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

  // Gives a future<void>, or if the function returns a value, a multi_future with one for each
  // index.
  template <class F, class R = detail::own_value_t<F, int64_t>>
  detail::range_future<R> submit_sequence(int64_t first, int64_t end, F function,
                                          int priority = 0) {
    if constexpr (std::is_void_v<R>) {
      future<void> result;
      queue_range(detail::each_index(std::move(function)), range(first, end, 0, 1, priority),
                  &result);
      return result;
    } else {
      auto one = [each = std::move(function)](int64_t i, int64_t) mutable -> R { return each(i); };
      return submit_parts<R>(first, end, std::move(one), INT64_MAX, priority);
    }
  }

  // A task for each function, as one submission. They are copied, or moved if they cannot be.
  template <class Iterator>
  void detach_bulk(Iterator first, Iterator last, int priority = 0) {
    detail::bulk<Iterator> all(first, last);
    const int64_t count = all.size();
    detach_sequence(0, count, std::move(all), priority);
  }

  template <class Container>
  void detach_bulk(Container &&functions, int priority = 0) {
    detach_bulk(std::begin(functions), std::end(functions), priority);
  }

  template <class Iterator, class R = detail::value_t<detail::bulk<Iterator>, int64_t>>
  multi_future<R> submit_bulk(Iterator first, Iterator last, int priority = 0) {
    detail::bulk<Iterator> all(first, last);
    const int64_t count = all.size();
    return submit_parts<R>(0, count, std::move(all), INT64_MAX, priority);
  }

  template <class Container>
  auto submit_bulk(Container &&functions, int priority = 0) {
    return submit_bulk(std::begin(functions), std::end(functions), priority);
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
  bool is_paused() const { return counts().paused != 0; }

  uint64_t purge() {
    uint64_t dropped = 0;
    detail::check(bobbin_purge(handle_, &dropped));
    return dropped;
  }

  // Waits for running tasks and replaces the threads. The queue and the paused state stay, and so
  // does the `cleanup` lambda unless it is given. Nothing else of the old options does.
  void reset(int threads = 0) { reset(with_threads(threads)); }
  void reset(const bobbin_pool_options &options) { reset(options, {}); }
  void reset(int threads, detail::hook init, detail::hook cleanup = {}) {
    reset(with_threads(threads), std::move(init), std::move(cleanup));
  }
  void reset(detail::hook init, detail::hook cleanup = {}) {
    reset(0, std::move(init), std::move(cleanup));
  }
  void reset(const bobbin_pool_options &options, detail::hook init, detail::hook cleanup = {}) {
    state_->hooks.start_with(
        options, std::move(init), std::move(cleanup),
        [&](const bobbin_pool_options &all) { return bobbin_pool_reset(handle_, &all); });
  }

  // Replaces the `cleanup` lambda, for the threads that there are and for later ones.
  void set_cleanup_func(const detail::hook &cleanup) { state_->hooks.set_cleanup(cleanup); }

  // Lends the calling thread to the pool, until that is reset, resized, closed or destroyed. See
  // bobbin_serve.
  void serve() { detail::check(bobbin_serve(handle_)); }

  void resize(uint32_t threads) { detail::check(bobbin_pool_resize(handle_, threads, threads, 0)); }
  void close(bool drain = true) { detail::check(bobbin_pool_close(handle_, drain ? 1 : 0)); }

  bobbin_counts counts() const {
    bobbin_counts now{sizeof now, 0, 0, 0, 0, 0};
    detail::check(bobbin_pool_counts(handle_, &now));
    return now;
  }

  std::size_t get_thread_count() const { return counts().threads; }
  std::size_t get_tasks_queued() const { return static_cast<std::size_t>(counts().queued); }
  std::size_t get_tasks_running() const { return static_cast<std::size_t>(counts().running); }
  std::size_t get_tasks_total() const {
    const bobbin_counts now = counts();
    return static_cast<std::size_t>(now.queued + now.running);
  }

  // By index: the numbers that the OS shows for the threads, and the pthread_t or HANDLE of each.
  std::vector<uint64_t> get_thread_ids() const { return of_threads(&bobbin_thread::id); }
  std::vector<uintptr_t> get_native_handles() const { return of_threads(&bobbin_thread::handle); }

  // Whether the calling task has been asked to stop.
  bool cancelled() const { return bobbin_task_cancelled(handle_) != 0; }

  // The calling thread's slot in this pool, or BOBBIN_NONE.
  int32_t thread_index() const { return bobbin_pool_thread_index(handle_); }

  bobbin_pool *handle() const { return handle_; }

 protected:
  static bobbin_pool_options with_threads(int threads) {
    bobbin_pool_options options{};
    options.size = sizeof options;
    options.threads = threads;
    return options;
  }

  int64_t default_blocks() const { return std::max<int64_t>(counts().threads, 1); }

  // Wraps function(begin, end), so that `futures` gets the result of each block.
  template <class R, class F>
  static auto keeping(int64_t first, int64_t end, int64_t blocks, F function,
                      multi_future<R> &futures) {
    return detail::each_kept(first, end, blocks, std::move(function), futures.results_);
  }

 private:
  // What the threads use.
  struct state {
    explicit state(pool *owner) : listing(owner) {}
    detail::hooks hooks;
    detail::listing listing;
  };

  template <class T>
  std::vector<T> of_threads(T bobbin_thread::*field) const {
    std::vector<T> values;
    bobbin_thread thread{sizeof thread, 0, 0, 0};
    for (uint32_t i = 0; bobbin_pool_thread(handle_, i, &thread) == BOBBIN_OK; i++)
      values.push_back(thread.*field);
    return values;
  }

  template <class R, class F>
  multi_future<R> submit_parts(int64_t first, int64_t end, F function, int64_t blocks,
                               int priority) {
    multi_future<R> result;
    queue_range(keeping(first, end, blocks, std::move(function), result),
                range(first, end, blocks, 0, priority), &result);
    return result;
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
  std::unique_ptr<state> state_ = std::make_unique<state>(this);
};

}  // namespace bobbin

#endif
