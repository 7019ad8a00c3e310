#pragma once

#include <bobbin/kernel.h>

#include <mutex>
#include <optional>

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

  const Half half;
  const Frame &frame;
  Fork *older = nullptr;
  Fork *newer = nullptr;
  std::optional<Stolen> stolen;
};

// A slot's forks. Its thread works at the new end, and thieves at the old one.
class alignas(kCacheLine) Forks {
 public:
  // Returns whether a thread has asked to hear of it.
  bool push(Fork &fork) {
    const std::lock_guard guard(lock_);
    fork.older = std::exchange(newest_, &fork);
    (fork.older ? fork.older->newer : oldest_) = &fork;
    return std::exchange(asked_, false);
  }

  // False if it has been stolen.
  bool pop(Fork &fork) {
    const std::lock_guard guard(lock_);
    if (!fork.stolen) remove(fork);
    return !fork.stolen;
  }

  // Calls back with each, oldest first, and takes the first for which `wanted` is true. If there
  // is none, it may `ask` to hear of the next.
  template <class Wanted>
  Fork *steal(const Wanted &wanted, bool ask = false) {
    const std::lock_guard guard(lock_);
    Fork *fork = oldest_;
    while (fork && !wanted(*fork)) fork = fork->newer;
    if (!fork && ask) asked_ = true;
    if (!fork) return nullptr;
    remove(*fork);
    fork->stolen.emplace();
    return fork;
  }

 private:
  void remove(const Fork &fork) {
    (fork.older ? fork.older->newer : oldest_) = fork.newer;
    (fork.newer ? fork.newer->older : newest_) = fork.older;
  }

  Lock lock_;
  bool asked_ = false;
  Fork *oldest_ = nullptr;
  Fork *newest_ = nullptr;
};

}  // namespace bobbin::core
