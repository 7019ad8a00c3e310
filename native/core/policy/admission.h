#pragma once

#include "core/policy/keyed_queues.h"
#include "core/policy/router.h"

namespace bobbin::core {

// Decides whether a task is accepted: not by a pool that is closing or whose init has failed, nor
// past the bound on the queue. A task that a free slot is about to take does not count against the
// bound, so what is accepted never depends on how soon a thread wakes.
class Admission {
 public:
  Admission(const Options &options, const WorkerSet &workers, const Backlog &backlogs,
            const KeyedQueues &keys, const Router &router)
      : options_(options), workers_(workers), backlogs_(backlogs), keys_(keys), router_(router) {}

  // BOBBIN_OK, or what a submission is refused with. A sealed pool still takes the rest of the work
  // that it has begun, which comes from `inside`.
  Status refusal(bool inside = false) const {
    if (sealed && (!inside || finished)) return BOBBIN_CLOSED;
    return init_failed ? BOBBIN_KERNEL : BOBBIN_OK;
  }

  bool is_bounded() const { return options_.max_queued && refusal() == BOBBIN_OK; }
  // How many more tasks fit if no slot is free, beside `injected` ones that no backlog holds.
  uint64_t headroom(uint64_t injected) const;

  // The rest see only the backlogs, so the injector must be shut and empty.

  bool has_room(const Backlog &backlog, const Task &task, const TaskOptions *options,
                bool paused) const;
  // How many more tasks, of any kind, it would take now.
  uint64_t places_left(bool paused) const;
  // Whether it would take one isolated task that can run anywhere.
  bool takes_isolated(bool paused) const;

  bool sealed = false;       // it takes no more work from outside
  bool finished = false;     // or any at all: it is abandoned, or its threads have gone for good
  bool init_failed = false;  // since the last start

 private:
  // Places in the queue that are taken, and slots that no queued task has a claim on.
  struct Occupancy {
    uint64_t taken = 0;
    uint64_t spare_threads = 0;
    uint64_t spare_isolated = 0;
    uint64_t spare_closures = 0;
  };

  Occupancy occupancy(bool paused) const;
  bool would_wait(const Backlog &backlog, const TaskOptions &options) const;

  const Options &options_;
  const WorkerSet &workers_;
  const Backlog &backlogs_;
  const KeyedQueues &keys_;
  const Router &router_;
};

}  // namespace bobbin::core
