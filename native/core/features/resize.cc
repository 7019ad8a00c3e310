// Resizing, by request and by load, and what becomes of the tasks whose slots have gone.
#include "core/pool.h"

namespace bobbin::core {

Status Pool::resize(const Size &size) {
  const Guard guard(*this);
  if (const Status refused = admission_.refusal()) return refused;
  if (!workers_.is_started() || retiring_) return BOBBIN_OK;  // as if it had come before the reset
  if (workers_.width() > workers_.threads()) return BOBBIN_INVALID_ARGUMENT;
  if (size.max > size.min && !timers_.start()) return BOBBIN_LIMIT;
  revoke_all();
  shut_injector();
  recall_lent_threads();
  workers_.size = size;
  const bool grown = grow(size.min);
  if (!grown) workers_.size.min = workers_.size.max = workers_.threads();
  shrink(workers_.size.max);
  reroute();
  scaler_.restart(workers_.threads());
  return grown ? BOBBIN_OK : BOBBIN_LIMIT;
}

bool Pool::grow(uint32_t count) {
  const bool grown = workers_.grow(count);
  wake_helpers();
  return grown;
}

// The leases must have been revoked.
void Pool::shrink(uint32_t count) {
  if (count >= workers_.threads()) return;
  shut_injector();
  workers_.shrink(count);
  idle_.unpark_all([&](const Slot &slot) { return slot.index >= count; });
  wake_helpers();
  reroute();
}

// A slot that the pool gains may be in use already, by a caller that helps or by a thread that was
// to leave. So it counts again after it has grown.
void Pool::grow_to_demand() {
  if (!workers_.is_started() || retiring_ || admission_.init_failed) return;
  while (scaler_.is_measuring()) {
    uint64_t spans = 0;
    uint64_t closures = 0;
    if (!halted()) {
      spans = shared_.injector.parts();
      for (const Backlog &backlog : Chain(&backlog_))
        (backlog.of_closures ? closures : spans) +=
            std::min<uint64_t>(backlog.ready.spans(), UINT32_MAX);
    } else if (workers_.threads() == 0 && next_task(queue(), nullptr, Task::kNoSlot)) {
      spans = 1;  // for what a halt lets by
    }
    const uint32_t needed = scaler_.demand(spans, closures);
    if (needed <= workers_.threads()) break;
    if (!grow(needed)) scaler_.thread_refused();
    tell_owner();
  }
  scaler_.schedule_tick();
}

void Pool::shrink_to_demand() {
  if (!workers_.is_elastic() || !workers_.is_started() || retiring_) return scaler_.restart(0);
  reroute();
  const uint32_t count = scaler_.tick(revoke_all());
  if (count == workers_.threads()) return;
  shrink(count);
  tell_owner();
}

// After slots have gone: a task that was there by its key moves, and one that asked for the slot is
// dropped, unless an elastic pool can grow for it.
void Pool::reroute() {
  if (!router_.restart()) return;
  for (Backlog &backlog : Chain(&backlog_)) {
    TaskList<&Task::queued> moved;
    drop_if(backlog, BOBBIN_THREAD_LOST, [&](Task &task) {
      lock_.assume_held();
      if (slot_of(task) == Task::kNoSlot) return false;
      if (slot_of(task) < workers_.width() || !task.extension->pinned)
        return !router_.route(*task.extension);
      backlog.remove(task);
      moved.push_front(task);
      return false;
    });
    while (Task *task = moved.front()) {
      moved.remove(*task);
      if (router_.route(*task->extension)) {
        backlog.push(*task, true);
      } else {
        drop_removed(*task, BOBBIN_THREAD_LOST);
      }
    }
  }
}

void Pool::drop_pinned(uint32_t slot) {
  if (slot >= router_.slots_needed()) return;
  drop_if(backlog_, BOBBIN_THREAD_LOST,
          [&](const Task &task) { return task.has_affinity && task.extension->thread == slot; });
}

bool Pool::set_open(uint32_t slot, bool open) {
  const Guard guard(*this);
  if (slot >= workers_.slot_count()) return false;
  revoke(workers_[slot]);
  if (!open && !workers_[slot].vacant()) return false;
  workers_[slot].closed = !open;
  wake_helpers();
  return true;
}

}  // namespace bobbin::core
