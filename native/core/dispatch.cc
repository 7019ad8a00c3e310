// What every unlock does: it wakes whoever has something to do, and hands back ended tasks.
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {

// Returns whether it has counted the caller as delivering. The pool is not idle until the relock()
// after that, so whoever sees it idle has seen every task handed back.
bool Pool::unlock(bool stays_running) {
  const void *to_wake = dispatch();
  Task *next = ended_ ? std::exchange(ended_, nullptr) : nullptr;
  Edge *edges = dependencies_.take_released();
  const bool delivers = next && !stays_running;
  if (delivers) delivering_++;
  lock_.unlock();
  Signal::wake(to_wake);
  while (Task *task = next) {
    next = task->queued.next;
    task->work->ended(*task);
  }
  if (edges) deliver_edges(edges);
  return delivers;
}

// Hands back the tasks that have ended, if any have.
void Pool::flush() {
  if (has_undelivered()) relock(unlock(false));
}

// For a thread that will look for a task next, so that no other is woken for it.
void Pool::flush_as_searcher() {
  shared_.idle.start_search();
  flush();
  shared_.idle.stop_search();
}

[[gnu::noinline]] void Pool::dispatch_now() { const Guard guard(*this); }

// Returns whom to wake after the unlock.
const void *Pool::dispatch() {
  review_groups();
  if (may_have_forks() && (halted() || queue().empty())) {
    const bool may_grow = workers_.threads() < workers_.size.max;
    if (idle_.has_sleepers() || shared_.idle.any_spinning() || may_grow) steal_fork();
  }
  if (workers_.is_elastic()) grow_to_demand();
  const void *to_wake = wake_or_arm();
  if (backlog_.ready.pinned() > 0) wake_pinned();
  for (LocalExecutor *executor = local_executors_; executor; executor = executor->next_)
    executor->dispatch();
  if (waits_.any()) review_watches();  // after those, since moving a task aside can make room
  publish_priorities();
  return to_wake;
}

// Whether a thread or an isolate that is asleep might be able to start a task. It may err to true.
bool Pool::has_idle_workers() const {
  if (idle_.has_sleepers()) return !workers_.is_all_isolated() || idle_.first_isolate();
  return idle_.first_isolate() && workers_.width() > workers_.threads();
}

bool Pool::unpark_one(const void *&to_wake) {
  const Task *front = next_task(queue(), queue().front(), Task::kNoSlot);
  if (!front || (front->isolated() && !front->has_affinity && !queue().first_awaited()))
    return false;
  const auto has_work = [&](const Slot &slot) {
    lock_.assume_held();
    return native_task_for(slot) != nullptr;
  };
  return idle_.unpark_one(has_work, to_wake);
}

// Restores the rule that no wake-up is lost: if a thread is asleep, then either another is
// searching and will come here again, or the sleeper may start no task and the idle state is armed.
const void *Pool::wake_or_arm() {
  if (idle_.notified() > 0 && queue().empty()) idle_.limit_notified(0);
  const void *to_wake = nullptr;
  while (has_idle_workers()) {
    if (shared_.idle.request_dispatch()) return nullptr;
    promote();
    if (unpark_one(to_wake)) return to_wake;
    if (idle_.first_isolate()) notify_isolates();
    if (halted()) break;  // nothing new can start, and lifting the halt comes through here
    // A task that only a busy isolate can take holds back all that are no more urgent. That isolate
    // comes through here for it, so meanwhile their submitters need not.
    const Task *front = queue().front();
    const bool waits_for_isolate =
        !idle_.first_isolate() && front && front->isolated() && !front->has_affinity;
    shared_.idle.arm(waits_for_isolate ? front->rank() : kNoPriority);
    if (!(waits_for_isolate ? promote() : !shared_.injector.empty() && collect())) return nullptr;
  }
  shared_.idle.arm(IdleState::kDisarmed);
  return nullptr;
}

// As many isolates are woken as there are spans to start, and more if those take long to come.
void Pool::notify_isolates() {
  constexpr Nanos kPatience = 10'000'000;
  const Task *front = next_task(queue(), queue().front(), Task::kNoSlot);
  const uint64_t spans = front ? backlog_.ready.spans() - backlog_.ready.pinned() : 0;
  idle_.limit_notified(spans);
  if (!front) return;
  const bool all_share_slots = workers_.width() == workers_.threads();
  if (!front->isolated() && !front->has_affinity && all_share_slots && !queue().first_awaited())
    return;
  for (IsolateEntry &isolate : Chain(idle_.first_isolate())) {
    if (idle_.notified() >= spans) break;
    if (!task_for(isolate)) continue;
    idle_.notify(isolate, true);
    isolates_due_ = os::now() + kPatience;
  }
  if (idle_.notified() > 0 && idle_.first_isolate() && !isolates_late_.is_set() && timers_.start())
    timers_.set(isolates_late_, isolates_due_);
}

// A task in the common queue wakes one thread, which wakes the next. But only its own slot can take
// a pinned one, so that slot is woken even while another thread is searching.
void Pool::wake_pinned() {
  const ReadyQueue &ready = backlog_.ready;
  for (size_t seen = SIZE_MAX; seen != ready.pinned();) {  // a look may move more tasks aside
    seen = ready.pinned();
    idle_.unpark_all([&](const Slot &slot) {
      lock_.assume_held();
      return ready.of_slot(slot.index) && native_task_for(slot);
    });
    for (IsolateEntry &isolate : Chain(idle_.first_isolate())) {
      if (ready.of_slot(isolate.slot->index) && task_for(isolate)) idle_.notify(isolate, false);
    }
  }
}

// The release pairs with Lease::ready_priority, which must not miss a task that has moved from the
// common queue to its slot's.
void Pool::publish_priorities() {
  if (had_pinned_ || backlog_.ready.pinned() > 0) {
    for (uint32_t i = 0; i < workers_.width(); i++) {
      const Queue *own = backlog_.ready.of_slot(i);
      const int32_t top = own ? own->top() : kNoPriority;
      Atomic<int32_t> &published = workers_[i].top_priority;
      if (published.load(relaxed) != top && !workers_[i].recalled) published.store(top, relaxed);
    }
    had_pinned_ = backlog_.ready.pinned() > 0;
  }
  const int32_t top = halted() ? SharedState::kHalted : queue().top();
  if (shared_.top_priority.load(relaxed) != top) shared_.top_priority.store(top, release);
}

}  // namespace bobbin::core
