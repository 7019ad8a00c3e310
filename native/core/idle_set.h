#pragma once

#include "core/idle_state.h"
#include "core/list.h"
#include "core/slot.h"

namespace bobbin::core {

// The threads that are asleep, and the isolates that wait in their event loops. The pool lock
// guards it.
//
// A thread that is unparked counts as searching from that moment. An isolate that is notified never
// does: it may be deep in a timer of its own, and would keep the others asleep.
class IdleSet {
 public:
  explicit IdleSet(IdleState &state) : state_(state) {}

  bool has_sleepers() const { return sleepers_ != nullptr; }

  // The slot's thread goes on to wait for `slot.awake`, and then stops searching.
  void add_sleeper(Slot &slot) {
    slot.awake.lower();
    slot.next_sleeper = std::exchange(sleepers_, &slot);
  }

  // Unparks the first sleeper whose slot `has_work`, the one that slept last. `to_wake` is for
  // Signal::wake, which is best called after the unlock.
  template <class HasWork>
  bool unpark_one(const HasWork &has_work, const void *&to_wake) {
    Slot **link = &sleepers_;
    while (*link && !has_work(**link)) link = &(*link)->next_sleeper;
    if (!*link) return false;
    to_wake = unpark(link);
    return true;
  }

  template <class HasWork>
  void unpark_all(const HasWork &has_work) {
    for (Slot **link = &sleepers_; *link;) {
      if (has_work(**link)) {
        Signal::wake(unpark(link));
      } else {
        link = &(*link)->next_sleeper;
      }
    }
  }

  // In the order in which they are to be notified.
  IsolateEntry *first_isolate() const { return isolates_; }

  // The lowest slot is the first to be woken, so a light load keeps one isolate's caches warm and
  // its code compiled. But one that has tasks may be busy in them, so it goes behind those that
  // have none. One that is polling is the quickest, and goes first.
  void add(IsolateEntry &isolate) {
    const Slot &own = *isolate.slot;
    const auto goes_before = [&](const Slot &other) {
      return isolate.polling || (own.isolated == 0 && !other.isolate->polling &&
                                 (other.isolated > 0 || own.index < other.index));
    };
    IsolateEntry **link = &isolates_;
    while (*link && !goes_before(*(*link)->slot)) link = &(*link)->next;
    link_in(isolate, *link);
  }

  // The isolate has come, whether it was notified, is still listed, or neither.
  void remove(IsolateEntry &isolate) {
    if (std::exchange(isolate.notified, false) && notified_ > 0) notified_--;
    if (isolate.link) link_out(isolate);
  }

  // One that is `counted` is expected to take a span of the common queue.
  void notify(IsolateEntry &isolate, bool counted) {
    link_out(isolate);
    isolate.notified = counted;
    notified_ += counted ? 1 : 0;
    isolate.polling ? isolate.wake_requested.store(true, relaxed) : isolate.executor.wake();
  }

  // How many isolates have been notified for spans that are still queued.
  uint32_t notified() const { return notified_; }
  void limit_notified(uint64_t spans) { notified_ = std::min<uint64_t>(notified_, spans); }

 private:
  const void *unpark(Slot **link) {
    Slot &slot = **link;
    *link = slot.next_sleeper;
    state_.start_search();
    return slot.awake.raise();
  }

  Slot *sleepers_ = nullptr;  // a stack, so the thread with the warmest cache wakes first
  IsolateEntry *isolates_ = nullptr;
  uint32_t notified_ = 0;
  IdleState &state_;
};

}  // namespace bobbin::core
