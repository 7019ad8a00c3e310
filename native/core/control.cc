// Pausing, purging, closing and counting.
#include "core/lane.h"
#include "core/pool.h"

namespace bobbin::core {

void Pool::set_held(bool held) {
  const Guard guard(*this);
  held_ = held;
  nudge_helpers();
}

void Pool::set_paused(bool paused) {
  const Guard guard(*this);
  paused_ = paused && !sealed_;  // a closing pool must be able to finish
  nudge_helpers();
}

uint64_t Pool::purge() {
  Guard guard(*this);
  return drop_all(guard, BOBBIN_CANCELLED);
}

void Pool::seal(bool drain) {
  Guard guard(*this);
  shut(guard, drain);
}

void Pool::abandon() {
  Guard guard(*this);
  abandoned_.store(true, relaxed);
  shut(guard, false);
}

void Pool::shut(Guard &guard, bool drain) {
  sealed_ = true;
  inbox_.shut();
  if (!drain || paused_) drop_all(guard, BOBBIN_CANCELLED);
  paused_ = false;
}

void Pool::break_down() {
  Guard guard(*this);
  break_down(guard);
}

void Pool::break_down(Guard &guard) {
  broken_ = true;
  inbox_.shut();
  drop_all(guard, BOBBIN_KERNEL);
}

void Pool::cancel(Task &task, Lane *lane) {
  Guard guard(*this);
  collect();
  if (task.linked) drop(guard, lane, task, BOBBIN_CANCELLED);
}

void Pool::drop_isolated(Status why) {
  Guard guard(*this);
  collect();
  drop(guard, nullptr, why, [](const Task &task) { return !task.isolated(); });
  nudge_helpers();
}

uint64_t Pool::drop_all(Guard &guard, Status why) {
  // A balanced loop that has begun is running, not queued.
  const auto under_way = [](const Task &task) { return task.under_way(); };
  const auto spare = why == BOBBIN_CANCELLED && !abandoned() ? +under_way : nullptr;
  collect();
  uint64_t count = drop(guard, nullptr, why, spare);
  for (Lane *lane = lanes_; lane; lane = lane->next_) count += drop(guard, lane, why, spare);
  return count;
}

// Both drop from `lane`, or from the pool's own queue if it is null, and return how many tasks.
uint64_t Pool::drop(Guard &guard, Lane *lane, Status why, bool (*spare)(const Task &task)) {
  Queue &queue = lane ? lane->queue_ : queue_;
  uint64_t count = 0;
  Ring<&Task::queued> spared;
  while (Task *task = queue.front()) {
    if (spare && spare(*task)) {
      queue.set_aside(*task);
      spared.push_back(*task);
    } else {
      count += drop(guard, lane, *task, why);
    }
  }
  while (Task *task = spared.front()) {
    spared.remove(*task);
    queue.push(*task);
  }
  return count;
}

uint64_t Pool::drop(Guard &guard, Lane *lane, Task &task, Status why) {
  (lane ? lane->queue_ : queue_).remove(task);
  const bool under_way = task.under_way();
  const uint64_t reached = task.stop();
  if (reached < task.limit()) task.dropped.store(static_cast<uint8_t>(why), relaxed);
  const uint64_t count = under_way ? 0 : task.range.parts - reached;
  queued_ -= count;
  if (task.runners > 0) return count;
  if (lane && under_way) lane->running_--;
  guard.end(task);
  return count;
}

bobbin_counts Pool::counts() {
  const Guard guard(*this);
  collect();
  uint64_t queued = queued_;
  for (uint32_t i = 0; i < slot_count_; i++) queued -= slots_[i]->claims.load(relaxed);
  return {sizeof(bobbin_counts), queued, running_, width_, paused_ ? 1U : 0U};
}

Status Pool::refusal() {
  const Guard guard(*this);
  if (sealed_) return BOBBIN_CLOSED;
  return broken_ ? BOBBIN_KERNEL : BOBBIN_OK;
}

}  // namespace bobbin::core
