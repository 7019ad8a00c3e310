#pragma once

#include "core/atomics.h"
#include "core/heap.h"

namespace bobbin::core {

struct TaskExtension;

// A moment at which the pool has something to do.
struct Alarm {
  enum class Kind : uint8_t {
    due,            // a task's delay is over
    expired,        // it has been queued, or running, for too long
    aged,           // it has been queued for long enough to go first
    injector_aged,  // the same may hold for tasks in the injector
    tick,           // an elastic pool looks at its size
    isolates_late,  // isolates that were woken have not come
    stall,          // every running task has been found blocked
  };

  bool is_set() const { return when != kNever; }
  bool goes_before(const Alarm &other) const { return when < other.when; }

  Nanos when = kNever;
  Kind kind = Kind::due;
  TaskExtension *extension = nullptr;  // of the first three kinds
  HeapLinks<Alarm> heap{};
};

}  // namespace bobbin::core
