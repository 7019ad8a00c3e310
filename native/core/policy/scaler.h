#pragma once

#include "core/policy/router.h"
#include "core/policy/timers.h"

namespace bobbin::core {

// Decides how many threads an elastic pool has. It grows as soon as there is a task for another
// thread, and lets go of those that have not been needed for the idle time, which is four ticks.
class Scaler {
 public:
  Scaler(const Options &options, const WorkerSet &workers, const Router &router, Timers &timers)
      : options_(options), workers_(workers), router_(router), timers_(timers) {}

  // The pool has been given a size, and is taken to need `threads`.
  void restart(uint32_t threads);

  // Whether demand() could change anything before the next tick.
  bool is_measuring() const {
    return needed_[0] < workers_.size.max || workers_.threads() < workers_.size.max;
  }

  // How many threads the pool should grow to, given how many spans and closures could start.
  uint32_t demand(uint64_t spans, uint64_t closures);
  // The OS has refused a thread, so the pool does not grow until the next tick.
  void thread_refused();
  bool was_refused() const { return refused_; }
  void schedule_tick();

  // Returns how many threads the pool should shrink to. `leases` were in force until now.
  uint32_t tick(uint32_t leases);

 private:
  const Options &options_;
  const WorkerSet &workers_;
  const Router &router_;
  Timers &timers_;
  Alarm tick_{.kind = Alarm::Kind::tick};
  std::array<uint32_t, 5> needed_{};  // the most threads in use since each of the last ticks
  bool refused_ = false;
};

}  // namespace bobbin::core
