#include "core/policy/admission.h"

namespace bobbin::core {
namespace {

uint64_t excess(uint64_t a, uint64_t b) { return a > b ? a - b : 0; }

}  // namespace

uint64_t Admission::headroom(uint64_t injected) const {
  if (!options_.max_queued) return UINT64_MAX;
  uint64_t waiting = injected;
  for (const Backlog &backlog : Chain<const Backlog>(&backlogs_))
    waiting += backlog.ready.pinned() + backlog.ready.deferred() + backlog.ready.common.places();
  return excess(*options_.max_queued, waiting);
}

Admission::Occupancy Admission::occupancy(bool paused) const {
  const uint64_t overlap = options_.concurrency;
  const uint32_t most = paused ? 0 : std::max(workers_.size.max, workers_.threads());
  uint64_t threads = excess(most, workers_.threads());
  uint64_t isolated = threads * overlap;
  for (uint32_t i = 0; i < workers_.width() && !paused; i++) {
    const WorkerSet::Use use = WorkerSet::use_of(workers_[i]);
    if (use.native) continue;
    threads += use.isolated == 0 ? 1 : 0;
    isolated += excess(overlap, use.isolated);
  }
  const uint64_t closures = excess(most * overlap, workers_.closures());

  uint64_t aside = 0;
  uint64_t queued_closures = 0;
  for (const Backlog &backlog : Chain<const Backlog>(&backlogs_)) {
    aside += backlog.ready.pinned() + backlog.ready.deferred();
    if (backlog.of_closures) queued_closures += backlog.ready.common.places();
  }
  const Queue &queue = backlogs_.ready.common;
  const bool for_isolates = !queue.empty() && queue.front()->isolated();
  return {.taken = aside + excess(queue.places(), for_isolates ? isolated : threads) +
                   excess(queued_closures, closures),
          .spare_threads = excess(threads, queue.places()),
          .spare_isolated = excess(isolated, queue.places()),
          .spare_closures = excess(closures, queued_closures)};
}

// Whether a task's options would keep it from a slot that is free.
bool Admission::would_wait(const Backlog &backlog, const TaskOptions &options) const {
  if (options.delay > 0 || options.holds > 0 || (options.key && keys_.has(*options.key)))
    return true;
  const Group *group = options.group;
  if (group && (group->halted() || !group->has_permit() || !backlog.groups.empty())) return true;
  const uint32_t index = router_.slot_for(options);
  if (index >= workers_.width()) return false;
  const Slot &slot = workers_[index];
  if (backlog.ready.of_slot(index)) return true;
  if (backlog.of_closures) return slot.closures >= options_.concurrency;
  return slot.executions || (slot.lease && slot.lease->is_running());
}

bool Admission::has_room(const Backlog &backlog, const Task &task, const TaskOptions *options,
                         bool paused) const {
  const Occupancy now = occupancy(paused);
  if (now.taken < options_.max_queued) return true;
  if (options && would_wait(backlog, *options)) return false;
  if (backlog.of_closures) return now.spare_closures > 0;
  return (task.isolated() ? now.spare_isolated : now.spare_threads) > 0;
}

// A free slot is no use to a task that has a delay, a key or a thread, and may be none to those
// that are queued. So it is counted only where there are no other places.
uint64_t Admission::places_left(bool paused) const {
  if (!is_bounded()) return UINT64_MAX;
  if (options_.max_queued > 0U) return headroom(0);
  const Occupancy now = occupancy(paused);
  return std::min(now.spare_threads, now.spare_closures);
}

bool Admission::takes_isolated(bool paused) const {
  const Occupancy now = occupancy(paused);
  return now.taken < options_.max_queued || now.spare_isolated > 0;
}

}  // namespace bobbin::core
