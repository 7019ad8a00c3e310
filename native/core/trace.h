#pragma once

#include <bitset>
#include <memory>
#include <string>
#include <string_view>

#include "core/backlog.h"
#include "core/execution.h"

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
  bool write(std::string_view text);
  void format(const Event &event);

  Lock writing_;
  std::FILE *file_ = nullptr;  // writing_
  std::string batch_;          // writing_
  int64_t length_ = 0;         // writing_: of the file, without the array's end
  bool failed_ = false;        // writing_

  Lock lock_;  // guards the rest
  std::string pending_;
  std::bitset<size_t{2} * (kMaxThreads + 1)> named_;  // the tracks that have their name
  uint64_t overlaps_ = 0;
  bool dropped_ = false;
  bool closing_ = false;
  Signal filled_;
  Signal closed_;
  std::optional<os::ThreadHandle> thread_;
};

}  // namespace bobbin::core
