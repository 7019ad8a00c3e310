// The options and the extra state of a task that uses a service control. Other tasks have none.
#pragma once

#include <optional>
#include <string_view>

#include "core/alarms.h"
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
  std::optional<uint64_t> key;
  uint16_t thread = Task::kNoSlot;
  std::string_view label;
  Group *group = nullptr;
  uint32_t holds = 0;  // it is deferred until each has been opened, or made a dependency and met
};

// Where a task stands with its group, which is the last thing that can keep it back.
enum class Standing : uint8_t {
  apart,      // it has no group, is running, or waits for something else
  lined,      // it is in the group's line, and counts as deferred
  nominated,  // it is queued as the groups' next, and goes back if a better one comes
  booked,     // it is queued for a slot of its own, and goes back if its place is needed
  seated,     // it is queued, since it is needed, or has a slot of its own and no limit
};

// The pool makes these, and its lock guards them.
struct TaskExtension : TaskOptions {
  // What it adds to the counts of its group.
  struct Counted {
    uint64_t queued = 0;
    uint32_t running = 0;
    bool live = false;
  };

  // Lists it with its backlog while it is booked or seated under a limit.
  struct Booking {
    Task *task = nullptr;
    Booking *next = nullptr;
    Booking **link = nullptr;
  };

  uint64_t serial = 0;  // in the order that they are made, and 0 once the task has ended
  Task *task = nullptr;
  Backlog *backlog = nullptr;
  Nanos queued = 0;  // when it last joined the queue, or 0 if that is not known
  Nanos beat = 0;    // when a repeat was last due, once it has run
  Alarm limit;       // the end of its delay, then of its time queued, then of its time running
  Alarm age;
  Watch *start = nullptr;  // who wants to hear that it has begun

  // The tasks of one key form a chain, and only the first may start.
  TaskExtension *before = nullptr;
  TaskExtension *after = nullptr;
  TaskExtension *first = nullptr;  // kept by the last alone
  TaskExtension *next = nullptr;   // in a bucket of Keys, or among the spares

  Edge *needs = nullptr;
  Edge *dependents = nullptr;
  TaskExtension *found = nullptr;  // during a search of the needs

  TaskExtension *older = nullptr;  // among the members of its group
  TaskExtension *newer = nullptr;
  Counted counted;
  Booking booking;

  uint32_t waits = 0;             // how many things defer it, other than its key
  uint16_t slot = Task::kNoSlot;  // where it must run, by its thread or by its key
  Standing standing = Standing::apart;
  bool pinned = false;  // it has been moved to that slot's queue
  bool wanted = false;  // it is owed whenever it is in a queue
  bool begun = false;
  bool resting = false;  // it is between two repeats, and so not counted
};

inline bool is_grouped(const Task &task) { return task.extension && task.extension->group; }

// The last task of each key that has one.
class Keys {
 public:
  explicit Keys(const Memory &memory) : memory_(memory) {}
  Keys(const Keys &) = delete;
  Keys &operator=(const Keys &) = delete;
  ~Keys() { memory_.destroy(buckets_, size_); }

  // Makes sure that join() cannot fail. False if memory has run out.
  [[nodiscard]] bool reserve();
  bool has(uint64_t key) const { return size_ > 0 && *find(key); }
  TaskExtension &first(TaskExtension &extension) const {
    return extension.before && extension.key ? *(*find(*extension.key))->first : extension;
  }
  void join(TaskExtension &extension);
  // Returns the task that has become the first of its key, if one has.
  TaskExtension *leave(TaskExtension &extension);

 private:
  struct Bucket {
    TaskExtension *first = nullptr;
  };

  TaskExtension **find(uint64_t key) const;

  const Memory &memory_;
  Bucket *buckets_ = nullptr;
  size_t size_ = 0;
  size_t count_ = 0;
};

}  // namespace bobbin::core
