#pragma once

#include <span>

#include "core/task_extension.h"

namespace bobbin::core {

class Pool;
struct Execution;

// One task's wait for another, which may be of another pool. It belongs to the task that is needed,
// and travels to the dependent's pool when that has ended. So no thread holds two pools' locks.
struct Edge {
  Pool *pool = nullptr;  // the dependent's, which is kept until the edge has arrived

  // The needed task's pool lock guards these.
  Edge *next = nullptr;
  TaskExtension *from = nullptr;  // null once it has ended, and always if it is of another pool
  bool failed = false;

  // The dependent's guards these.
  TaskExtension *to = nullptr;  // null once it has ended
  Edge *next_need = nullptr;
  Edge **link = nullptr;
};

// The edges of one pool.
class Dependencies {
 public:
  explicit Dependencies(const Memory &memory) : memory_(memory) {}
  Dependencies(const Dependencies &) = delete;
  Dependencies &operator=(const Dependencies &) = delete;
  ~Dependencies();

  // Makes an edge to a task of `pool`, which is this one's. Null if memory has run out.
  Edge *add_need(TaskExtension &dependent, Pool *pool);
  // Gives the edge to the task that is needed, under that task's pool lock.
  static void add_dependent(TaskExtension &needed, Edge &edge, bool same_pool);
  // Takes back an edge that has arrived. Returns the dependent, unless that has ended.
  TaskExtension *remove(Edge &edge);

  // The task has ended, so the edges to its dependents are released.
  void release(TaskExtension &extension);
  bool has_released() const { return released_ != nullptr; }
  // Chained by `next`, for whoever lets go of the lock to deliver.
  Edge *take_released() { return released_ ? std::exchange(released_, nullptr) : nullptr; }

  // Whether the task waits for another of the same pool.
  static bool has_needs_here(const TaskExtension &extension);
  static bool has_needs_elsewhere(const TaskExtension &extension);

 private:
  const Memory &memory_;
  Edge *released_ = nullptr;
  Edge *spares_ = nullptr;
};

// All that a task depends on in its own pool, directly or not, in an order in which they can run.
class NeededTasks {
 public:
  // Names a task that may end meanwhile.
  struct Entry {
    bool live() const { return extension->serial == serial; }

    TaskExtension *extension = nullptr;
    uint64_t serial = 0;
    bool dependent = false;
    Execution *released = nullptr;  // the waiter's own, if it has released a permit for this one
  };

  NeededTasks(const Memory &memory, TaskExtension &root);
  NeededTasks(const NeededTasks &) = delete;
  NeededTasks &operator=(const NeededTasks &) = delete;
  ~NeededTasks() { memory_.destroy(entries_, count_); }

  bool is_out_of_memory() const { return count_ > 0 && !entries_; }
  std::span<Entry> entries() const { return {entries_, entries_ ? count_ : 0}; }

 private:
  const Memory &memory_;
  Entry *entries_ = nullptr;
  size_t count_ = 0;
};

}  // namespace bobbin::core
