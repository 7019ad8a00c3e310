// A lambda as the work that pool.h runs, with room for its result.
#ifndef BOBBIN_CPP_JOB_HPP
#define BOBBIN_CPP_JOB_HPP

#include <atomic>
#include <bobbin/cpp/error.hpp>
#include <exception>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace bobbin {

namespace detail {

// What the future and the pool share: the result, or the first exception.
template <class R>
struct outcome {
  // Gets the result in the place of a future that has been converted.
  struct receiver {
    virtual ~receiver() = default;
    virtual void take(outcome &ended) noexcept = 0;
  };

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
    if (owners.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
    if (heir) heir->take(*this);
    delete this;
  }

  std::optional<std::conditional_t<std::is_void_v<R>, char, R>> value;
  std::exception_ptr exception;
  std::unique_ptr<receiver> heir;  // set by the future, before it lets go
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

}  // namespace bobbin

#endif
