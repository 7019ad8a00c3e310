// What the blocks of a range return or throw.
#ifndef BOBBIN_CPP_RESULTS_HPP
#define BOBBIN_CPP_RESULTS_HPP

#include <algorithm>
#include <bobbin/cpp/error.hpp>
#include <deque>
#include <future>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

namespace bobbin {

namespace detail {

// A range's results, shared by its work and its multi_future. The memory grows as blocks end, so a
// huge range is cheap to submit. Blocks get a std::promise each only once make_futures() is called.
template <class R>
class results {
 public:
  using value = std::conditional_t<std::is_void_v<R>, char, R>;

  explicit results(uint64_t count) : count_(count) {}

  // A pointer to `all` that calls `last` once it and its copies have gone.
  static std::shared_ptr<results> with_end(const std::shared_ptr<results> &all,
                                           void (results::*last)()) {
    return {all.get(), [all, last](results *) { (*all.*last)(); }};
  }

  uint64_t count() const noexcept { return count_; }

  // Keeps what `body` returns or throws. The exception goes on into the pool too.
  template <class F>
  void settle(uint64_t part, const F &body) {
    try {
      value made = body();
      const std::lock_guard<std::mutex> guard(mutex_);
      if (state_ == state::promised) fulfil(promises_[static_cast<std::size_t>(part)], made);
      if (state_ != state::kept) return;
      while (values_.size() <= part) values_.emplace_back();
      values_[static_cast<std::size_t>(part)].emplace(std::move(made));
      returned_++;
    } catch (...) {
      const std::lock_guard<std::mutex> guard(mutex_);
      if (state_ == state::promised)
        promises_[static_cast<std::size_t>(part)].set_exception(std::current_exception());
      if (state_ == state::kept) failures_.emplace(part, std::current_exception());
      throw;
    }
  }

  // No more blocks will run, so a promise that is still open is broken.
  void close() {
    std::vector<std::promise<R>> open;  // a value is destroyed after the unlock
    const std::lock_guard<std::mutex> guard(mutex_);
    closed_ = true;
    open.swap(promises_);
  }

  // The multi_future has gone, so nothing more is kept but for the futures that were made.
  void discard() {
    std::unique_lock<std::mutex> lock(mutex_);
    if (state_ != state::kept) return;
    state_ = state::gone;
    lock.unlock();  // in that state, no block touches these
    values_.clear();
    failures_.clear();
  }

  // Fills `futures` with one for each block, the first time. They are not valid after take().
  void make_futures(std::vector<std::future<R>> &futures) {
    const std::lock_guard<std::mutex> guard(mutex_);
    if (has_futures_) return;
    if (count_ > futures.max_size()) throw error(BOBBIN_LIMIT);
    std::vector<std::future<R>> made(static_cast<std::size_t>(count_));
    std::vector<std::promise<R>> promises(state_ == state::kept ? made.size() : 0);
    for (std::size_t i = 0; i < promises.size(); i++) {
      made[i] = promises[i].get_future();
      if (i >= values_.size()) continue;
      if (auto &value = values_[i]) fulfil(promises[i], *value);
    }
    if (state_ == state::kept) {
      for (const auto &[part, thrown] : failures_)
        promises[static_cast<std::size_t>(part)].set_exception(thrown);
      state_ = state::promised;
    }
    if (!closed_) promises_.swap(promises);
    values_.clear();
    futures.swap(made);
    has_futures_ = true;
  }

  bool has_futures() const {
    const std::lock_guard<std::mutex> guard(mutex_);
    return has_futures_;
  }

  // The rest are for a range that has no futures yet.

  bool is_taken() const {
    const std::lock_guard<std::mutex> guard(mutex_);
    return state_ == state::gone;
  }

  uint64_t ready_count() const {
    const std::lock_guard<std::mutex> guard(mutex_);
    return closed_ || state_ == state::gone ? count_ : returned_ + failures_.size();
  }

  // The values in order, and from then on none. Throws the exception of the first block with one.
  std::vector<value> take() {
    std::vector<value> taken;
    const std::lock_guard<std::mutex> guard(mutex_);
    if (!failures_.empty()) std::rethrow_exception(failures_.begin()->second);
    taken.reserve(values_.size());
    for (; !values_.empty(); values_.pop_front()) {
      if (std::optional<value> &next = values_.front()) taken.push_back(std::move(*next));
    }
    state_ = state::gone;
    return taken;
  }

 private:
  enum class state : uint8_t { kept, promised, gone };  // where the result of a block goes

  static void fulfil(std::promise<R> &promise, [[maybe_unused]] value &made) {
    if constexpr (std::is_void_v<R>) {
      promise.set_value();
    } else {
      promise.set_value(std::move(made));
    }
  }

  const uint64_t count_;
  mutable std::mutex mutex_;
  state state_ = state::kept;
  bool closed_ = false;
  bool has_futures_ = false;
  uint64_t returned_ = 0;
  std::deque<std::optional<value>> values_;
  std::map<uint64_t, std::exception_ptr> failures_;
  std::vector<std::promise<R>> promises_;
};

// Wraps function(begin, end), for a range that the pool splits into `blocks` blocks, so that each
// block settles its own part of the results. `reader` gets those.
template <class R, class F>
auto each_kept(int64_t first, int64_t end, int64_t blocks, F function,
               std::shared_ptr<results<R>> &reader) {
  if (blocks < 1) throw error(BOBBIN_INVALID_ARGUMENT);
  const auto start = static_cast<uint64_t>(first);
  const uint64_t length = end > first ? static_cast<uint64_t>(end) - start : 0;
  const uint64_t count = std::min(static_cast<uint64_t>(blocks), length);
  const auto all = std::make_shared<results<R>>(count);
  reader = results<R>::with_end(all, &results<R>::discard);
  return [=, block = std::move(function), writer = results<R>::with_end(all, &results<R>::close)](
             int64_t from, int64_t to) mutable {
    // The first `longer` blocks have one more index than the rest.
    const uint64_t size = length / count;
    const uint64_t longer = length % count;
    const uint64_t offset = static_cast<uint64_t>(from) - start;
    const uint64_t part =
        offset < longer * (size + 1) ? offset / (size + 1) : (offset - longer) / size;
    writer->settle(part, [&]() -> typename results<R>::value {
      if constexpr (std::is_void_v<R>) {
        block(from, to);
        return {};
      } else {
        return block(from, to);
      }
    });
  };
}

}  // namespace detail

}  // namespace bobbin

#endif
