// What a task can ask about where it is running.
#ifndef BOBBIN_CPP_THIS_THREAD_HPP
#define BOBBIN_CPP_THIS_THREAD_HPP

#include <bobbin/pool.h>

#include <mutex>
#include <optional>

namespace bobbin {

namespace detail {

// Lists a C++ pool under its handle, which is all that the scheduler knows it by.
class listing {
 public:
  explicit listing(void *owner) : owner_(owner) {
    const std::lock_guard<std::mutex> guard(mutex_);
    next_ = first_;
    first_ = this;
  }
  listing(const listing &) = delete;
  listing &operator=(const listing &) = delete;

  ~listing() {
    const std::lock_guard<std::mutex> guard(mutex_);
    listing **link = &first_;
    while (*link != this) link = &(*link)->next_;
    *link = next_;
  }

  void set_handle(const bobbin_pool *handle) {
    const std::lock_guard<std::mutex> guard(mutex_);
    handle_ = handle;
  }

  // The C++ pool has gone, but its threads have not.
  void disown() {
    const std::lock_guard<std::mutex> guard(mutex_);
    owner_ = nullptr;
  }

  static std::optional<void *> find(const bobbin_pool *handle) {
    const std::lock_guard<std::mutex> guard(mutex_);
    for (const listing *each = first_; each; each = each->next_) {
      if (each->handle_ == handle && each->owner_) return each->owner_;
    }
    return std::nullopt;
  }

 private:
  static inline std::mutex mutex_;
  static inline listing *first_ = nullptr;

  void *owner_;
  const bobbin_pool *handle_ = nullptr;
  listing *next_ = nullptr;
};

}  // namespace detail

// Both are empty outside a task, an init or a cleanup.
class this_thread {
 public:
  // The calling thread's index in its pool. For a caller that helps, it is the thread count.
  static std::optional<std::size_t> get_index() noexcept {
    const int32_t index = bobbin_pool_thread_index(bobbin_pool_current());
    if (index == BOBBIN_NONE) return std::nullopt;
    return static_cast<std::size_t>(index);
  }

  // The address of its pool or thread_pool. It is empty in a pool that was made in C.
  static std::optional<void *> get_pool() {
    const bobbin_pool *handle = bobbin_pool_current();
    return handle ? detail::listing::find(handle) : std::nullopt;
  }
};

}  // namespace bobbin

#endif
