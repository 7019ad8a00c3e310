// Threads that callers lend to the pool. Each takes the next slot, as if the pool had been resized
// by one, and is a thread like any other until it leaves. They all leave together, so the slots
// never have a gap.
#include "core/pool.h"

namespace bobbin::core {

Status Pool::lend_thread() {
  if (Frame::in(*this)) return BOBBIN_DEADLOCK;
  const Guard guard(*this);
  while (!has_vacancy()) {
    if (const Status failed = block({.goal = Goal::vacancy}, kNever, true)) return failed;
  }
  if (const Status refused = admission_.refusal()) return refused;
  if (workers_.is_elastic()) return BOBBIN_INVALID_ARGUMENT;
  revoke_all();
  shut_injector();
  Slot *slot = workers_.begin_loan();
  if (!slot) return BOBBIN_LIMIT;
  reroute();
  wake_helpers();

  const bool ready = work_in(*slot);

  const bool whole = workers_.end_loan(*slot, retiring_);
  if (!whole) {
    revoke_all();
    recall_lent_threads();
    workers_.size.min = workers_.size.max = slot->index;
    shrink(slot->index);
  }
  wake_helpers();
  if (!ready) return BOBBIN_KERNEL;
  return whole ? BOBBIN_OK : BOBBIN_LIMIT;
}

// A caller waits out a reset, and a thread that a resize has removed from the next slot. So one
// that serves again at once, in a loop, does not spin.
bool Pool::has_vacancy() {
  if (admission_.sealed) return true;
  if (!workers_.is_started() || retiring_) return false;
  return workers_.is_elastic() || !workers_[workers_.threads()].has_thread;
}

// The leases must have been revoked.
void Pool::recall_lent_threads() {
  if (workers_.lent() == 0) return;
  workers_.recall();
  idle_.unpark_all([](const Slot &slot) { return slot.recalled; });
}

}  // namespace bobbin::core
