#pragma once

#include "core/backlog.h"
#include "core/worker_set.h"

namespace bobbin::core {

// Chooses the slot of a task that has a thread or a key.
class Router {
 public:
  explicit Router(const WorkerSet &workers) : workers_(workers) {}

  // How many slots the backlog's tasks can ever have. Closures have none that isolates have added.
  uint32_t most_slots(const Backlog &backlog) const {
    return backlog.of_closures ? workers_.size.max : std::max(workers_.size.max, workers_.width());
  }

  // kNoSlot if any will do.
  uint16_t slot_for(const TaskOptions &options) const {
    if (options.thread != Task::kNoSlot || !options.key || workers_.size.max == 0)
      return options.thread;
    return *options.key % std::max({workers_.threads(), workers_.size.min, 1U});
  }

  // Gives a task that is in no slot's queue a slot that exists, or can. False if there is none.
  bool route(TaskExtension &extension) {
    const uint32_t width = workers_.width();
    if (extension.slot >= width) extension.slot = slot_for(extension);
    const uint16_t slot = extension.slot;
    if (slot == Task::kNoSlot) return true;
    const bool is_abandoned = slot >= workers_.size.max && slot < width && !workers_[slot].isolate;
    if (is_abandoned || slot >= most_slots(*extension.backlog) ||
        !extension.backlog->ready.reserve(extension.task->priority, slot))
      return false;
    slots_needed_ = std::max<uint32_t>(slots_needed_, slot + 1);
    return true;
  }

  // No waiting task needs a slot from this index on.
  uint32_t slots_needed() const { return slots_needed_; }
  // Before every waiting task is routed again. False if none needs to be.
  bool restart() { return std::exchange(slots_needed_, 0) > 0; }

 private:
  const WorkerSet &workers_;
  uint32_t slots_needed_ = 0;
};

}  // namespace bobbin::core
