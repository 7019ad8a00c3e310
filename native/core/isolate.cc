#include "core/isolate.h"

#include <utility>

namespace bobbin::core {

int32_t Isolate::attach(int32_t slot) {
  const Pool::Guard guard(pool_);
  if (!pool_.open_ || pool_.retiring_) return -BOBBIN_CLOSED;
  uint32_t index = slot;
  if (slot == kLent) {
    index = pool_.threads_;
    while (index < pool_.width_ && pool_.slots_[index]->isolate) index++;
    if (index == kMaxThreads || !pool_.make_slots(index + 2)) return -BOBBIN_LIMIT;
    pool_.width_ = std::max(pool_.width_, index + 1);
    lent_ = true;
  } else if (index >= pool_.threads_ || pool_.slots_[index]->isolate) {
    return -BOBBIN_INVALID_ARGUMENT;
  }
  slot_ = pool_.slots_[index];
  slot_->isolate = this;
  return static_cast<int32_t>(index);
}

void Isolate::detach() {
  const Pool::Guard guard(pool_);
  if (!slot_) return;
  stop_waiting();
  set_load(0);
  std::exchange(slot_, nullptr)->isolate = nullptr;
  while (pool_.width_ > pool_.threads_ && !pool_.slots_[pool_.width_ - 1]->isolate) pool_.width_--;
  pool_.nudge_helpers();
}

Isolate::Turn Isolate::exchange(const Turn *done, uint32_t load, Ask ask) {
  const bool timed = done && done->task->balanced();
  const Nanos time = timed ? os::now() - done->started : 0;
  Pool::Guard guard(pool_);
  if (timed) done->task->range.grain = next_chunk(done->span, time);
  if (done && pool_.leave(pool_.queue_, *done->task)) guard.end(*done->task);
  if (!slot_) return {};
  stop_waiting();
  set_load(load);
  const Turn turn = ask == Ask::nothing ? Turn{} : search(guard, ask == Ask::spin);
  if (turn.task) guard.leave_running();
  return turn;
}

Isolate::Turn Isolate::help(Task &task, bool inside) {
  const Pool::Guard guard(pool_);
  pool_.collect();
  return slot_ && task.linked && pool_.may_start(task, inside) ? start(task) : Turn{};
}

Task *Isolate::choose() const {
  if (slot_->working) return nullptr;
  Task *task = pool_.next_for(*slot_);
  return task && (task->isolated() || (lent_ && slot_->isolated == 0)) ? task : nullptr;
}

Isolate::Turn Isolate::start(Task &task) {
  Turn turn;
  if (!pool_.enter(pool_.queue_, task, turn.span, task.range.grain)) return {};
  turn.task = &task;
  if (task.balanced()) turn.started = os::now();
  set_load(slot_->isolated + 1);
  return turn;
}

Isolate::Turn Isolate::search(Pool::Guard &guard, bool may_spin) {
  // A lent thread goes back to its event loop this often.
  constexpr Nanos kVisit = 1'000'000;
  Nanos until = 0;
  while (slot_->isolated < pool_.options_.concurrency) {
    pool_.refill(guard, pace_);
    Task *task = choose();
    if (task && task->isolated()) {
      // A loop that has just failed is queued, but has nothing left to claim.
      if (const Turn turn = start(*task); turn.task) return turn;
    } else if (task && (until == 0 || os::now() < until)) {
      if (until == 0) until = os::now() + kVisit;
      pool_.visit(guard, *task, *slot_, false, until);
    } else if (may_spin && pool_.may_spin(*slot_)) {
      may_spin = pool_.spin(guard);
    } else {
      wait();
      break;
    }
  }
  return {};
}

void Isolate::set_load(uint32_t load) {
  if (!lent_) pool_.isolated_slots_ += (load > 0 ? 1 : 0) - (slot_->isolated > 0 ? 1 : 0);
  slot_->isolated = load;
}

// The last to wait is the first to be rung, since its caches are warm. But one that has tasks may
// be busy in them, so it goes behind those that have none.
void Isolate::wait() {
  link_ = &pool_.waiting_;
  while (slot_->isolated > 0 && *link_) link_ = &(*link_)->next_;
  next_ = std::exchange(*link_, this);
  if (next_) next_->link_ = &next_;
}

void Isolate::stop_waiting() {
  if (std::exchange(summoned_, false) && pool_.summoned_ > 0) pool_.summoned_--;
  if (!link_) return;
  *link_ = next_;
  if (next_) next_->link_ = link_;
  link_ = nullptr;
}

// An isolate that has been rung may be deep in a timer of its own, so it never counts as searching,
// which would keep the others asleep. Instead as many are rung as there are spans to start.
void Pool::summon() {
  const Task *front = next_task(queue_);
  const uint64_t spans = front ? front->limit() - front->claimed() + queue_.size() - 1 : 0;
  summoned_ = static_cast<uint32_t>(std::min<uint64_t>(summoned_, spans));
  if (!front || (!front->isolated() && width_ == threads_ && !queue_.first_owed())) return;
  for (Isolate *isolate = waiting_; isolate && summoned_ < spans;) {
    Isolate *next = isolate->next_;
    if (isolate->choose()) {
      isolate->stop_waiting();
      isolate->summoned_ = true;
      summoned_++;
      isolate->ring();
    }
    isolate = next;
  }
}

}  // namespace bobbin::core
