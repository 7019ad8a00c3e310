// The pool, for programs that were written for BS::thread_pool. docs/bs-thread-pool.md compares
// them.
#ifndef BOBBIN_CPP_THREAD_POOL_HPP
#define BOBBIN_CPP_THREAD_POOL_HPP

#include <bobbin/cpp/pool.hpp>
#include <climits>
#include <thread>

namespace bobbin {

// The features that such a program asks for. Here they are all on, whatever it asks.
enum class tp : uint8_t { none = 0, priority = 1, pause = 2, wait_deadlock_checks = 4 };

constexpr tp operator|(tp a, tp b) {
  return static_cast<tp>(static_cast<int>(a) | static_cast<int>(b));
}
constexpr tp operator&(tp a, tp b) {
  return static_cast<tp>(static_cast<int>(a) & static_cast<int>(b));
}
constexpr tp operator^(tp a, tp b) {
  return static_cast<tp>(static_cast<int>(a) ^ static_cast<int>(b));
}
constexpr tp operator~(tp a) { return a ^ (tp::priority | tp::pause | tp::wait_deadlock_checks); }
constexpr tp &operator|=(tp &a, tp b) { return a = a | b; }
constexpr tp &operator&=(tp &a, tp b) { return a = a & b; }
constexpr tp &operator^=(tp &a, tp b) { return a = a ^ b; }

namespace detail {

template <class A, class B>
auto common_index() {
  if constexpr (std::is_signed_v<A> == std::is_signed_v<B>) {
    return std::common_type_t<A, B>();
  } else {
    using with_sign = std::conditional_t<std::is_signed_v<A>, A, B>;
    constexpr std::size_t size = sizeof(std::conditional_t<std::is_signed_v<A>, B, A>);
    using wider =
        std::conditional_t<size == 1, int16_t, std::conditional_t<size == 2, int32_t, int64_t>>;
    return std::conditional_t<size == 8, uint64_t,
                              std::conditional_t<(sizeof(with_sign) > size), with_sign, wider>>();
  }
}

// The pool counts in int64_t. Flipping the top bit fits uint64_t into that, in order.
template <class T>
inline constexpr uint64_t index_bias =
    std::is_unsigned_v<T> && sizeof(T) == 8 ? uint64_t{1} << 63 : 0;

template <class T, class Given>
int64_t to_position(Given index) {
  return static_cast<int64_t>(static_cast<uint64_t>(static_cast<T>(index)) ^ index_bias<T>);
}

template <class T>
T to_index(int64_t position) {
  return static_cast<T>(static_cast<uint64_t>(position) ^ index_bias<T>);
}

// These three make a function of indices of type T into one of a block of positions.
template <class T, class F>
auto as_blocks(F function) {
  return [block = std::move(function)](int64_t from, int64_t to) mutable -> decltype(auto) {
    return block(to_index<T>(from), to_index<T>(to));
  };
}

template <class T, class F>
auto as_loop(F function) {
  return [each = std::move(function)](int64_t from, int64_t to) mutable {
    for (T i = to_index<T>(from), end = to_index<T>(to); i < end; ++i) each(T{i});
  };
}

template <class T, class F>
auto as_sequence(F function) {
  return [each = std::move(function)](int64_t from, int64_t) mutable -> decltype(auto) {
    return each(to_index<T>(from));
  };
}

// Keeps the promise with what `body` returns or throws. The exception goes on into the pool too.
template <class R, class F>
void fulfil(std::promise<R> &promise, const F &body) {
  try {
    if constexpr (std::is_void_v<R>) {
      body();
      promise.set_value();
    } else {
      promise.set_value(body());
    }
  } catch (...) {
    promise.set_exception(std::current_exception());
    throw;
  }
}

// The std::thread::id of each thread, which only the thread itself can tell.
class thread_ids {
 public:
  void note(std::size_t index) {
    const std::lock_guard<std::mutex> guard(mutex_);
    ids_.resize(std::max(ids_.size(), index + 1));
    ids_[index] = std::this_thread::get_id();
  }

  std::vector<std::thread::id> first(std::size_t count) const {
    const std::lock_guard<std::mutex> guard(mutex_);
    std::vector<std::thread::id> ids = ids_;
    ids.resize(count);
    return ids;
  }

 private:
  mutable std::mutex mutex_;
  std::vector<std::thread::id> ids_;
};

}  // namespace detail

// A type that holds the values of both. With a 64-bit unsigned type, it is that.
template <class A, class B>
using common_index_type_t = decltype(detail::common_index<A, B>());

// A pool that keeps BS::thread_pool's behaviour where bobbin::pool has its own:
//
// - Its futures are std::future, and no wait helps. So tasks run on the pool's threads alone, and
//   this_thread::get_index() is below the thread count.
// - Indices have the type of the bounds.
// - A range is by default a block for each thread, and each block has a future.
// - Without tp::pause, a reset waits for the queued tasks too.
template <tp Flags = tp::none>
class thread_pool : public pool {
 public:
  static constexpr bool priority_enabled = (Flags & tp::priority) != tp::none;
  static constexpr bool pause_enabled = (Flags & tp::pause) != tp::none;
  static constexpr bool wait_deadlock_checks_enabled =
      (Flags & tp::wait_deadlock_checks) != tp::none;

  // These are as the pool's.
  thread_pool() : thread_pool(0) {}
  explicit thread_pool(std::size_t threads, detail::hook init = {}, detail::hook cleanup = {})
      : thread_pool(with_count(threads), std::move(init), std::move(cleanup)) {}
  explicit thread_pool(detail::hook init, detail::hook cleanup = {})
      : thread_pool(0, std::move(init), std::move(cleanup)) {}
  explicit thread_pool(const bobbin_pool_options &options, detail::hook init = {},
                       detail::hook cleanup = {})
      : thread_pool(std::make_shared<detail::thread_ids>(), options, std::move(init),
                    std::move(cleanup)) {}

