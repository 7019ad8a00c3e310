// Printing from many threads.
#ifndef BOBBIN_CPP_SYNCED_STREAM_HPP
#define BOBBIN_CPP_SYNCED_STREAM_HPP

#include <algorithm>
#include <iostream>
#include <mutex>
#include <vector>

namespace bobbin {

// Prints to its streams under a lock, so the output of one call is never mixed with another's.
class synced_stream {
  using manipulator = std::ostream &(&)(std::ostream &);

 public:
  // std::endl and std::flush are templates, and so cannot be passed to print(). These can.
  static inline manipulator endl = std::endl;
  static inline manipulator flush = std::flush;

  // Prints to std::cout.
  synced_stream() : streams_{&std::cout} {}

  // The streams must outlast it, or be removed.
  template <class... More>
  explicit synced_stream(std::ostream &first, More &...more) : streams_{&first, &more...} {}

  template <class... Items>
  void print(const Items &...items) {
    const std::lock_guard<std::mutex> guard(mutex_);
    for ([[maybe_unused]] std::ostream *stream : streams_) ((*stream << items), ...);
  }

  template <class... Items>
  void println(const Items &...items) {
    print(items..., '\n');
  }

  void add_stream(std::ostream &stream) {
    const std::lock_guard<std::mutex> guard(mutex_);
    streams_.push_back(&stream);
  }

  void remove_stream(std::ostream &stream) {
    const std::lock_guard<std::mutex> guard(mutex_);
    streams_.erase(std::remove(streams_.begin(), streams_.end(), &stream), streams_.end());
  }

  // The list itself, which no lock guards.
  std::vector<std::ostream *> &get_streams() noexcept { return streams_; }

 private:
  std::mutex mutex_;
  std::vector<std::ostream *> streams_;
};

}  // namespace bobbin

#endif
