#pragma once

#include <bobbin/kernel.h>

#include <optional>
#include <utility>

#include "core/frame.h"
#include "core/task.h"

namespace bobbin::core {

struct Half {
  Status operator()() const noexcept {
    try {
      run(user);
      return BOBBIN_OK;
    } catch (...) {
      return BOBBIN_KERNEL;
    }
  }

  bobbin_task_fn *run = nullptr;
  void *user = nullptr;
};

struct Fork;

struct Stolen : Task {
  const Fork *fork = nullptr;
};

// The second half of a fork, on the stack of the thread that runs the first. It becomes a task only
// if another thread has nothing to do.
struct Fork {
  Fork(Half second, const Frame &in) : half(second), frame(in) {}

  // The submission that a running task comes of, which is itself unless it was stolen.
  static const Task &origin(const Task &task);
  // Where that is running, which may be on another thread.
  static const Frame &origin(const Frame &frame);

  const Task &parent() const { return *frame.task; }
  int16_t priority() const { return parent().priority; }

  const Half half;
  const Frame &frame;
  Fork *older = nullptr;
  Fork *newer = nullptr;
  std::optional<Stolen> stolen;
};

// A slot's deque of forks. Its thread works at the new end, and thieves at the old one.
class alignas(kCacheLine) Forks {
 public:
  // Returns whether a thread has asked to hear of it.
  bool push(Fork &fork) {
    const LockGuard guard(lock_);
    fork.older = std::exchange(newest_, &fork);
    (fork.older ? fork.older->newer : oldest_) = &fork;
    if (fork.priority() > top_priority_.load(relaxed))
      top_priority_.store(fork.priority(), seq_cst);
    return std::exchange(asked_, false);
  }

  // False if it has been stolen.
  bool pop(Fork &fork) {
    const LockGuard guard(lock_);
    if (!fork.stolen) remove(fork);
    return !fork.stolen;
  }

  // No fork here is more urgent than this. Only a steal that fails lowers it, so thieves can read
  // it without disturbing the slot's thread.
  int32_t top_priority() const { return top_priority_.load(seq_cst); }

  // Takes the oldest fork for which `wanted` is true. If there is none, it may `ask` to hear of the
  // next.
  template <class Wanted>
  Fork *steal(const Wanted &wanted, bool ask = false) {
    const LockGuard guard(lock_);
    int32_t top = kNoPriority;
    for (Fork *fork = oldest_; fork; fork = fork->newer) {
      top = std::max<int32_t>(top, fork->priority());
      if (!wanted(*fork)) continue;
      remove(*fork);
      fork->stolen.emplace();
      return fork;
    }
    if (top != top_priority_.load(relaxed)) top_priority_.store(top, relaxed);
    asked_ = asked_ || ask;
    return nullptr;
  }

 private:
  void remove(const Fork &fork) BOBBIN_LOCKED {
    (fork.older ? fork.older->newer : oldest_) = fork.newer;
    (fork.newer ? fork.newer->older : newest_) = fork.older;
  }

  Lock lock_;
  bool asked_ BOBBIN_GUARDED = false;
  Fork *oldest_ BOBBIN_GUARDED = nullptr;
  Fork *newest_ BOBBIN_GUARDED = nullptr;
  alignas(kCacheLine) Atomic<int32_t> top_priority_{kNoPriority};  // written under the lock
};

}  // namespace bobbin::core
