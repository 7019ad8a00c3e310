#pragma once

#include "core/task_extension.h"

namespace bobbin::core {

// A queue for each key, of which only the first task may start. It is a hash table of the last task
// of each, and the tasks' extensions link the rest.
class KeyedQueues {
 public:
  explicit KeyedQueues(const Memory &memory) : memory_(memory) {}
  KeyedQueues(const KeyedQueues &) = delete;
  KeyedQueues &operator=(const KeyedQueues &) = delete;
  ~KeyedQueues() { memory_.destroy(buckets_, size_); }

  // Makes sure that join() cannot fail. False if memory has run out.
  [[nodiscard]] bool reserve();
  bool has(uint64_t key) const { return size_ > 0 && *find(key); }
  // The task that must end before this one can start: the first of its key, which may be itself.
  Task &first(Task &task) const {
    const TaskExtension *extension = task.extension;
    const bool is_behind = extension && extension->before && extension->key;
    return is_behind ? *(*find(*extension->key))->first->task : task;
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
