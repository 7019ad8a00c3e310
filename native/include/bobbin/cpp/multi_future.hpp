// The futures of many tasks.
#ifndef BOBBIN_CPP_MULTI_FUTURE_HPP
#define BOBBIN_CPP_MULTI_FUTURE_HPP

#include <bobbin/cpp/future.hpp>
#include <bobbin/cpp/results.hpp>
#include <iterator>
#include <vector>

namespace bobbin {

// A list of std::future, which can also be waited for and read as a whole. Its own waits help with
// the work of a bobbin::pool, and a wait for one element does not. An element that is not valid, as
// after get(), counts as ready.
//
// One that holds a single range of a bobbin::pool is also that range's future<void>. For any other,
// the future<void> is not valid.
template <class R>
class multi_future : public future<void> {
  using list = std::vector<std::future<R>>;

 public:
  using value_type = std::future<R>;
  using size_type = std::size_t;
  using iterator = typename list::iterator;
  using const_iterator = typename list::const_iterator;

  multi_future() = default;
  explicit multi_future(std::size_t count) : elements_(count) {}
  template <class Iterator>
  multi_future(Iterator first, Iterator last) : elements_(first, last) {}
  // This and the assignment are templates so that a multi_future of another type does not fit.
  template <class Future, std::enable_if_t<std::is_same_v<Future, future<R>>, int> = 0>
  multi_future(Future &&one) {  // NOLINT(bugprone-forwarding-reference-overload): it is constrained
    push_back(std::forward<Future>(one));
  }

  // Stands for work that has no values, so get() gives none.
  template <class Future,
            std::enable_if_t<std::is_same_v<Future, future<void>> && !std::is_void_v<R>, int> = 0>
  multi_future &operator=(Future &&work) {
    future<void> next = std::forward<Future>(work);
    clear();
    whole() = std::move(next);
    return *this;
  }

  void push_back(std::future<R> &&one) { edited().push_back(std::move(one)); }

  // T must convert to R, unless R is void.
  template <class T>
  void push_back(future<T> &&one) {
    std::shared_ptr<bobbin_future> handle;
    edited().push_back(one.template convert<R>(handle));
    tasks_.push_back(std::move(handle));
  }

  // Appends all of its elements.
  void push_back(multi_future &&other) {
    append(edited(), other.edited());
    append(ranges_, other.ranges_);
    append(tasks_, other.tasks_);
  }

  // These are as a std::vector's. The elements of a range are made when they are first used.
  std::size_t size() const {
    return is_compact() ? static_cast<std::size_t>(results_->count()) : elements_.size();
  }
  bool empty() const { return size() == 0; }
  std::size_t capacity() const { return elements().capacity(); }
  iterator begin() { return elements().begin(); }
  iterator end() { return elements().end(); }
  const_iterator begin() const { return elements().begin(); }
  const_iterator end() const { return elements().end(); }
  const_iterator cbegin() const { return begin(); }
  const_iterator cend() const { return end(); }
  auto rbegin() { return elements().rbegin(); }
  auto rend() { return elements().rend(); }
  auto rbegin() const { return elements().crbegin(); }
  auto rend() const { return elements().crend(); }
  value_type *data() { return elements().data(); }
  const value_type *data() const { return elements().data(); }
  value_type &operator[](std::size_t index) { return elements()[index]; }
  const value_type &operator[](std::size_t index) const { return elements()[index]; }
  value_type &at(std::size_t index) { return elements().at(index); }
  const value_type &at(std::size_t index) const { return elements().at(index); }
  value_type &front() { return elements().front(); }
  const value_type &front() const { return elements().front(); }
  value_type &back() { return elements().back(); }
  const value_type &back() const { return elements().back(); }
  operator list &() & { return edited(); }
  operator const list &() const & { return elements(); }
  operator list() && { return std::move(edited()); }
  void reserve(std::size_t count) { elements().reserve(count); }
  void shrink_to_fit() { elements().shrink_to_fit(); }
  void resize(std::size_t count) { edited().resize(count); }
  void pop_back() { edited().pop_back(); }
  iterator erase(const_iterator at) { return edited().erase(at); }
  iterator erase(const_iterator first, const_iterator last) { return edited().erase(first, last); }
  void swap(multi_future &other) noexcept { std::swap(*this, other); }
  void clear() noexcept { *this = multi_future(); }

