// A task in the injector, or running under a lease, is not *tracked*: nothing under the pool lock
// lists or counts it. Whatever must find such a task tracks it first, by moving it to the ready
// queue or by revoking the lease. From then on it is like any other.
#include "core/pool.h"

namespace bobbin::core {

// Afterwards the task is tracked or done. It is claimed and begun under one hold of a lease's lock,
// so if it has left the injector, a revocation finds it.
void Pool::track(const Task &task) {
  if (task.tracked || task.done.load(acquire)) return;
  collect(task.priority);
  if (!task.tracked) revoke_all();
}

// The leases go first. Otherwise a task could submit another and end in between, and neither be
// tracked.
void Pool::track_all() {
  revoke_all();
  collect();
}

// See Lease::take. The next unlock publishes the true value again.
void Pool::raise_top_priority(int16_t priority) {
  if (shared_.top_priority.load(relaxed) < priority) shared_.top_priority.store(priority, relaxed);
}

void Pool::queue_injected(Task &task) {
  const Nanos since = task.injected_at;
  count_in(task);
  queue().push(task);
  // With no memory for the extension, the task still runs, but its wait is not timed.
  if (since > 0 && extensions_.attach(task, backlog_))
    timers_.start_queueing(*task.extension, since, options_.aging);
}

// Moves the injector's first task to the ready queue, if it is more urgent than all that are there.
bool Pool::promote() {
  if (halted() || !shared_.injector.has_above(queue().top())) return false;
  while (shared_.injector.peek(cursor_) && cursor_.priority() > queue().top()) {
    raise_top_priority(cursor_.priority());
    Task *task = Injector::claim(cursor_);
    if (!task) continue;
    queue_injected(*task);
    metrics_.note_peak();
    return true;
  }
  return false;
}

// Moves all the injector's tasks there, or all of one priority. Returns whether there were any.
bool Pool::collect(std::optional<int16_t> only) {
  bool found = false;
  const auto wanted = [&](int16_t priority) {
    lock_.assume_held();
    if (only && priority != only) return false;
    raise_top_priority(priority);
    return true;
  };
  shared_.injector.drain(wanted, [&](Task &task) {
    lock_.assume_held();
    queue_injected(task);
    found = true;
  });
  if (found) metrics_.note_peak();
  return found;
}

// A slot that was yielded to an awaited task must take that one first, whatever its priority.
bool Pool::may_lease(const Slot &slot) {
  const auto is_promised = [&](const Queue *queue) {
    const Task *awaited = queue ? queue->first_awaited() : nullptr;
    return awaited && awaited->yielded_slot == slot.index;
  };
  return !halted() && !is_promised(&queue()) && !is_promised(backlog_.ready.of_slot(slot.index));
}

void Pool::grant(Lease &lease, Slot &slot) {
  workers_.grant(lease, slot,
                 {.epoch = waits_.snapshots.epoch(),
                  .reports_idle = waits_.waits_for_idle(),
                  .counts_busy = !slot.executions});
}

// Leases a free slot and starts a task from the injector, if that has the next one. The task starts
// before the unlock, which would otherwise wake another thread for it.
bool Pool::start_leased(Lease &lease, Slot &slot, Execution &execution) {
  if (!shared_.injector.has_above(queue().top()) || !may_lease(slot)) return false;
  publish_priorities();
  grant(lease, slot);
  if (lease.start(execution)) return true;
  revoke(lease);
  return false;
}

// Leases a free slot for Lease::spin, if there is nothing to do and spinning is worth it.
bool Pool::start_spin(Lease &lease, Slot &slot) {
  if (!queue().empty() || backlog_.ready.of_slot(slot.index) || !may_lease(slot) ||
      !lease.start_spin())
    return false;
  grant(lease, slot);
  return true;
}

// The holder is back under the lock.
void Pool::end_lease(Lease &lease) {
  if (lease.link) revoke(lease);
  if (std::exchange(lease.holds_up_idle, false)) delivering_--;
  lease.finish();
}

void Pool::revoke(Lease &lease) {
  Slot &slot = lease.slot();
  const Lease::Report report = workers_.revoke(lease);
  metrics_.add(report, slot);
  if (Execution *execution = report.running) {
    Task &task = *execution->task;
    task.tracked = true;
    task.runners = 1;
    waits_.snapshots.count_in(task);
    link_in(*execution, slot.executions);
    if (metrics_.is_timing()) metrics_.time_start(*execution, slot, false);
  } else if (report.delivering) {
    lease.holds_up_idle = true;
    delivering_++;
  }
}

// Afterwards no task starts or ends until the unlock. Returns how many leases there were.
uint32_t Pool::revoke_all() {
  uint32_t count = 0;
  for (; workers_.first_lease(); count++) revoke(*workers_.first_lease());
  return count;
}

}  // namespace bobbin::core
