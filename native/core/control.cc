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

uint64_t Pool::drop_all(Guard &guard, Status why) {
  collect();
  uint64_t count = drop(guard, queue_, why);
  for (Lane *lane = lanes_; lane; lane = lane->next_) {
    const uint32_t before = running_;
    count += drop(guard, lane->queue_, why);
    lane->running_ -= before - running_;
  }
  return count;
}

uint64_t Pool::drop(Guard &guard, Queue &queue, Status why) {
  uint64_t count = 0;
  Ring<&Task::queued> spared;  // a balanced loop that has begun is running, not queued
  while (Task *task = queue.front()) {
    queue.remove(*task);
    if (task->under_way() && why == BOBBIN_CANCELLED && !abandoned()) {
      spared.push_back(*task);
      continue;
    }
    const bool under_way = task->under_way();
    const uint64_t reached = task->stop();
    if (reached < task->limit()) task->dropped.store(static_cast<uint8_t>(why), relaxed);
    if (!under_way) count += task->range.parts - reached;
    if (task->runners == 0) guard.end(*task);
  }
  while (Task *task = spared.front()) {
    spared.remove(*task);
    queue.push(*task);
    queue.owe(*task);
  }
  queued_ -= count;
  return count;
}

bobbin_counts Pool::counts() {
  const Guard guard(*this);
  collect();
  uint64_t queued = queued_;
  for (uint32_t i = 0; i < slot_count_; i++) queued -= slots_[i].claims.load(relaxed);
  return {sizeof(bobbin_counts), queued, running_, threads_, paused_ ? 1U : 0U};
}

Status Pool::refusal() {
  const Guard guard(*this);
  if (sealed_) return BOBBIN_CLOSED;
  return broken_ ? BOBBIN_KERNEL : BOBBIN_OK;
}

}  // namespace bobbin::core
