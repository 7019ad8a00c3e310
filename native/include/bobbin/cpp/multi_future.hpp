// The futures of many tasks.
#ifndef BOBBIN_CPP_MULTI_FUTURE_HPP
#define BOBBIN_CPP_MULTI_FUTURE_HPP

#include <bobbin/cpp/future.hpp>
#include <iterator>
#include <vector>

namespace bobbin {

// A vector of std::future, which can also be waited for and read as a whole. Its own waits help
// with the work of a bobbin::pool, and a wait for one element does not. An element that is not
// valid, as after get(), counts as ready.
template <class R>
class multi_future : public std::vector<std::future<R>> {
  using base = std::vector<std::future<R>>;

 public:
  using base::base;
  multi_future() = default;
  multi_future(future<R> &&one) { push_back(std::move(one)); }

  void push_back(std::future<R> &&one) { base::push_back(std::move(one)); }

  // T must convert to R, unless R is void.
  template <class T>
  void push_back(future<T> &&one) {
    std::shared_ptr<bobbin_future> handle;
    base::push_back(one.template convert<R>(handle));
    tasks_.push_back(std::move(handle));
  }

  // Appends all of its elements.
  void push_back(multi_future &&other) {
    append(static_cast<base &>(*this), static_cast<base &>(other));
    append(ranges_, other.ranges_);
    append(tasks_, other.tasks_);
  }

  void clear() noexcept {
    base::clear();
    ranges_.clear();
    tasks_.clear();
  }

  // Waits for all, and then returns their values in order (once). It throws bobbin::error if a
  // range was cancelled, or else the exception of the first element that has one.
  auto get() {
    if (!valid()) throw error(BOBBIN_INVALID_ARGUMENT);
    wait();
    for (const future<void> &range : ranges_) {
      const int status = bobbin_future_wait(range.handle_.get());
      if (status != BOBBIN_KERNEL || !range.outcome_->exception) detail::check(status);
    }
    if constexpr (std::is_void_v<R>) {
      for (std::future<R> &each : *this) each.get();
    } else {
      std::vector<R> values;
      values.reserve(this->size());
      for (std::future<R> &each : *this) values.push_back(each.get());
      return values;
    }
  }

  // Blocks until all have ended in any way.
  void wait() const {
    each_handle([](bobbin_future *handle) { detail::ended(bobbin_future_wait(handle)); });
    for (const std::future<R> &each : *this) {
      if (each.valid()) each.wait();
    }
  }

  // Whether all ended in time. It does not help.
  bool wait_for(detail::milliseconds time) const {
    return wait_until(std::chrono::steady_clock::now() + time);
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) const {
    using detail::milliseconds;
    const auto left = [&] {
      const auto now = milliseconds(Clock::now().time_since_epoch());
      return std::max(milliseconds(0), milliseconds(time.time_since_epoch()) - now);
    };
    bool in_time = true;
    each_handle([&](bobbin_future *handle) {
      in_time = in_time && detail::ended(bobbin_future_wait_for(handle, left().count()));
    });
    return in_time && std::all_of(this->begin(), this->end(), [&](const std::future<R> &each) {
             while (!is_ready(each)) {
               // An hour at a time, since std::future overflows on a time that is far off.
               const milliseconds step = std::min<milliseconds>(left(), std::chrono::hours(1));
               if (step.count() == 0 || each.wait_for(step) == std::future_status::deferred)
                 return false;
             }
             return true;
           });
  }

  bool ready() const { return wait_for({}); }

  std::size_t ready_count() const {
    return static_cast<std::size_t>(std::count_if(this->begin(), this->end(), is_ready));
  }

  // Whether every element is valid.
  bool valid() const noexcept {
    return std::all_of(this->begin(), this->end(), [](const auto &each) { return each.valid(); });
  }

  // As future::cancel(), for the elements that came from a bobbin::pool.
  void cancel() const {
    each_handle([](bobbin_future *handle) { detail::check(bobbin_future_cancel(handle)); });
  }

  // Drops the values of one range from a bobbin::pool. Throws bobbin::error if it holds anything
  // else.
  operator future<void>() && {
    if (ranges_.size() != 1 || this->size() != parts_) throw error(BOBBIN_INVALID_ARGUMENT);
    future<void> whole = std::move(ranges_.front());
    clear();
    return whole;
  }

 private:
  friend class pool;

  static bool is_ready(const std::future<R> &one) {
    return !one.valid() || one.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  }

  template <class Vector>
  static void append(Vector &to, Vector &from) {
    std::move(from.begin(), from.end(), std::back_inserter(to));
    from.clear();
  }

  template <class Visit>
  void each_handle(const Visit &visit) const {
    for (const future<void> &range : ranges_) visit(range.handle_.get());
    for (const std::shared_ptr<bobbin_future> &task : tasks_) visit(task.get());
  }

  // The submissions behind the elements, by which it helps and cancels.
  std::vector<future<void>> ranges_;
  std::vector<std::shared_ptr<bobbin_future>> tasks_;
  std::size_t parts_ = 0;  // of the range that the pool made it for
};

namespace detail {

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

// Wraps function(begin, end), for a range that the pool splits into `blocks` blocks, so that each
// block settles its own element of `futures`.
template <class R, class F>
auto each_promised(int64_t first, int64_t end, int64_t blocks, F function,
                   multi_future<R> &futures) {
  if (blocks < 1) throw error(BOBBIN_INVALID_ARGUMENT);
  const auto start = static_cast<uint64_t>(first);
  const uint64_t length = end > first ? static_cast<uint64_t>(end) - start : 0;
  const uint64_t count = std::min(static_cast<uint64_t>(blocks), length);
  if (count > futures.max_size()) throw error(BOBBIN_LIMIT);
  std::vector<std::promise<R>> promises(static_cast<std::size_t>(count));
  futures.reserve(promises.size());
  for (std::promise<R> &promise : promises) futures.push_back(promise.get_future());
  return [=, block = std::move(function), kept = std::move(promises)](int64_t from,
                                                                      int64_t to) mutable {
    // The first `longer` blocks have one more index than the rest.
    const uint64_t size = length / count;
    const uint64_t longer = length % count;
    const uint64_t offset = static_cast<uint64_t>(from) - start;
    const uint64_t part =
        offset < longer * (size + 1) ? offset / (size + 1) : (offset - longer) / size;
    fulfil(kept[static_cast<std::size_t>(part)],
           [&]() -> decltype(auto) { return block(from, to); });
  };
}

}  // namespace detail

}  // namespace bobbin

#endif
