// The record of one submission from JavaScript, and what a pool thread does with it.
#pragma once

#include "plugin/kernel.h"

namespace bobbin::addon {

class Client;
class Log;

// Anything that is posted to a CompletionQueue: a job that has ended, a notice, or a watch. It is a
// Task because the queue links its items as the core links tasks.
struct Completion : core::Task {
  enum class Kind : uint32_t {
    free,  // a job record that is not in use
    closure,
    // Kernels and isolated tasks, by which results they keep:
    failures,  // only those of the parts that fail; for detached work, and work that has no value
    value,     // the result of their one part
    log,       // the result of every part
    // Notices. All but the first become the EventType of the same name.
    progress,  // the log of the job `id` has grown
    closures_ready,
    isolated_ready,
    pool_changed,
    cancel_requested,
    topology,
    // A Watch.
    watch,
  };

  bool is_job() const { return kind < Kind::progress; }

  uint32_t id = 0;
  Kind kind : 4 = Kind::free;
  // These are a job's. They are here to share a word with `kind`.
  uint32_t detached : 1 = false;
  uint32_t repeats : 1 = false;
  uint32_t block : 26 = 0;  // where ArgumentStore keeps its arguments
};

// A completion that may be posted again and again, but is in the queue at most once at a time.
struct Notice : Completion {
  // The sender sets this, and the reader clears it before it looks at what has changed.
  core::Atomic<bool> posted{false};
};

// A kernel in the form that a task points to.
struct KernelWork : core::Work {
  explicit KernelWork(const plugin::Kernel &loaded);
  const plugin::Kernel &kernel;
};

// These differ only in their addresses. They are not const, since MSVC's linker may merge equal
// constants.
extern core::Work kClosureWork;
extern core::Work kIsolatedWork;

// Whether a task with this work is a Job. One that C or a graph has submitted is not.
bool is_job(const core::Work &work);

struct alignas(core::kCacheLine) Job : Completion {
  // Failures are kept in memory until the job ends, so a job that has this many is cancelled.
  static constexpr uint32_t kMaxFailures = 1U << 16;

  Job() : failures(nullptr) {}

  bool is_kernel() const { return work && work->run; }
  bool is_isolated() const { return work == &kIsolatedWork; }
  bool is_closure() const { return work == &kClosureWork; }
  // Whether any part ever started. Ask only once the job has ended.
  bool began() const { return claimed() > 0 || repeated; }
  const plugin::Kernel &kernel() const { return static_cast<const KernelWork *>(work)->kernel; }

  Client *client = nullptr;
  union {
    plugin::Argument *arguments = nullptr;  // of a kernel
    plugin::Blob *payload;                  // of an isolated task
  };
  // The results, according to `kind`.
  union {
    core::Atomic<plugin::Blob *> failures;  // any runner pushes; newest first
    plugin::Value value;
    Log *log;
  };
};

static_assert(sizeof(Job) <= 2 * core::kCacheLine, "a queued task costs two cache lines");

// The results of a job's parts in the order that they finish. Any runner appends, and JavaScript
// reads when the job ends, or sooner if it asks. Its pages cost nothing until they are written.
class Log {
 public:
  static constexpr uint64_t kMaxParts = uint64_t{1} << 25;  // as long as a fast JavaScript array

  // Null if memory has run out.
  static Log *make(uint64_t parts, uint32_t job);
  static void destroy(Log *log);

  // Returns whether the log is being followed. `stopped` is the status with which the part was
  // asked to stop, or BOBBIN_OK.
  bool append(uint64_t part, const plugin::Result &result, core::Status stopped);
  // False if the next entry has not been written yet.
  bool read(uint32_t &part, plugin::Result &result, core::Status &stopped);
  // Asks for `notice` to be posted whenever the log grows.
  void follow();

  Notice notice;

 private:
  struct Entry {
    core::Atomic<uint16_t> state;  // 0 until the rest is written; then 1 more than the status
    uint16_t stopped;
    uint32_t part;
    plugin::Value value;
  };

  Entry *entries() { return reinterpret_cast<Entry *>(this + 1); }

  core::Atomic<uint32_t> written_{0};
  core::Atomic<bool> followed_{false};
  uint32_t read_ = 0;
  uint32_t parts_ = 0;
};

// Puts the result of a part where its submitter will read it. The part is still running.
void keep_result(Job &job, uint64_t part, const plugin::Result &result);

// Frees whatever the result owns.
void discard(const Job &job, const plugin::Result &result);

// Frees the results of an ended job that JavaScript has not read.
void discard_results(Job &job);

}  // namespace bobbin::addon