  void reset(std::size_t threads = 0, detail::hook init = {}, detail::hook cleanup = {}) {
    reset(with_count(threads), std::move(init), std::move(cleanup));
  }
  void reset(detail::hook init, detail::hook cleanup = {}) {
    reset(0, std::move(init), std::move(cleanup));
  }
  void reset(const bobbin_pool_options &options, detail::hook init = {},
             detail::hook cleanup = {}) {
    if (!pause_enabled && get_thread_count() > 0) wait();
    pool::reset(options, noting(ids_, std::move(init)), std::move(cleanup));
  }

  // The future of a task that is purged throws std::future_error.
  template <class F, class R = std::invoke_result_t<F &>>
  std::future<R> submit_task(F function, int priority = 0) {
    std::promise<R> promise;
    std::future<R> result = promise.get_future();
    detach_task(
        [task = std::move(function), kept = std::move(promise)]() mutable {
          detail::fulfil(kept, [&]() -> R { return task(); });
        },
        priority);
    return result;
  }

  template <class A, class B, class F, class T = common_index_type_t<A, B>>
  void detach_blocks(A first, B end, F function, std::size_t blocks = 0, int priority = 0) {
    detach_split(split<T>(first, end, blocks), detail::as_blocks<T>(std::move(function)), priority);
  }

  template <class A, class B, class F, class T = common_index_type_t<A, B>>
  auto submit_blocks(A first, B end, F function, std::size_t blocks = 0, int priority = 0) {
    return submit_split(split<T>(first, end, blocks), detail::as_blocks<T>(std::move(function)),
                        priority);
  }

  template <class A, class B, class F, class T = common_index_type_t<A, B>>
  void detach_loop(A first, B end, F function, std::size_t blocks = 0, int priority = 0) {
    detach_split(split<T>(first, end, blocks), detail::as_loop<T>(std::move(function)), priority);
  }

  template <class A, class B, class F, class T = common_index_type_t<A, B>>
  multi_future<void> submit_loop(A first, B end, F function, std::size_t blocks = 0,
                                 int priority = 0) {
    return submit_split(split<T>(first, end, blocks), detail::as_loop<T>(std::move(function)),
                        priority);
  }

  template <class A, class B, class F, class T = common_index_type_t<A, B>>
  void detach_sequence(A first, B end, F function, int priority = 0) {
    detach_split(split<T>(first, end, SIZE_MAX), detail::as_sequence<T>(std::move(function)),
                 priority);
  }

  template <class A, class B, class F, class T = common_index_type_t<A, B>>
  auto submit_sequence(A first, B end, F function, int priority = 0) {
    return submit_split(split<T>(first, end, SIZE_MAX), detail::as_sequence<T>(std::move(function)),
                        priority);
  }

  template <class Iterator>
  auto submit_bulk(Iterator first, Iterator last, int priority = 0) {
    detail::bulk<Iterator> all(first, last);
    const parts each{0, all.size(), INT64_MAX};
    return submit_split(each, std::move(all), priority);
  }

  template <class Container>
  auto submit_bulk(Container &&functions, int priority = 0) {
    return submit_bulk(std::begin(functions), std::end(functions), priority);
  }

  void wait() {
    while (!wait_for(std::chrono::hours(1))) {  // a wait that has a limit does not help
    }
  }

  // By index. A thread that was added since the last reset is right once it has begun its init.
  std::vector<std::thread::id> get_thread_ids() const { return ids_->first(get_thread_count()); }

 private:
  struct parts {
    int64_t first;
    int64_t end;
    int64_t blocks;
  };

  thread_pool(const std::shared_ptr<detail::thread_ids> &ids, const bobbin_pool_options &options,
              detail::hook init, detail::hook cleanup)
      : pool(options, noting(ids, std::move(init)), std::move(cleanup)), ids_(ids) {}

  static detail::hook noting(const std::shared_ptr<detail::thread_ids> &ids, detail::hook init) {
    return [ids, given = std::move(init)](std::size_t index) {
      ids->note(index);
      given(index);
    };
  }

  static bobbin_pool_options with_count(std::size_t threads) {
    return with_threads(static_cast<int>(std::min<std::size_t>(threads, INT_MAX)));
  }

  template <class T, class A, class B>
  parts split(A first, B end, std::size_t blocks) const {
    return {detail::to_position<T>(first), detail::to_position<T>(end),
            blocks == 0 ? default_blocks()
                        : static_cast<int64_t>(std::min<uint64_t>(blocks, INT64_MAX))};
  }

  template <class F>
  void detach_split(const parts &how, F block, int priority) {
    pool::detach_blocks(how.first, how.end, std::move(block), how.blocks, priority);
  }

  template <class F, class R = detail::value_t<F, int64_t, int64_t>>
  multi_future<R> submit_split(const parts &how, F block, int priority) {
    multi_future<R> result;
    detach_split(how, keeping(how.first, how.end, how.blocks, std::move(block), result), priority);
    return result;
  }

  std::shared_ptr<detail::thread_ids> ids_;  // shared with the init, which outlasts this member
};

using light_thread_pool = thread_pool<tp::none>;
using priority_thread_pool = thread_pool<tp::priority>;
using pause_thread_pool = thread_pool<tp::pause>;
using wdc_thread_pool = thread_pool<tp::wait_deadlock_checks>;

}  // namespace bobbin

#endif
