#pragma once

namespace bobbin::core {

// A thread that is not the pool's own and runs its tasks, as the pool sees it: an Isolate or a
// LocalExecutor. It has an event loop to go back to, so it never blocks in the pool. It asks for an
// execution, runs that in its own time, and asks again. If there is none, it is woken later.
class ExternalExecutor {
 public:
  ExternalExecutor() = default;
  ExternalExecutor(const ExternalExecutor &) = delete;
  ExternalExecutor &operator=(const ExternalExecutor &) = delete;
  virtual ~ExternalExecutor() = default;

  // Both are called under the pool lock, on any thread.

  // There is a task that it may start.
  virtual void wake() = 0;
  // A task that it is running has been asked to stop.
  virtual void on_cancel_requested() = 0;
};

}  // namespace bobbin::core
