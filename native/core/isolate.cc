#include "core/isolate.h"

#include <utility>

namespace bobbin::core {

int32_t Isolate::attach(int32_t slot) {
  const Pool::Guard guard(pool_);
  if (!pool_.open_ || pool_.retiring_) return -BOBBIN_CLOSED;
  uint32_t index = slot;
  if (slot == kLent) {
    index = pool_.threads_;
    if (pool_.elastic()) return -BOBBIN_INVALID_ARGUMENT;
    const auto taken = [](const Pool::Slot &place) { return place.isolate || place.staffed; };
    while (index < pool_.slot_count_ && taken(*pool_.slots_[index])) index++;
    if (index >= kMaxThreads || !pool_.make_slots(index + 2)) return -BOBBIN_LIMIT;
    pool_.width_ = std::max(pool_.width_, index + 1);
    lent_ = true;
  } else if (index >= pool_.slot_count_ || pool_.slots_[index]->isolate) {
    return -BOBBIN_INVALID_ARGUMENT;
  }
  slot_ = pool_.slots_[index];
  slot_->isolate = this;
  return static_cast<int32_t>(index);
}

void Isolate::detach() {
  Pool::Guard guard(pool_);
  if (!slot_) return;
  stop_waiting();
  set_load(0);
  const uint32_t index = slot_->index;
  std::exchange(slot_, nullptr)->isolate = nullptr;
  const auto is_lent = [](const Isolate *isolate) { return isolate && isolate->lent_; };
  while (pool_.width_ > pool_.threads_ && !is_lent(pool_.slots_[pool_.width_ - 1]->isolate))
    pool_.width_--;
  if (lent_) pool_.drop_pinned(guard, index);
  pool_.nudge_helpers();
}

bool Isolate::exchange(Execution *done, Status status, uint32_t load, Ask ask, Execution &next) {
  Pool::Guard guard(pool_);
  if (Task *task = done ? done->task : nullptr) {
    if (status != BOBBIN_OK) task->fail(status);
    if (pool_.leave(pool_.backlog_, *done, status)) guard.end(*task);
  }
  if (!slot_) return false;
  stop_waiting();
  set_load(load);
  if (ask == Ask::nothing || !search(guard, ask == Ask::spin, next)) return false;
  slot_->spin.arrived();
  guard.leave_running();
  return true;
}

bool Isolate::help(Task &task, bool inside, Execution &next) {
  const Pool::Guard guard(pool_);
  pool_.collect();
  pool_.pull(task);
  return slot_ && task.linked && Pool::fits(task, slot_->index) && pool_.may_start(task, inside) &&
         start(task, next);
}

Task *Isolate::choose() const {
  if (slot_->working || !(lent_ || pool_.usable(*slot_))) return nullptr;
  Task *task = pool_.next_for(slot_->index);
  return task && (task->isolated() || (lent_ && slot_->isolated == 0)) ? task : nullptr;
}

bool Isolate::start(Task &task, Execution &execution) {
  execution = {.host = this};
  if (!pool_.enter(pool_.backlog_, task, *slot_, execution)) return false;
  set_load(slot_->isolated + 1);
  return true;
}

bool Isolate::search(Pool::Guard &guard, bool may_spin, Execution &execution) {
  // A lent thread goes back to its event loop this often.
  constexpr Nanos kVisit = 1'000'000;
  Nanos until = 0;
  while (slot_->isolated < pool_.options_.concurrency) {
    pool_.refill(guard, pace_);
    Task *task = choose();
    if (task && task->isolated()) {
      // A loop that has just failed is queued, but has nothing left to claim.
      if (start(*task, execution)) return true;
    } else if (task && (until == 0 || os::now() < until)) {
      if (until == 0) until = os::now() + kVisit;
      pool_.visit(guard, *task, *slot_, false, until);
    } else if (may_spin && pool_.may_spin(*slot_)) {
      may_spin = pool_.spin(guard, *slot_, true);
    } else {
      wait();
      break;
    }
  }
  return false;
}

void Isolate::set_load(uint32_t load) {
  if (slot_->index < pool_.threads_) {
    pool_.isolated_slots_ += (load > 0 ? 1 : 0) - (slot_->isolated > 0 ? 1 : 0);
  }
  slot_->isolated = load;
}

// The lowest slot is the first to be woken, so a light load keeps one isolate's caches warm and its
// code compiled. But one that has tasks may be busy in them, so it goes behind those that have
// none.
void Isolate::wait() {
  const auto goes_before = [&](const Pool::Slot &other) {
    return slot_->isolated == 0 && (other.isolated > 0 || slot_->index < other.index);
  };
  link_ = &pool_.waiting_;
  while (*link_ && !goes_before(*(*link_)->slot_)) link_ = &(*link_)->next_;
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

void Isolate::call() {
  stop_waiting();
  wake();
}

// An isolate that has been woken may be deep in a timer of its own, so it never counts as
// searching, which would keep the others asleep. Instead as many are woken as there are spans to
// start, and more if those take long to come.
void Pool::summon() {
  constexpr Nanos kPatience = 10'000'000;
  const Task *front = next_task(queue(), queue().front(), Task::kNoSlot);
  const uint64_t spans = front ? backlog_.spans() - backlog_.pinned() : 0;
  summoned_ = static_cast<uint32_t>(std::min<uint64_t>(summoned_, spans));
  if (!front) return;
  if (!front->isolated() && !front->choosy && width_ == threads_ && !queue().first_owed()) return;
  for (Isolate *isolate = waiting_; isolate && summoned_ < spans;) {
    Isolate *next = isolate->next_;
    if (isolate->choose()) {
      isolate->call();
      isolate->summoned_ = true;
      summoned_++;
      summons_due_ = os::now() + kPatience;
    }
    isolate = next;
  }
  if (summoned_ > 0 && waiting_ && !summons_.is_set() && start_clock())
    set_alarm(summons_, summons_due_);
}

// The alarm is not moved at each wake-up, so it may be that of an isolate that has long since come.
void Pool::lose_patience(Nanos now) {
  if (now < summons_due_) {
    set_alarm(summons_, summons_due_);
  } else {
    summoned_ = 0;  // so the next unlock wakes others
  }
}

// Shared tasks wake one thread, which wakes the next. But only its own slot can take a pinned one.
void Pool::wake_pinned() {
  for (size_t seen = SIZE_MAX; seen != backlog_.pinned();) {  // a look may move more tasks aside
    seen = backlog_.pinned();
    for (Slot **link = &sleepers_; *link;) {
      const Slot &slot = **link;
      if (backlog_.of_slot(slot.index) && native_task_for(slot)) {
        Signal::wake(rouse(link));
      } else {
        link = &(*link)->next_sleeper;
      }
    }
    for (Isolate *next = waiting_; next;) {
      Isolate &isolate = *std::exchange(next, next->next_);
      if (backlog_.of_slot(isolate.slot_->index) && isolate.choose()) isolate.call();
    }
  }
  for (uint32_t i = 0; i < threads_; i++) {
    const Queue *own = backlog_.of_slot(i);
    const int32_t bar = own ? own->top() : Queue::kEmpty;
    if (slots_[i]->bar.load(relaxed) != bar) slots_[i]->bar.store(bar, relaxed);
  }
  had_pinned_ = backlog_.pinned() > 0;
}

}  // namespace bobbin::core
