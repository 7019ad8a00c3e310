#include "core/ready_queue.h"

namespace bobbin::core {

ReadyQueue::~ReadyQueue() {
  if (!slots_) return;
  for (Queue *queue : slots_->queues) memory_.destroy(queue);
  memory_.destroy(slots_);
}

uint64_t ReadyQueue::spans() const {
  const Task *task = common.front();
  const uint64_t of_first = task ? std::max<uint64_t>(task->limit() - task->claimed(), 1) - 1 : 0;
  return of_first + common.size() + pinned_;
}

bool ReadyQueue::reserve(int16_t priority, uint16_t slot) {
  if (!common.reserve(priority)) return false;
  if (slot == Task::kNoSlot) return true;
  if (!slots_) slots_ = memory_.make<Slots>();
  if (!slots_) return false;
  Queue *&queue = slots_->queues[slot];
  if (void *place = queue ? nullptr : memory_.allocate<Queue>()) queue = new (place) Queue(memory_);
  return queue && queue->reserve(priority);
}

void ReadyQueue::push(Task &task, bool in_front) {
  common.push(task, in_front);
  if (task.extension && task.extension->boosted) mark_awaited(task);
}

void ReadyQueue::defer(Task &task) {
  task.deferred = true;
  deferred_.push_back(task);
  if (!task.extension->resting) deferred_count_++;
}

void ReadyQueue::set_aside(Task &task) {
  TaskExtension &extension = *task.extension;
  if (extension.before) {
    remove(task);
    defer(task);
  } else if (extension.slot != Task::kNoSlot && !extension.pinned) {
    common.remove(task);
    extension.pinned = true;
    pinned_++;
    queue_of(task).push(task);
  }
}

void ReadyQueue::remove_extended(Task &task) {
  if (task.deferred) {
    task.deferred = false;
    deferred_.remove(task);
    if (!task.extension->resting) deferred_count_--;
    return;
  }
  queue_of(task).remove(task);
  if (std::exchange(task.extension->pinned, false)) pinned_--;
}

// Whoever looks at a queue's awaited tasks can run them, so one with affinity is moved aside first.
void ReadyQueue::mark_awaited(Task &task) {
  if (task.linked && task.has_affinity) set_aside(task);
  if (task.linked) queue_of(task).mark_awaited(task);
}

}  // namespace bobbin::core
