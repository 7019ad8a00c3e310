// The bound on the queue. A task that a free slot is about to take does not count against it, so
// what is accepted never depends on how soon a thread wakes.
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

uint64_t excess(uint64_t a, uint64_t b) { return a > b ? a - b : 0; }

}  // namespace

Pool::Occupancy Pool::occupancy() {
  const uint64_t overlap = options_.concurrency;
  const uint32_t most = paused_ ? 0 : std::max(size_.max, threads_);
  uint64_t threads = excess(most, threads_);
  uint64_t isolated = threads * overlap;
  for (uint32_t i = 0; i < width_ && !paused_; i++) {
    const Slot &slot = *slots_[i];
    if (occupied(slot)) continue;
    threads += slot.isolated == 0 ? 1 : 0;
    isolated += excess(overlap, slot.isolated);
  }
  const uint64_t closures = excess(most * overlap, closure_slots_held_);

  uint64_t aside = 0;
  uint64_t in_lanes = 0;
  each_backlog([&](const Backlog &backlog) {
    aside += backlog.pinned() + backlog.deferred();
    if (&backlog != &backlog_) in_lanes += backlog.shared.places();
  });
  const uint64_t shared = queue().places();
  const bool for_isolates = !queue().empty() && queue().front()->isolated();
  return {.waiting = aside + shared + in_lanes,
          .taken = aside + excess(shared, for_isolates ? isolated : threads) +
                   excess(in_lanes, closures),
          .spare_threads = excess(threads, shared),
          .spare_isolated = excess(isolated, shared),
          .spare_closures = excess(closures, in_lanes)};
}

bool Pool::has_room(const Backlog &backlog, const Task &task, const TaskOptions *options) {
  if (task.forked || task.forced)
    return true;  // or a task could wait for room that only it can make
  const Occupancy now = occupancy();
  if (now.taken < options_.max_queued) return true;
  const bool closure = &backlog != &backlog_;
  uint64_t spare = task.isolated() ? now.spare_isolated : now.spare_threads;
  if (closure) spare = now.spare_closures;
  if (options &&
      (options->delay > 0 || options->holds > 0 || (options->key && keys_.has(*options->key))))
    spare = 0;
  if (const Group *group = options ? options->group : nullptr) {
    if (group->halted() || !group->has_place() || backlog.groups.busy) spare = 0;
  }
  if (const uint32_t own = options ? slot_for(*options) : Task::kNoSlot; own < width_) {
    const Slot &slot = *slots_[own];
    if (closure ? slot.closures >= options_.concurrency : slot.executions != nullptr) spare = 0;
    if (backlog.of_slot(own)) spare = 0;
  }
  return spare > 0;
}

// A free slot is no use to a task that has a delay, a key or a thread, and may be none to those
// that are queued. So it is counted only where there are no other places.
uint64_t Pool::places_left() {
  if (!options_.max_queued || sealed_ || broken_) return UINT64_MAX;
  const Occupancy now = occupancy();
  if (*options_.max_queued > 0) return excess(*options_.max_queued, now.waiting);
  return std::min(now.spare_threads, now.spare_closures);
}

uint64_t Pool::room() {
  const Guard guard(*this);
  return places_left();
}

bool Pool::takes_isolated() {
  const Guard guard(*this);
  if (!options_.max_queued) return true;
  const Occupancy now = occupancy();
  return now.taken < options_.max_queued || now.spare_isolated > 0;
}

void Pool::count_refusal() {
  const Guard guard(*this);
  tally_.refused++;
}

Status Pool::submit_or_run(Task &task, const TaskOptions *options) {
  Guard guard(*this);
  const Status status = admit(backlog_, task, options);
  const bool particular =
      options && (options->delay > 0 || options->key || options->thread != Task::kNoSlot ||
                  options->holds > 0 || options->group);
  if (status != BOBBIN_QUEUE_FULL || particular || halted() || !guest_slot()) return status;
  task.forced = true;
  if (const Status refused = admit(backlog_, task, options)) return refused;
  while (task.linked && help(guard, &task, kNever)) {
  }
  return BOBBIN_OK;
}

}  // namespace bobbin::core
