#include "core/lease.h"

namespace bobbin::core {

void Lease::grant(Slot &slot, const Conditions &conditions) {
  slot_ = &slot;
  times_ = slot.times;
  conditions_ = conditions;
  in_force_.store(true, relaxed);
}

Lease::Report Lease::revoke() {
  const LockGuard guard(lock_);
  in_force_.store(false, relaxed);
  report_.delivering = delivering_.load(acquire);  // pairs with exchange()
  return std::exchange(report_, {});
}

bool Lease::is_running() {
  const LockGuard guard(lock_);
  return report_.running != nullptr;
}

// Of the tasks under the pool lock. The acquire pairs with Pool::publish_priorities.
int32_t Lease::ready_priority() const {
  const int32_t common = shared_.top_priority.load(acquire);
  return std::max(common, slot_->top_priority.load(relaxed));
}

int32_t Lease::fork_priority() const {
  return holder == Holder::thread ? shared_.fork_priority.load(relaxed) : kNoPriority;
}

// The pool raises its top priority before it moves a task from the injector to the ready queue. So
// this reads that priority after it has looked at the injector, and cannot overtake such a task.
Lease::Take Lease::take(Execution &execution, Nanos now) {
  const auto kind =
      holder == Holder::isolate ? TaggedTask::Kind::isolated : TaggedTask::Kind::native;
  while (shared_.injector.peek(cursor_)) {
    const int16_t priority = cursor_.priority();
    if (priority <= ready_priority() || priority < fork_priority() || cursor_.kind() != kind)
      return Take::needs_lock;
    if (Task *task = Injector::claim(cursor_)) {
      begin(*task, execution, now);
      return Take::started;
    }
  }
  const bool nothing = ready_priority() == kNoPriority && fork_priority() == kNoPriority;
  return nothing ? Take::empty : Take::needs_lock;
}

void Lease::begin(Task &task, Execution &execution, Nanos now) {
  if (times_) now = std::max(now, task.injected_at);  // the clock was read before the injector
  task.epoch = conditions_.epoch;
  task.cursor.store(1, relaxed);
  execution = {.task = &task,
               .span = task.range.block(0, task.shape),
               .started = now,
               .executor = executor_,
               .slot = static_cast<uint16_t>(slot_->index)};
  started_ = report_.running = &execution;
  report_.peak_queued = std::max(report_.peak_queued, cursor_.seen());
  if (times_ && task.injected_at > 0) times_->wait.add(now - task.injected_at);
}

void Lease::end(Execution &execution, Status status, Nanos now) {
  Task &task = *std::exchange(execution.task, nullptr);
  started_ = report_.running = nullptr;
  if (status != BOBBIN_OK) task.fail(status);
  (status == BOBBIN_OK ? report_.completed : report_.failed)++;
  if (times_) times_->run.add(now - execution.started);
  if (conditions_.counts_busy) report_.busy += now - execution.started;
}

Lease::Take Lease::take_after_idle(Execution &execution) {
  const Nanos now = time();
  const LockGuard guard(lock_);
  const Take taken = in_force_.load(relaxed) ? take(execution, now) : Take::revoked;
  if (taken == Take::started) shared_.running.add();
  return taken;
}

bool Lease::start(Execution &execution) { return take_after_idle(execution) == Take::started; }

Lease::Step Lease::exchange(Execution &done, Status status, bool may_spin, Execution &next) {
  Task &task = *done.task;
  const auto hand_back = task.work->ended;
  const Nanos now = time();
  const bool may_wait = !conditions_.reports_idle && holder != Holder::guest;
  const bool pauses_first = may_wait && pace_.is_stream() && cursor_.is_at_end();
  Take taken = Take::empty;
  spin_left_ = kUndecided;
  {
    const LockGuard guard(lock_);
    if (!in_force_.load(relaxed)) return Step::none;
    end(done, status, now);
    if (!pauses_first) taken = take(next, now);
    if (taken != Take::started) {
      shared_.running.remove();
      delivering_.store(true, relaxed);
    }
    task.done.store(true, release);  // a waiter may free the task from here on
  }
  if (hand_back) hand_back(task);
  if (taken == Take::started) return Step::started;
  delivering_.store(false, release);
  if (taken != Take::empty || !may_wait) return Step::none;
  taken = take_after_pause(next);
  if (taken == Take::started) return stop_search();
  return taken == Take::empty && may_spin && start_spin() ? spin(next) : Step::none;
}

// See Pace.
Lease::Take Lease::take_after_pause(Execution &execution) {
  constexpr uint64_t kLargeBatch = 8;  // then the submitter is not waiting for each result
  const Nanos longest = shared_.spin.load(relaxed);
  if (!pace_.is_due() || longest == 0) {
    pace_.skipped();
    return Take::empty;
  }
  const Nanos now = os::now();
  const Nanos period = (cursor_.seen() < kLargeBatch ? 2 : 5) * kPollPeriod;
  const Nanos due = (pace_.is_stream() ? pace_.last_try : now) + period;
  const Nanos pause = std::clamp<Nanos>(due - now, 0, longest);
  pace_.last_try = now + pause;
  searching_ = true;
  shared_.idle.start_search();
  spin_until(pause, [] { return false; });
  const Take taken = take_after_idle(execution);
  pace_.tried(taken == Take::started && cursor_.seen() > 1);
  return taken;
}

bool Lease::start_spin() {
  if (spin_left_ == kUndecided) {
    const Nanos longest = holder == Holder::isolate ? shared_.longest_spin.load(relaxed) : 0;
    spin_left_ = spin_time_ = spin_.next(shared_.spin.load(relaxed), longest);
  }
  spinning_ =
      spin_left_ > 0 && shared_.idle.start_spin(shared_.most_spinners.load(relaxed), searching_);
  searching_ = searching_ || spinning_;
  return spinning_;
}

// A spinner reads the ready queue's priority once in each poll period, so it does not join a loop
// that is too short to share. But if its last spin ended more than two periods ago, loops are
// probably longer than that, and it reads the priority continuously.
Lease::Step Lease::spin(Execution &execution) {
  const Nanos now = os::now();
  const bool is_eager = now - std::exchange(spun_until_, now) > 2 * kPollPeriod;
  const auto has_news = [&] {
    return cursor_.poll() || !shared_.injector.empty() || !in_force_.load(relaxed) ||
           (is_eager && ready_priority() != kNoPriority);
  };
  while (spin_left_ > 0) {
    const bool worth_a_try = spin_until(std::min(spin_left_, kPollPeriod), has_news) ||
                             ready_priority() != kNoPriority || fork_priority() != kNoPriority;
    spin_left_ = std::max<Nanos>(spin_left_ - kPollPeriod, 0);
    spun_until_ += kPollPeriod;
    const Take taken = worth_a_try ? take_after_idle(execution) : Take::empty;
    if (taken == Take::revoked) return Step::none;
    if (taken != Take::empty) {
      spin_.hit();
      spin_left_ = kUndecided;
      return taken == Take::started ? stop_search() : Step::none;
    }
    if (holder == Holder::isolate) shared_.spinner_cpus.yield_if_shared(SpinnerCpus::Side::isolate);
  }
  spin_.missed(spin_time_);
  return Step::none;
}

// A task has started. Submitters have woken nobody while this thread was searching.
Lease::Step Lease::stop_search() {
  searching_ = false;
  const IdleState::Duty duty = shared_.idle.stop_search(std::exchange(spinning_, false));
  return duty.dispatch || shared_.injector.has_above(duty.wake_above) ? Step::dispatch
                                                                      : Step::started;
}

void Lease::finish() {
  started_ = nullptr;
  if (std::exchange(searching_, false)) shared_.idle.stop_search(std::exchange(spinning_, false));
}

}  // namespace bobbin::core
