// Pausing, closing and counting.
#include "core/local_executor.h"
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
  review_injector();
  nudge_helpers();
}

void Pool::seal(bool drain) {
  Guard guard(*this);
  shut(guard, drain);
}

void Pool::abandon() {
  Guard guard(*this);
  shut(guard, false);
  // In this order, or a runner that gives up its part could claim the next without the lock.
  each_backlog([&](Backlog &backlog) { drop_backlog(guard, backlog); });
  abandoned_.store(true, release);
}

void Pool::shut(Guard &guard, bool drain) {
  sealed_ = true;
  review_injector();
  if (!drain || paused_) {
    drop_all(guard, BOBBIN_CANCELLED);
  } else {
    end_repeats(guard, BOBBIN_CANCELLED);
  }
  paused_ = false;
  lift_pauses(guard, groups_);
}

void Pool::fail_init() {
  Guard guard(*this);
  fail_init(guard);
}

void Pool::fail_init(Guard &guard) {
  broken_ = true;
  review_injector();
  drop_all(guard, BOBBIN_KERNEL);
}

// The injector is open only while there is nothing to decide about a task as it comes.
void Pool::review_injector() {
  const bool decides =
      options_.max_queued || options_.lifo || options_.aging > 0 || timing_ || elastic();
  // Nobody empties the injector of a paused pool, so a long one would stall whoever lifts the
  // pause.
  if (sealed_ || broken_ || paused_ || decides) {
    injector_.shut();
    collect();
  } else {
    injector_.open();
  }
}

void Pool::tell_owner() const {
  // The listener may have gone with the threads, while a borrower still has the pool.
  if (open_ && options_.on_change) options_.on_change(options_.listener);
}

uint64_t Pool::queued() const {
  uint64_t queued = queued_;
  for (uint32_t i = 0; i < slot_count_; i++) queued -= slots_[i]->claims.load(relaxed);
  return queued;
}

bobbin_counts Pool::counts() {
  const Guard guard(*this);
  uint64_t deferred = 0;
  each_backlog([&](const Backlog &backlog) { deferred += backlog.deferred(); });
  return {sizeof(bobbin_counts), queued(), running_, width_, paused_ ? 1U : 0U, deferred};
}

uint32_t Pool::width() {
  const Guard guard(*this);
  return width_;
}

uint32_t Pool::own_threads() {
  const Guard guard(*this);
  return threads_;
}

Status Pool::refusal() {
  const Guard guard(*this);
  if (sealed_) return BOBBIN_CLOSED;
  return broken_ ? BOBBIN_KERNEL : BOBBIN_OK;
}

}  // namespace bobbin::core
