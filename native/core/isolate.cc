#include "core/isolate.h"

namespace bobbin::core {

int32_t Isolate::attach(int32_t slot) {
  const Pool::Guard guard(pool_);
  if (!pool_.workers_.is_started() || pool_.retiring_) return -BOBBIN_CLOSED;
  entry_.owns_slot = slot == kOwnSlot;
  const Status refused = pool_.workers_.attach(entry_, slot);
  return refused ? -refused : static_cast<int32_t>(entry_.slot->index);
}

void Isolate::detach() {
  const Pool::Guard guard(pool_);
  if (!attached()) return;
  const uint32_t index = entry_.slot->index;
  pool_.end_lease(lease_);
  pool_.idle_.remove(entry_);
  pool_.workers_.detach(entry_);
  if (entry_.owns_slot) pool_.drop_pinned(index);
  if (pool_.needs_each_submission()) pool_.shut_injector();
  pool_.wake_helpers();
}

bool Isolate::exchange(Execution *done, Status status, uint32_t load, Ask ask, Execution &next) {
  Lease::Step step = Lease::Step::none;
  if (lease_.has_started(done) && load == 0 && ask != Ask::nothing) {
    step = lease_.exchange(*done, status, ask == Ask::spin, next);
  } else {
    lease_.renew_spin();
  }
  for (Nanos until = 0; step == Lease::Step::none; step = lease_.spin(next)) {
    Pool::Guard guard(pool_);
    pool_.end_lease(lease_);
    if (Execution *ended = std::exchange(done, nullptr); ended && ended->task) {
      if (status != BOBBIN_OK) ended->task->fail(status);
      pool_.finish(pool_.backlog_, *ended, status);
    }
    if (!attached()) return false;
    pool_.idle_.remove(entry_);
    pool_.revoke(*entry_.slot);  // the slot's thread may hold a lease on it
    pool_.workers_.set_isolated(*entry_.slot, load);
    const Search found =
        ask == Ask::nothing ? Search::nothing : search(ask == Ask::spin, until, next);
    if (found == Search::spin) continue;
    guard.stays_running = found == Search::started;
    if (guard.stays_running) lease_.task_arrived();
    return guard.stays_running;
  }
  if (step == Lease::Step::dispatch) pool_.dispatch_now();
  return true;
}

// `until` is when it stops running native work, if it has begun to.
Isolate::Search Isolate::search(bool may_spin, Nanos &until, Execution &execution) {
  constexpr Nanos kLongestAway = 1'000'000;  // from its event loop
  Slot &slot = *entry_.slot;
  for (bool may_poll = may_spin; slot.isolated < pool_.options_.concurrency;) {
    pool_.update_ready();
    pool_.revoke(slot);  // its thread may have come while the lock was free
    const bool is_free = slot.isolated == 0 && pool_.workers_.usable(entry_);
    if (is_free && pool_.start_leased(lease_, slot, execution)) return Search::started;
    if (pool_.workers_.usable(entry_)) pool_.promote_for(slot.index);
    Task *task = pool_.task_for(entry_);
    if (task && task->isolated()) {
      // A loop that has just failed is queued, but has nothing left to claim.
      if (start(*task, execution)) return Search::started;
    } else if (task && (until == 0 || os::now() < until)) {
      if (until == 0) until = os::now() + kLongestAway;
      pool_.run_as_guest(*task, slot, false, until);
      lease_.renew_spin();
    } else if (may_spin && pool_.has_undelivered()) {
      pool_.flush_as_searcher();
    } else if (may_spin && is_free && pool_.start_spin(lease_, slot)) {
      return Search::spin;
    } else if (!std::exchange(may_poll, false) || !await_handoff()) {
      pool_.idle_.add(entry_);
      break;
    }
  }
  return Search::nothing;
}

// Waits a little as an isolate that is listed, but without going back to its event loop. False if
// that is not worth it.
bool Isolate::await_handoff() {
  const Nanos time = pool_.handoff_time(true);
  if (time == 0) return false;
  entry_.polling = true;
  entry_.wake_requested.store(false, relaxed);
  pool_.idle_.add(entry_);
  {
    const Pool::Unlocked unlocked(pool_);
    spin_until(time, [&] { return entry_.wake_requested.load(relaxed); });
  }
  entry_.polling = false;
  pool_.idle_.remove(entry_);
  return true;
}

bool Isolate::help(Task &task, bool inside, Execution &next) {
  const Pool::Guard guard(pool_);
  pool_.track(task);
  pool_.groups_.pull(task);
  return attached() && task.linked && fits(task, entry_.slot->index) &&
         pool_.may_start(task, inside) && start(task, next);
}

bool Isolate::start(Task &task, Execution &execution) {
  execution = {.executor = this};
  if (!pool_.enter(pool_.backlog_, task, *entry_.slot, execution)) return false;
  pool_.workers_.set_isolated(*entry_.slot, entry_.slot->isolated + 1);
  return true;
}

}  // namespace bobbin::core
