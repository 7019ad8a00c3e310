// Lambdas as a pool's init and cleanup.
#ifndef BOBBIN_CPP_HOOKS_HPP
#define BOBBIN_CPP_HOOKS_HPP

#include <bobbin/cpp/error.hpp>
#include <cstring>
#include <exception>
#include <functional>
#include <iterator>
#include <list>
#include <memory>
#include <mutex>
#include <type_traits>
#include <utility>

namespace bobbin {

namespace detail {

// A function that takes a thread's index, or nothing. The threads share it.
class hook {
 public:
  hook() = default;

  template <class F, class = std::enable_if_t<std::is_invocable_v<F &, std::size_t> ||
                                              std::is_invocable_v<F &>>>
  hook(F function)
      : call_([shared =
                   std::make_shared<F>(std::move(function))]([[maybe_unused]] std::size_t index) {
          if constexpr (std::is_invocable_v<F &, std::size_t>) {
            (*shared)(index);
          } else {
            (*shared)();
          }
        }) {}

  explicit operator bool() const noexcept { return call_ != nullptr; }

  void operator()(std::size_t index) const {
    if (call_) call_(index);
  }

 private:
  std::function<void(std::size_t)> call_;
};

// The hooks of one pool, through its resets.
class hooks {
 public:
  // Calls start(options), which makes or resets the pool, with options that run these lambdas as
  // well as their own hooks. With no `cleanup`, the last one stays. Throws what an init threw.
  template <class Start>
  void start_with(const bobbin_pool_options &given, hook init, hook cleanup, const Start &start) {
    std::unique_lock<std::mutex> lock(mutex_);
    generation &next = generations_.emplace_back(
        generation{this, widened(given), std::move(init), cleanup ? cleanup : cleanup_, {}});
    const bool alone = under_way_++ == 0;
    lock.unlock();
    const bobbin_pool_options options = options_for(next);
    const int status = start(options.size == sizeof options ? options : given);

    std::list<generation> over;  // a lambda's captures are destroyed after the unlock
    lock.lock();
    under_way_--;
    const std::exception_ptr thrown = next.thrown;
    if (status == BOBBIN_OK && cleanup) std::swap(cleanup_, cleanup);
    // After a failure, or starts that overlapped, it is not known which one the threads have.
    if (status == BOBBIN_OK && alone && &next == &generations_.back())
      over.splice(over.end(), generations_, generations_.begin(), std::prev(generations_.end()));
    lock.unlock();
    if (status == BOBBIN_KERNEL && thrown) std::rethrow_exception(thrown);
    check(status);
  }

  void set_cleanup(const hook &cleanup) {
    const std::lock_guard<std::mutex> guard(mutex_);
    cleanup_ = cleanup;
    for (generation &each : generations_) each.cleanup = cleanup;
  }

 private:
  // What the threads of one start get as their `user`. A reset runs the old threads' cleanup and
  // the new ones' init.
  struct generation {
    hooks *owner;
    bobbin_pool_options given;
    hook init;
    hook cleanup;               // under the mutex
    std::exception_ptr thrown;  // likewise
  };

  // The options of an older release, with zeros for the fields that they lack. Any other size is
  // left for the pool to judge.
  static bobbin_pool_options widened(const bobbin_pool_options &given) {
    bobbin_pool_options whole{};
    if (given.size < sizeof given.size || given.size > sizeof whole) return whole;
    std::memcpy(&whole, &given, given.size);
    whole.size = sizeof whole;
    return whole;
  }

  // The cleanup is always there, since one may be set later.
  static bobbin_pool_options options_for(generation &threads) {
    bobbin_pool_options options = threads.given;
    options.user = &threads;
    options.cleanup = run_cleanup;
    if (options.init || threads.init) options.init = run_init;
    if (options.prefer) options.prefer = run_prefer;
    return options;
  }

  static int run_init(void *user, uint32_t index) {
    auto &self = *static_cast<generation *>(user);
    const int status = self.given.init ? self.given.init(self.given.user, index) : 0;
    try {
      if (status == BOBBIN_OK) self.init(index);
      return status;
    } catch (...) {
      const std::lock_guard<std::mutex> guard(self.owner->mutex_);
      if (!self.thrown) self.thrown = std::current_exception();
    }
    return BOBBIN_KERNEL;
  }

  static void run_cleanup(void *user, uint32_t index) {
    auto &self = *static_cast<generation *>(user);
    std::unique_lock<std::mutex> lock(self.owner->mutex_);
    const hook cleanup = self.cleanup;
    lock.unlock();
    cleanup(index);
    if (self.given.cleanup) self.given.cleanup(self.given.user, index);
  }

  static int run_prefer(void *user, void *a, void *b) {
    const bobbin_pool_options &given = static_cast<generation *>(user)->given;
    return given.prefer(given.user, a, b);
  }

  std::mutex mutex_;
  std::list<generation> generations_;
  hook cleanup_;
  int under_way_ = 0;  // calls of start()
};

}  // namespace detail

}  // namespace bobbin

#endif
