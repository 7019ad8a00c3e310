#pragma once

#include "core/atomics.h"

namespace bobbin::core {

struct TaskExtension;

// A moment at which the pool has something to do.
struct Alarm {
  enum class Kind : uint8_t {
    due,      // a task's delay is over
    expired,  // it has been queued, or running, for too long
    aged,
    tick,     // an elastic pool looks at its size
    summons,  // isolates that were woken have not come
    stall,    // every running task has been found blocked
  };

  Nanos when = kNever;  // kNever unless it is set
  Kind kind = Kind::due;
  TaskExtension *extension = nullptr;
  Alarm *child = nullptr;
  Alarm *next = nullptr;
  Alarm *previous = nullptr;  // or the parent, of a first child

  bool is_set() const { return when != kNever; }
};

// Alarms by time, in a pairing heap, which needs no memory of its own.
class Alarms {
 public:
  Alarm *first() const { return first_; }
  void set(Alarm &alarm, Nanos when);
  // It need not be set.
  void clear(Alarm &alarm);

 private:
  Alarm *first_ = nullptr;
};

}  // namespace bobbin::core
