// What a thread does, and how threads start and stop.
#include "core/pool.h"

namespace bobbin::core {

void Pool::serve(Slot &slot) {
  Lease lease(shared_, Lease::Holder::thread);
  Execution execution;
  for (bool has_worked = false;;) {
    update_ready();
    revoke(slot);  // the slot's isolate may hold a lease on it
    const bool is_free = slot.isolated == 0 && workers_.usable(slot);
    if (is_free && start_leased(lease, slot, execution)) {
      run_leased(lease, execution);
      has_worked = true;
    } else if (is_free && run_next(slot)) {
      has_worked = true;
      lease.renew_spin();
    } else if (has_undelivered()) {
      flush_as_searcher();
    } else if (retiring_ || slot.index >= workers_.threads() || slot.recalled) {
      return;
    } else if (is_free && start_spin(lease, slot)) {
      run_leased(lease, execution);
    } else {
      park(slot, std::exchange(has_worked, false) ? handoff_time(false) : 0);
      lease.renew_spin();
    }
  }
}

// Runs task after task without the pool lock, from the one that has started or else after a spin.
void Pool::run_leased(Lease &lease, Execution &execution) {
  Slot &slot = lease.slot();
  Status status = BOBBIN_OK;
  {
    const Unlocked unlocked(*this);
    Lease::Step step = execution.task ? Lease::Step::started : lease.spin(execution);
    for (; step != Lease::Step::none; step = lease.exchange(execution, status, true, execution)) {
      if (step == Lease::Step::dispatch) dispatch_now();
      const Frame frame(*this, slot.index, execution.task);
      status = run_span(*execution.task, execution.span);
    }
  }
  end_lease(lease);
  if (!execution.task) return;
  finish(backlog_, execution, status);  // the lease was revoked while it ran
  slot.working = slot.has_guest;
}

// Runs the next task as a tracked one, if it is native.
bool Pool::run_next(Slot &slot) {
  if (may_have_forks()) steal_fork();
  promote_for(slot.index);
  Task *task = native_task_for(slot);
  if (!task) return false;
  slot.working = true;
  execute(*task, slot, false, kNever);
  slot.working = false;
  return true;
}

// When kinds of work alternate, a thread that has just run a task finds an isolated one at the
// front, and an isolate a native one. Each is then woken again within microseconds. Returns how
// long one that runs `isolated` tasks, or the others, should poll for that before it sleeps.
Nanos Pool::handoff_time(bool isolated) {
  const Task *front = halted() ? nullptr : queue().front();
  return front && front->isolated() != isolated ? spin_time() : 0;
}

void Pool::park(Slot &slot, Nanos poll_for) {
  idle_.add_sleeper(slot);
  {
    const Unlocked unlocked(*this);
    spin_until(poll_for, [&] { return slot.awake.raised(); });
    slot.awake.wait();
  }
  shared_.idle.stop_search();  // whoever unparked it has counted it as searching
}

bool Pool::run_init(Slot &slot) {
  if (!options_.init) return true;
  Status status = BOBBIN_OK;
  {
    const Unlocked unlocked(*this);
    try {
      const Frame frame(*this, slot.index, nullptr);
      status = options_.init(options_.user, slot.index);
    } catch (...) {
      status = BOBBIN_KERNEL;
    }
  }
  if (status != BOBBIN_OK) on_init_failed();
  return status == BOBBIN_OK;
}

void Pool::run_cleanup(uint32_t slot) {
  if (!options_.cleanup) return;
  const Unlocked unlocked(*this);
  try {
    const Frame frame(*this, slot, nullptr);
    options_.cleanup(options_.user, slot);
  } catch (...) {  // NOLINT(bugprone-empty-catch): nobody is left to tell
  }
}

// From init to cleanup, or false if init fails. A caller may have been helping in the slot when the
// pool grew into it.
bool Pool::work_in(Slot &slot) {
  while (slot.has_guest) {
    slot.awake.lower();
    const Unlocked unlocked(*this);
    slot.awake.wait();
  }
  if (std::exchange(slot.guest_ran_init, false)) run_cleanup(slot.index);
  const bool ready = run_init(slot);
  flush();
  workers_.init_done(slot);
  if (!ready) return false;
  serve(slot);
  slot.working = slot.leaving = true;
  run_cleanup(slot.index);
  slot.working = slot.starting;
  slot.leaving = false;
  return true;
}

void Pool::adopt_thread(uint32_t slot) {
  const Guard guard(*this);
  place_thread(slot);
}

bool Pool::place_thread(uint32_t slot) const {
  const auto &[cpus, spread, niceness] = options_.placement;
  os::name_thread(name_.data(), slot);
  const bool bound =
      spread ? os::set_affinity(spread_.cpu_of(slot)) : cpus.none() || os::set_affinity(cpus);
  return bound && (!niceness || os::set_niceness(*niceness));
}

// A thread that leaves a running pool joins the one that left before it, so at most one is left
// over.
void *Pool::thread_main(void *argument) {
  Slot &slot = *static_cast<Slot *>(argument);
  Pool &pool = *slot.pool;
  slot.placed = pool.place_thread(slot.index);
  slot.id = os::thread_id();
  Signal::wake(slot.named.raise());

  std::optional<os::ThreadHandle> previous;
  {
    const Guard guard(pool);
    while (slot.starting) pool.work_in(slot);
    previous = pool.workers_.thread_exits(slot, pool.retiring_);
    pool.wake_helpers();
  }
  if (previous) os::join_thread(*previous);
  return nullptr;
}

Pool::~Pool() {
  const Guard guard(*this);
  stop_clock();
}

Status Pool::start(const Options &options) {
  // A spinner must leave a CPU to the thread whose work it is waiting for.
  const uint32_t spinners = options.spin_ms > 0 ? os::cpu_count() / 2 : 0;
  const auto &[cpus, spread, niceness] = options.placement;
  const os::CpuSet allowed = spread ? os::allowed_cpus() : os::CpuSet();
  const Spread order(cpus.any() ? cpus & allowed : allowed, os::core_of);
  // The lock is held throughout, so that nobody sees a thread that may yet be refused.
  const Guard guard(*this);
  shut_injector();
  options_ = options;
  spread_ = order;
  name_ = {};
  (options.name.empty() ? "bobbin" : options.name).copy(name_.data(), name_.size() - 1);
  shared_.most_spinners.store(spinners, relaxed);
  shared_.spin.store(spinners > 0 ? static_cast<Nanos>(options.spin_ms * 1e6) : 0, relaxed);
  shared_.longest_spin.store(options.spin_grows && spinners > 0 ? kLongestSpin : 0, relaxed);
  admission_.init_failed = false;
  scaler_.restart(0);
  groups_.set_policy(options.groups);
  // A placement can be tried only by a thread.
  const bool placed = cpus.any() || spread || niceness;
  const uint32_t count = std::max(options.size.min, placed ? std::min(options.size.max, 1U) : 0);
  const bool whole = workers_.open() && (!workers_.is_elastic() || timers_.start()) && grow(count);
  if (!whole) workers_.size.min = workers_.size.max = workers_.threads();
  reroute();
  if (!whole) return BOBBIN_LIMIT;
  if (!placed || workers_.threads() == 0) return BOBBIN_OK;
  workers_[0].named.wait();
  return workers_[0].placed ? BOBBIN_OK : BOBBIN_INVALID_ARGUMENT;
}

void Pool::retire(bool for_good) {
  const Guard guard(*this);
  retiring_ = true;
  admission_.finished = for_good || abandoned();
  idle_.unpark_all([](const Slot & /*slot*/) { return true; });
}

void Pool::join() {
  const Guard guard(*this);
  if (workers_.lent() > 0) block({.goal = Goal::retired}, kNever, false);
  while (const std::optional<os::ThreadHandle> thread = workers_.next_to_join()) {
    const Unlocked unlocked(*this);
    os::join_thread(*thread);
  }
  for (uint32_t i = 0; i < workers_.slot_count(); i++) {
    if (std::exchange(workers_[i].guest_ran_init, false)) run_cleanup(i);
  }
  workers_.close();
  retiring_ = false;
  // No task is running, so none is awaited, and a slot that was yielded no longer exists.
  for (Backlog &closures : Chain(backlog_.next)) {
    while (Task *task = closures.ready.common.first_awaited()) closures.unboost(*task);
  }
  // A reset that a close has overtaken leaves tasks to drain, which may be delayed.
  if (admission_.sealed && (waits_.snapshots.live() == 0 || abandoned())) stop_clock();
}

}  // namespace bobbin::core
