// How far the pool's options let tasks go through the injector, unseen.
#include "core/pool.h"

namespace bobbin::core {

// Nobody empties the injector of a paused pool, so a long one would stall the next call that must
// collect it.
bool Pool::may_inject() {
  const bool sees_each_task = options_.lifo || metrics_.is_tracing() || needs_each_submission() ||
                              workers_.threads() < workers_.size.max;
  return admission_.refusal() == BOBBIN_OK && !paused_ && !sees_each_task &&
         (options_.aging == 0 || timers_.start());
}

// Whether a waiter must hear of every submission: it waits for room, or the pool has no threads and
// the waiter must run the tasks itself.
bool Pool::needs_each_submission() const {
  return waits_.has(Goal::room) || (workers_.width() == 0 && waits_.has(Goal::idle));
}

// Gives as much credit as can be used without passing the bound, or an exact peak.
void Pool::open_injector() {
  uint64_t credit = Injector::kUnlimited;
  if (options_.max_queued || metrics_.is_timing()) {
    shared_.injector.shut();
    const uint64_t injected = shared_.injector.parts();
    credit = admission_.headroom(injected);
    if (credit > 0 && metrics_.is_timing()) {
      metrics_.note_peak(injected + 1);
      credit = std::min(credit, metrics_.peak_queued() - (metrics_.queued() + injected));
    }
  }
  if (options_.aging > 0 && !injector_aged_.is_set())
    timers_.set(injector_aged_, os::now() + options_.aging);
  shared_.injector.open(credit, options_.aging > 0 || metrics_.is_timing());
}

}  // namespace bobbin::core
