#include "core/alarms.h"

#include <utility>

namespace bobbin::core {
namespace {

// Joins two heaps. Either may be null, and `a` wins a tie.
Alarm *meld(Alarm *a, Alarm *b) {
  if (!a || !b) return a ? a : b;
  if (b->when < a->when) std::swap(a, b);
  b->previous = a;
  b->next = std::exchange(a->child, b);
  if (b->next) b->next->previous = b;
  return a;
}

// Joins siblings in pairs, and then the pairs from last to first.
Alarm *meld_all(Alarm *sibling) {
  Alarm *pairs = nullptr;
  while (Alarm *a = sibling) {
    Alarm *b = a->next;
    sibling = b ? b->next : nullptr;
    Alarm *pair = meld(a, b);
    pair->next = std::exchange(pairs, pair);
  }
  Alarm *all = nullptr;
  while (pairs) all = meld(all, std::exchange(pairs, pairs->next));
  return all;
}

}  // namespace

void Alarms::set(Alarm &alarm, Nanos when) {
  clear(alarm);
  alarm.when = when;
  first_ = meld(first_, &alarm);
}

void Alarms::clear(Alarm &alarm) {
  if (!alarm.is_set()) return;
  alarm.when = kNever;
  if (&alarm == first_) {
    first_ = nullptr;
  } else {
    (alarm.previous->child == &alarm ? alarm.previous->child : alarm.previous->next) = alarm.next;
    if (alarm.next) alarm.next->previous = alarm.previous;
  }
  first_ = meld(first_, meld_all(std::exchange(alarm.child, nullptr)));
}

}  // namespace bobbin::core