  template <class... What>
  iterator insert(const_iterator at, What &&...what) {
    return edited().insert(at, std::forward<What>(what)...);
  }

  template <class Future>
  value_type &emplace_back(Future &&one) {
    push_back(std::forward<Future>(one));
    return back();
  }

  // Waits for all, and then returns their values in order (once). It throws bobbin::error if a
  // range was cancelled, or else the exception of the first element that has one.
  //
  // A single range whose elements have not been used may be asked again, as a future<void> may. It
  // then throws the same, or returns no values.
  auto get() {
    if (whole().valid() && is_compact()) {
      await_range(whole());
      [[maybe_unused]] auto values = results_->take();
      whole().get();  // for a failure that no block could record
      if constexpr (std::is_void_v<R>) {
        return;
      } else {
        return values;
      }
    }
    if (!valid()) throw error(BOBBIN_INVALID_ARGUMENT);
    wait();
    for (const future<void> &range : ranges_) await_range(range);
    if (whole().valid() && results_) await_range(whole());
    if (whole().valid() && !results_) whole().get();
    if constexpr (std::is_void_v<R>) {
      for (std::future<R> &each : *this) each.get();
    } else {
      std::vector<R> values;
      values.reserve(size());
      for (std::future<R> &each : *this) values.push_back(each.get());
      return values;
    }
  }

  // Blocks until all have ended in any way.
  void wait() const {
    each_handle([](bobbin_future *handle) { detail::ended(bobbin_future_wait(handle)); });
    if (whole().valid() && is_compact()) return;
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
    if (whole().valid() && is_compact()) return in_time;
    return in_time && std::all_of(begin(), end(), [&](const std::future<R> &each) {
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
    // The pool may not have closed a cancelled range yet.
    if (whole().valid() && is_compact())
      return whole().ready() ? size() : static_cast<std::size_t>(results_->ready_count());
    return static_cast<std::size_t>(std::count_if(begin(), end(), is_ready));
  }

  // Whether every element is valid.
  bool valid() const {
    if (is_compact()) return empty() || !results_->is_taken();
    return std::all_of(begin(), end(), [](const auto &each) { return each.valid(); });
  }

  // As future::cancel(), for the elements that came from a bobbin::pool.
  void cancel() const {
    each_handle([](bobbin_future *handle) { detail::check(bobbin_future_cancel(handle)); });
  }

 private:
  friend class pool;

  future<void> &whole() { return *this; }
  const future<void> &whole() const { return *this; }

  // Whether it is one range, whose elements have not been made.
  bool is_compact() const { return results_ && !results_->has_futures(); }

  list &elements() const {
    if (results_) results_->make_futures(elements_);
    return elements_;
  }

  // The elements, for a change after which they are no longer one range.
  list &edited() {
    elements();
    if (whole().valid()) ranges_.push_back(std::move(whole()));
    results_.reset();
    return elements_;
  }

  // Throws if the range failed for any cause but the exception of a block.
  static void await_range(const future<void> &range) {
    const int status = bobbin_future_wait(range.handle_.get());
    if (status != BOBBIN_KERNEL || !range.outcome_->exception) detail::check(status);
  }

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
    if (whole().valid()) visit(whole().handle_.get());
    for (const future<void> &range : ranges_) visit(range.handle_.get());
    for (const std::shared_ptr<bobbin_future> &task : tasks_) visit(task.get());
  }

  std::shared_ptr<detail::results<R>> results_;
  mutable list elements_;  // filled from `results_` under its lock
  // The other submissions behind the elements, by which it helps and cancels.
  std::vector<future<void>> ranges_;
  std::vector<std::shared_ptr<bobbin_future>> tasks_;
};

}  // namespace bobbin

#endif
