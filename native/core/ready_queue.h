#pragma once

#include "core/options.h"
#include "core/queue.h"
#include "core/task_extension.h"

namespace bobbin::core {

// The tasks that wait under the pool lock: a common queue, a queue for each slot, and those that
// are deferred.
//
// A task with affinity begins in the common queue too. It is moved aside only when it is at the
// front and in somebody's way. So it keeps its turn, and other tasks pay nothing for it.
class ReadyQueue {
 public:
  explicit ReadyQueue(const Memory &memory) : common(memory), memory_(memory) {}
  ReadyQueue(const ReadyQueue &) = delete;
  ReadyQueue &operator=(const ReadyQueue &) = delete;
  ~ReadyQueue();

  Queue common;

  // Tasks in a slot's queue, and those that wait for a time, a task, their key or their group.
  size_t pinned() const { return pinned_; }
  size_t deferred() const { return deferred_count_; }
  // A repeat that is still to come is not counted.
  bool empty() const { return common.empty() && pinned_ + deferred_count_ == 0; }
  // How many spans could start if there were slots for them; at least, with several ranges.
  uint64_t spans() const;

  // Makes room, so that nothing below can fail. False if memory has run out.
  [[nodiscard]] bool reserve(int16_t priority, uint16_t slot);

  // Null if it is empty.
  Queue *of_slot(uint32_t slot) const {
    Queue *queue = pinned_ > 0 ? slots_->queues[slot] : nullptr;
    return queue && !queue->empty() ? queue : nullptr;
  }

  // The first of the common queue that can run in a slot which `is_free`.
  template <class IsFree>
  Task *front(const IsFree &is_free) {
    Task *task = common.front();
    for (; task && task->has_affinity; task = common.front()) {
      const TaskExtension &extension = *task->extension;
      if (!extension.before && (extension.slot == Task::kNoSlot || is_free(extension.slot))) break;
      set_aside(*task);
    }
    return task;
  }

  // Both take a task that is in no list.
  void push(Task &task, bool in_front);
  void defer(Task &task);
  // Counts deferred tasks that a policy keeps in lists of its own.
  void count_deferred(int change) { deferred_count_ += change; }

  void remove(Task &task) { task.extension ? remove_extended(task) : common.remove(task); }

  // Lists a task as one that running work needs, unless it is deferred.
  void mark_awaited(Task &task);
  void unmark_awaited(Task &task) { queue_of(task).unmark_awaited(task); }

  // These two call back in the order that tasks would start. `visit` may remove the task that it is
  // given, and no other.
  template <class Visit>
  void each_ready(const Visit &visit) const {
    for (uint32_t slot = 0; slot < kMaxThreads && pinned_ > 0; slot++) {
      if (const Queue *queue = of_slot(slot)) queue->each(visit);
    }
    common.each(visit);
  }

  template <class Visit>
  void each_deferred(const Visit &visit) const {
    deferred_.each(visit);
  }

 private:
  struct Slots {
    std::array<Queue *, kMaxThreads + 1> queues{};
  };

  Queue &queue_of(const Task &task) {
    const TaskExtension *extension = task.extension;
    return extension && extension->pinned ? *slots_->queues[extension->slot] : common;
  }

  void set_aside(Task &task);
  void remove_extended(Task &task);

  size_t pinned_ = 0;
  size_t deferred_count_ = 0;
  TaskList<&Task::queued> deferred_;
  Slots *slots_ = nullptr;
  const Memory &memory_;
};

}  // namespace bobbin::core
