#include "core/policy/scaler.h"

namespace bobbin::core {

void Scaler::restart(uint32_t threads) {
  needed_.fill(threads);
  timers_.clear(tick_);
  refused_ = false;
}

// One thread for each task that is running or could start.
uint32_t Scaler::demand(uint64_t spans, uint64_t closures) {
  for (uint32_t i = 0; i < workers_.threads(); i++) {
    const WorkerSet::Use use = WorkerSet::use_of(workers_[i]);
    spans += use.native || use.isolated > 0 ? 1 : 0;
  }
  const uint64_t overlap = options_.concurrency;
  const uint64_t for_closures = (closures + workers_.closures() + overlap - 1) / overlap;
  const uint64_t wanted = std::max<uint64_t>({spans, for_closures, router_.slots_needed()});
  const auto needed = static_cast<uint32_t>(std::min<uint64_t>(wanted, workers_.size.max));
  needed_[0] = std::max(needed_[0], needed);
  return refused_ ? 0 : needed;
}

void Scaler::thread_refused() {
  constexpr Nanos kRetry = 100'000'000;  // the idle time may be endless
  refused_ = true;
  timers_.set(tick_, os::now() + kRetry);
}

void Scaler::schedule_tick() {
  constexpr Nanos kShortest = 1'000'000;
  if (workers_.threads() <= workers_.size.min || tick_.is_set()) return;
  const Nanos period = workers_.size.idle / (std::ssize(needed_) - 1);
  timers_.set(tick_, os::now() + std::max(period, kShortest));
}

// A thread may have worked under its lease since the last tick, unseen by demand().
uint32_t Scaler::tick(uint32_t leases) {
  refused_ = false;
  needed_[0] = std::max(needed_[0], leases);
  const uint32_t least =
      std::max({workers_.size.min, router_.slots_needed(), std::ranges::max(needed_)});
  std::shift_right(needed_.begin(), needed_.end(), 1);
  needed_[0] = 0;
  const auto is_unused = [](const Slot &slot) {
    return !slot.executions && !slot.closure_executions;
  };
  uint32_t count = workers_.threads();
  while (count > least && is_unused(workers_[count - 1])) count--;
  return count;
}

}  // namespace bobbin::core
