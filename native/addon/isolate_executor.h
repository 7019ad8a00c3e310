#pragma once

#include <deque>
#include <vector>

#include "addon/execution.h"
#include "core/isolate.h"

namespace bobbin::addon {

// A JavaScript thread in its role of running a pool's isolated tasks. It keeps the executions that
// are running, so that another thread can fail them if this one ends first.
class IsolateExecutor final : public core::Isolate {
 public:
  explicit IsolateExecutor(Client &client);

  bool idle() const { return free_.size() == executions_.size(); }

  // Checks the number of a running execution that JavaScript has given.
  NumberedExecution &at(Napi::Env env, double number);

  // Ends `done` with `result`, unless it is null. Returns the execution that has started, or null.
  NumberedExecution *exchange(NumberedExecution *done, const plugin::Result &result, uint32_t load,
                              Ask ask);
  // Starts a span of a job that this thread is blocked on. Returns null if it cannot.
  NumberedExecution *help(Job &job, bool inside);

  // Fails every running execution with a copy of `error`, which may be null. Call detach() first.
  void fail_all(const plugin::Blob *error);

  const uint32_t peer;       // its thread's id in JavaScript
  bool has_started = false;  // whether it has ever started a task
  uint32_t dropped = 0;      // detached kernels and closures that its thread left queued at its end

 private:
  void wake() override;
  void on_cancel_requested() override;
  NumberedExecution &spare();
  NumberedExecution *occupy(bool started);

  Client &client_;  // valid only while this is attached
  std::deque<NumberedExecution> executions_;
  std::vector<uint32_t> free_;  // the numbers of those that are not running
};

}  // namespace bobbin::addon
