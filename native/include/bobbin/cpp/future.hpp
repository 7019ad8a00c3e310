// The future of one submission.
#ifndef BOBBIN_CPP_FUTURE_HPP
#define BOBBIN_CPP_FUTURE_HPP

#include <algorithm>
#include <bobbin/cpp/job.hpp>
#include <chrono>
#include <future>

namespace bobbin {

namespace detail {

using milliseconds = std::chrono::duration<double, std::milli>;

// Whether a wait that gave this status saw the work end. Throws if the wait itself failed.
inline bool ended(int status) {
  if (status == BOBBIN_TIMEOUT) return false;
  if (status != BOBBIN_CANCELLED && status != BOBBIN_KERNEL) check(status);
  return true;
}

// Passes the result of work that returns R to a std::future<T>.
template <class R, class T>
struct promised final : outcome<R>::receiver {
  void take(outcome<R> &from) noexcept override {
    try {
      from.raise(bobbin_future_wait_for(handle.get(), 0));
      if constexpr (std::is_void_v<T>) {
        promise.set_value();
      } else {
        // NOLINTNEXTLINE(bugprone-unchecked-optional-access): work that has not failed has set it
        promise.set_value(std::move(*from.value));
      }
    } catch (...) {
      promise.set_exception(std::current_exception());
    }
  }

  std::promise<T> promise;
  std::shared_ptr<bobbin_future> handle;
};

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
  void wait() const { detail::ended(bobbin_future_wait(handle_.get())); }

  // Whether the work ended in time. It does not help.
  bool wait_for(detail::milliseconds time) const {
    return detail::ended(bobbin_future_wait_for(handle_.get(), std::max(time.count(), 0.0)));
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) const {
    return wait_for(time - Clock::now());
  }

  bool ready() const { return wait_for({}); }

  // Whether it stands for any work: it was not default-constructed, moved from or converted.
  bool valid() const noexcept { return handle_ != nullptr; }

  // These two leave it invalid. A wait for what they give does not help.
  operator std::future<R>() && {
    std::shared_ptr<bobbin_future> handle;
    return convert<R>(handle);
  }
  std::shared_future<R> share() { return std::future<R>(std::move(*this)).share(); }

  // Drops what is queued of the work, and tells what is running: see pool::cancelled().
  void cancel() const { detail::check(bobbin_future_cancel(handle_.get())); }

 private:
  friend class pool;
  template <class>
  friend class multi_future;

  struct releaser {
    void operator()(bobbin_future *handle) const { bobbin_future_release(handle); }
    void operator()(detail::outcome<R> *outcome) const { outcome->release(); }
  };

  // `handle` gets a share in the C future.
  template <class T>
  std::future<T> convert(std::shared_ptr<bobbin_future> &handle) {
    if (!valid()) throw error(BOBBIN_INVALID_ARGUMENT);
    auto heir = std::make_unique<detail::promised<R, T>>();
    std::future<T> converted = heir->promise.get_future();
    const bool has_ended = ready();  // the pool may not have let go of the outcome yet
    heir->handle = handle = std::move(handle_);
    if (has_ended) {
      heir->take(*outcome_);
    } else {
      outcome_->heir = std::move(heir);
    }
    outcome_.reset();
    return converted;
  }

  std::unique_ptr<bobbin_future, releaser> handle_;
  std::unique_ptr<detail::outcome<R>, releaser> outcome_;
};

}  // namespace bobbin

#endif
