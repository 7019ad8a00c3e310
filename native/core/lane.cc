#include "core/lane.h"

namespace bobbin::core {

Lane::Lane(Pool &pool) : pool_(pool), backlog_(pool.memory_, true) {
  const Pool::Guard guard(pool_);
  next_ = pool_.lanes_;
  pool_.lanes_ = this;
}

void Lane::detach() {
  Pool::Guard guard(pool_);
  pool_.drop_backlog(guard, backlog_);
  pool_.each_turn([&](Turn &turn) {
    if (turn.host != this) return;
    Task &task = *turn.task;
    if (!turn.suspended) hold(turn.slot, -1);
    if (task.terms) task.terms->every = 0;
    if (pool_.leave(backlog_, turn, BOBBIN_CANCELLED)) guard.end(task);
  });
  Lane **link = &pool_.lanes_;
  while (*link && *link != this) link = &(*link)->next_;
  if (*link) *link = next_;
}

Status Lane::submit(Task &task, const Wishes *wishes) {
  const Pool::Guard guard(pool_);
  return pool_.admit(backlog_, task, wishes);
}

bool Lane::is_full() const {
  return pool_.lane_slots_held_ >= uint64_t{pool_.threads_} * pool_.options_.concurrency;
}

// A closure starts in a slot only after a native init has run there.
bool Lane::is_free(uint32_t slot) const {
  if (slot > pool_.threads_) return false;
  const Pool::Slot &place = *pool_.slots_[slot];
  if (place.closed || place.closures >= pool_.options_.concurrency) return false;
  const bool is_guest = slot == pool_.threads_;
  if (pool_.options_.init && (is_guest ? pool_.starting_ > 0 : place.starting)) return false;
  return is_guest || !is_full();
}

void Lane::hold(uint32_t slot, int32_t change) {
  pool_.slots_[slot]->closures += change;
  if (slot >= pool_.threads_) return;
  pool_.lane_slots_held_ += change;
  if (change < 0) last_freed_ = slot;
}

Lane::Choice Lane::seat(Task &task, int32_t where) const {
  const uint32_t threads = pool_.threads_;
  const auto blocked = static_cast<uint32_t>(where);
  if (task.choosy && task.terms->before) return {};
  if (where >= 0 && Pool::fits(task, blocked)) return {&task, blocked};
  if (const uint16_t own = task.choosy ? task.terms->slot : Task::kNoSlot; own != Task::kNoSlot) {
    return is_free(own) ? Choice{&task, own} : Choice{};
  }
  if (where == kGuestSlot && is_free(threads)) return {&task, threads};
  if (is_full()) return {};
  for (uint32_t i = 0; i < threads; i++) {
    if (const uint32_t slot = (last_freed_ + i) % threads; is_free(slot)) return {&task, slot};
  }
  return {};
}

// The slot is one that was given up for the task, or kNoSlot.
Lane::Choice Lane::choose_next() {
  Task *front = backlog_.front([&](uint32_t slot) { return is_free(slot); });
  const Task *owed = backlog_.shared.first_owed();
  const uint32_t lent = owed && is_free(owed->lent) ? owed->lent : Task::kNoSlot;
  Task *task = pool_.next_task(backlog_.shared, front, lent);
  if (task && task == owed && lent != Task::kNoSlot) return {task, lent};
  for (uint32_t slot = 0; backlog_.pinned() > 0 && slot < pool_.threads_; slot++) {
    Queue *own = is_free(slot) ? backlog_.of_slot(slot) : nullptr;
    Task *rival = own ? pool_.next_task(*own, own->front(), slot) : nullptr;
    if (rival && (!task || rival->lent == slot || rival->rank() >= task->rank())) task = rival;
  }
  return {task, Task::kNoSlot};
}

Lane::Choice Lane::choose(Task *task, int32_t where) {
  if (!pool_.open_) return {};
  if (task)
    return task->linked && pool_.may_start(*task, where >= 0) ? seat(*task, where) : Choice{};
  if (where == kAnySlot && is_full() && !backlog_.shared.first_owed()) return {};
  const Choice next = choose_next();
  return next.task && next.slot == Task::kNoSlot ? seat(*next.task, where) : next;
}

bool Lane::take(Task *task, int32_t where, Turn &turn, bool &more) {
  const Pool::Guard guard(pool_);
  if (task) pool_.pull(*task);
  const Choice choice = choose(task, where);
  if (!choice.task) {
    armed_ = armed_ || (!task && where == kAnySlot);
    return false;
  }
  turn = {.host = this, .closure = true};
  // Every claim in a lane is made under the lock, so a queued task always has a span left.
  pool_.enter(backlog_, *choice.task, *pool_.slots_[choice.slot], turn);
  hold(choice.slot, 1);
  more = task || where != kAnySlot || !is_full();
  armed_ = armed_ || !more;
  return true;
}

bool Lane::finish(Turn &turn, bool failed) {
  Task &task = *turn.task;
  const Pool::Guard guard(pool_);
  armed_ = false;
  if (!turn.suspended) hold(turn.slot, -1);
  if (failed) task.fail(BOBBIN_KERNEL);
  const bool over = pool_.leave(backlog_, turn, failed ? BOBBIN_KERNEL : BOBBIN_OK);
  if (over) pool_.end(task);
  return over;
}

void Lane::set_suspended(Turn &turn, bool suspended) {
  const Pool::Guard guard(pool_);
  if (std::exchange(turn.suspended, suspended) != suspended) hold(turn.slot, suspended ? -1 : 1);
}

void Lane::set_expecting(bool expecting) {
  const Pool::Guard guard(pool_);
  expecting_ = expecting;
}

}  // namespace bobbin::core
