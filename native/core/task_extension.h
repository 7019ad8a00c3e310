// The options and the extra state of a task that uses a feature. Other tasks have neither.
#pragma once

#include <optional>
#include <string_view>

#include "core/alarm.h"
#include "core/memory.h"
#include "core/task.h"

namespace bobbin::core {

class Backlog;
class Group;
struct Edge;
struct Watch;

// What a submitter asks for. A time of 0 is none.
struct TaskOptions {
  Nanos delay = 0;
  Nanos every = 0;
  Nanos timeout = 0;
  Nanos queue_timeout = 0;
  std::optional<uint64_t> key = std::nullopt;
  uint16_t thread = Task::kNoSlot;
  // NOLINTNEXTLINE(readability-redundant-member-init): or GCC warns wherever it is left out
  std::string_view label{};
  Group *group = nullptr;
  uint32_t holds = 0;  // it is deferred until each has been opened, or made a dependency and met
};

// How far a task has got with its group, which is the last thing that can keep it back.
enum class GroupStage : uint8_t {
  none,       // it has no group, is running, or waits for something else
  pending,    // it is in the group's own queue, and counts as deferred
  candidate,  // it is in the ready queue as the groups' next, and goes back if a better one comes
  reserved,   // it is there for a slot of its own, and goes back if its permit is needed
  ready,      // it is there since it is awaited, or has a slot of its own and no limit
};

// The pool lock guards it.
struct TaskExtension : TaskOptions {
  // What it adds to the counts of its group.
  struct Counted {
    uint64_t queued = 0;
    uint32_t running = 0;
    bool live = false;
  };

  // Lists it with its GroupQueue while it holds a permit of a limit, and has not started.
  struct Reservation {
    Task *task = nullptr;
    Reservation *next = nullptr;
    Reservation **link = nullptr;
  };

  uint64_t serial = 0;  // in the order that they are made, and 0 once the task has ended
  Task *task = nullptr;
  Backlog *backlog = nullptr;
  Watch *start = nullptr;  // who wants to hear that it has begun

  // Timers
  Nanos queued = 0;    // when it last joined the queue, or 0 if that is not known
  Nanos last_due = 0;  // of a repeat, once it has run
  Alarm limit;         // the end of its delay, then of its time queued, then of its time running
  Alarm age;
  Nanos time_left = 0;  // of its timeout, while `loads` is above 0
  uint32_t loads = 0;   // how many of its executions are loading their code

  // KeyedQueues. The tasks of one key form a chain, and only the first may start.
  TaskExtension *before = nullptr;
  TaskExtension *after = nullptr;
  TaskExtension *first = nullptr;  // kept by the last alone
  TaskExtension *next = nullptr;   // in a bucket, or among the spare extensions

  // Dependencies
  Edge *needs = nullptr;
  Edge *dependents = nullptr;
  TaskExtension *found = nullptr;  // during a search of the needs

  // GroupScheduler
  TaskExtension *older = nullptr;  // among the members of its group
  TaskExtension *newer = nullptr;
  Counted counted;
  Reservation reservation;
  GroupStage stage = GroupStage::none;

  bool pinned = false;   // it has been moved to its slot's own queue
  bool boosted = false;  // it is marked as awaited whenever it is in a queue
  bool begun = false;
  bool resting = false;           // it is between two repeats, and so not counted
  uint16_t slot = Task::kNoSlot;  // where it must run, by its thread or by its key
  uint32_t deferrals = 0;         // how many things defer it, other than its key
};

inline bool is_grouped(const Task &task) { return task.extension && task.extension->group; }
inline bool is_resting(const Task &task) { return task.extension && task.extension->resting; }

// The slot that a task must run in, or kNoSlot.
inline uint16_t slot_of(const Task &task) {
  return task.has_affinity ? task.extension->slot : Task::kNoSlot;
}

// Whether its key and its thread let a task run in the slot now.
inline bool fits(const Task &task, uint32_t slot) {
  if (!task.has_affinity) return true;
  return !task.extension->before && (slot_of(task) == Task::kNoSlot || slot_of(task) == slot);
}

// Makes and recycles extensions. It frees none before it is destroyed, so a pointer to one and its
// serial can name a task that may have ended.
class Extensions {
 public:
  explicit Extensions(const Memory &memory) : memory_(memory) {}
  Extensions(const Extensions &) = delete;
  Extensions &operator=(const Extensions &) = delete;
  ~Extensions();

  // Gives the task an extension with a copy of the options. Null if memory has run out.
  TaskExtension *attach(Task &task, Backlog &backlog, const TaskOptions &options = {});
  // The extension of a task that has been accepted and has not ended, made now if need be.
  TaskExtension *of(Task &task, Backlog &backlog) {
    return task.extension ? task.extension : attach(task, backlog);
  }
  void detach(Task &task);

 private:
  const Memory &memory_;
  TaskExtension *spares_ = nullptr;
  uint64_t last_serial_ = 0;
};

}  // namespace bobbin::core
