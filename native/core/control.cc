// Pausing, closing and counting.
#include "core/pool.h"

namespace bobbin::core {

void Pool::set_held(bool held) {
  const Guard guard(*this);
  held_ = held;
  if (held) revoke_all();
  wake_helpers();
}

void Pool::set_paused(bool paused) {
  const Guard guard(*this);
  paused_ = paused && !admission_.sealed;  // a closing pool must be able to finish
  if (paused_) {
    revoke_all();
    shut_injector();
  }
  wake_helpers();
}

void Pool::seal(bool drain) {
  const Guard guard(*this);
  refuse_work(drain);
}

void Pool::abandon() {
  const Guard guard(*this);
  refuse_work(false);
  admission_.finished = true;
  // In this order, or a runner that gives up its part could claim the next without the lock.
  for (Backlog &backlog : Chain(&backlog_)) drop_backlog(backlog);
  shared_.abandoned.store(true, release);
}

void Pool::refuse_work(bool drain) {
  admission_.sealed = true;
  shut_injector();
  if (!drain || paused_) {
    drop_all(BOBBIN_CANCELLED);
  } else {
    end_repeats(BOBBIN_CANCELLED);
  }
  paused_ = false;
  lift_pauses(groups_.first_root());
}

void Pool::fail_init() {
  const Guard guard(*this);
  on_init_failed();
}

void Pool::on_init_failed() {
  admission_.init_failed = true;
  shut_injector();
  drop_all(BOBBIN_KERNEL);
}

void Pool::tell_owner() const {
  // The listener may have gone with the threads, while C code still has the pool.
  if (workers_.is_started() && options_.on_change) options_.on_change(options_.listener);
}

// With the leases revoked, nothing changes but that the injector grows. So the sum held at some
// moment of the call.
bobbin_counts Pool::counts() {
  const Guard guard(*this);
  revoke_all();
  uint64_t deferred = 0;
  for (const Backlog &backlog : Chain(&backlog_)) deferred += backlog.ready.deferred();
  return {sizeof(bobbin_counts), metrics_.queued() + shared_.injector.parts(),
          shared_.running.now(), workers_.width(),
          paused_ ? 1U : 0U,     deferred};
}

uint32_t Pool::width() {
  const Guard guard(*this);
  return workers_.width();
}

uint32_t Pool::own_threads() {
  const Guard guard(*this);
  return workers_.threads();
}

Status Pool::refusal() {
  const Guard guard(*this);
  return admission_.refusal();
}

}  // namespace bobbin::core
