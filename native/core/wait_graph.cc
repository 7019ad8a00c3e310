#include "core/wait_graph.h"

namespace bobbin::core {
namespace {

// Neither has a destructor: threads may still run as the process exits.
constinit Lock graph_lock;
constinit Blocked *graph BOBBIN_GUARDED_BY(graph_lock) = nullptr;

}  // namespace

Blocked::Blocked(const Need &need, Signal &signal, bool may_fail)
    : need_(need), signal_(signal), may_fail_(may_fail) {
  const LockGuard guard(graph_lock);
  const bool cycle = closes_cycle();
  deadlocked_ = cycle && may_fail_;
  if (deadlocked_) return;
  for (Blocked *other = graph; cycle && other; other = other->next_) {
    if (other->may_fail_) Signal::wake(other->signal_.raise());
  }
  next_ = graph;
  graph = this;
}

Blocked::~Blocked() {
  if (deadlocked_) return;
  const LockGuard guard(graph_lock);
  Blocked **link = &graph;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

bool Blocked::waits_for(const Blocked &other) const {
  if (signal_.raised()) return false;
  for (const Frame *frame = other.frames_; frame; frame = frame->outer) {
    if (&frame->pool != need_.pool) continue;
    if (!need_.task || frame->task == need_.task || frame->slot == need_.slot) return true;
  }
  return false;
}

bool Blocked::closes_cycle() {
  graph_lock.assume_held();
  for (Blocked *other = graph; other; other = other->next_) other->seen_ = false;
  for (Blocked *to_visit = this; to_visit;) {
    const Blocked &waiter = *to_visit;
    to_visit = waiter.next_to_visit_;
    if (waiter.waits_for(*this)) return true;
    for (Blocked *other = graph; other; other = other->next_) {
      if (other->seen_ || !waiter.waits_for(*other)) continue;
      other->seen_ = true;
      other->next_to_visit_ = to_visit;
      to_visit = other;
    }
  }
  return false;
}

}  // namespace bobbin::core
