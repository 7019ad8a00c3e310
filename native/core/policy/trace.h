#pragma once

#include <bitset>
#include <memory>
#include <string>
#include <string_view>

#include "core/execution.h"
#include "core/options.h"

namespace bobbin::core {

// A file of Chrome trace events, in the format that docs/observing.md gives. A thread of its own
// writes it, so a slow disk holds up no task, and a busy or killed process loses little.
class Trace {
 public:
  struct Event {
    const Execution &execution;
    Nanos ended;
    Nanos waited;  // negative if it is not known
    Status status;
    std::string_view label;
    bool nested;  // every execution that began in its slot after it has ended
  };

  // Null on failure, with the cause in `error`.
  static std::unique_ptr<Trace> open(std::string_view path, std::string_view name,
                                     std::string &error) noexcept;

  explicit Trace(std::string its_path) : path(std::move(its_path)) {}
  Trace(const Trace &) = delete;
  Trace &operator=(const Trace &) = delete;
  ~Trace();

  void add(const Event &event) noexcept;
  // Writes what has been added. Returns false if any event, ever, could not be written.
  bool flush();

  const std::string path;

 private:
  static void *write_periodically(void *self);
  bool write(std::string_view text) BOBBIN_REQUIRES(writing_);
  void format(const Event &event) BOBBIN_LOCKED;

  Lock writing_;
  std::FILE *file_ = nullptr;  // set once, before the thread starts
  std::string batch_ BOBBIN_GUARDED_BY(writing_);
  int64_t length_ BOBBIN_GUARDED_BY(writing_) = 0;  // of the file, without the array's end
  bool failed_ BOBBIN_GUARDED_BY(writing_) = false;

  Lock lock_;
  std::string pending_ BOBBIN_GUARDED;
  std::bitset<size_t{2} * (kMaxThreads + 1)> named_ BOBBIN_GUARDED;  // tracks that have their name
  uint64_t overlaps_ BOBBIN_GUARDED = 0;
  bool dropped_ BOBBIN_GUARDED = false;
  bool closing_ BOBBIN_GUARDED = false;
  Signal filled_;
  Signal closed_;
  std::optional<os::ThreadHandle> thread_;
};

}  // namespace bobbin::core
