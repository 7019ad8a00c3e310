#pragma once

#include <array>

#include "core/memory.h"
#include "core/task_list.h"

namespace bobbin::core {

// A priority queue of tasks, first in first out within a level. Every operation takes constant
// time, and the default level needs no memory beyond this object.
class Queue {
 public:
  explicit Queue(const Memory &memory) : memory_(memory) {}
  Queue(const Queue &) = delete;
  Queue &operator=(const Queue &) = delete;
  ~Queue();

  // The highest rank that has a task, or kNoPriority.
  int32_t top() const { return normal_.front() ? std::max(0, other_top_) : other_top_; }
  size_t size() const { return size_; }
  // How many places it takes of a bound.
  size_t places() const { return size_ - batched_count_; }
  bool empty() const { return top() == kNoPriority; }

  Task *front() const {
    const int32_t priority = top();
    if (priority == 0) return normal_.front();
    return priority == kNoPriority ? nullptr : other_level(priority).front();
  }

  // Makes room for a level, so that push() cannot fail. False if memory has run out.
  [[nodiscard]] bool reserve(int16_t priority) { return priority == 0 || reserve_other(priority); }

  void push(Task &task, bool in_front = false) {
    Level &level = level_for(task);
    in_front ? level.push_front(task) : level.push_back(task);
  }

  // Behind the first of its rank.
  void push_second(Task &task) { level_for(task).push_second(task); }

  void remove(Task &task) {
    if (task.awaited) unmark_awaited(task);
    task.linked = false;
    size_--;
    if (task.batched) batched_count_--;
    if (task.rank() == 0) {
      normal_.remove(task);
    } else {
      remove_other(task);
    }
  }

  // In the order that they would start. `visit` may remove the task that it is given.
  template <class Visit>
  void each(const Visit &visit) const {
    for (int32_t rank = top(); rank != kNoPriority; rank = below(rank)) {
      (rank == 0 ? normal_ : other_level(rank)).each(visit);
    }
  }

  // Lists a queued task as one that running work needs. It keeps its place in the queue. Those
  // that may start while the pool is paused go first, newest first, so nested work runs depth
  // first and first_awaited() is the only one to look at.
  void mark_awaited(Task &task) {
    if (task.awaited) return;
    task.awaited = true;
    if (task.forked || task.under_way()) {
      awaited_.push_front(task);
    } else {
      awaited_.push_back(task);
    }
  }

  void unmark_awaited(Task &task) {
    task.awaited = false;
    task.yielded_slot = Task::kNoSlot;
    awaited_.remove(task);
  }

  Task *first_awaited() const { return awaited_.front(); }

 private:
  using Level = TaskList<&Task::queued>;

  class Bitmap {
   public:
    void set(uint32_t bit) { words_[bit / 64] |= uint64_t{1} << (bit % 64); }
    void clear(uint32_t bit) { words_[bit / 64] &= ~(uint64_t{1} << (bit % 64)); }
    int32_t highest(int32_t most = 255) const;  // -1 if none is set

   private:
    std::array<uint64_t, 4> words_{};
  };

  // The other 65,535 levels are 256 pages of 256, each made when first used.
  struct Page {
    Bitmap used;
    std::array<Level, 256> levels;
  };

  struct Pages {
    Bitmap used;
    std::array<Page *, 256> pages{};
  };

  Level &level_for(Task &task) {
    task.linked = true;
    size_++;
    if (task.batched) batched_count_++;
    return task.rank() == 0 ? normal_ : open_level(task.rank());
  }

  Level &other_level(int32_t rank) const;
  int32_t other_below(int32_t rank) const;
  int32_t below(int32_t rank) const {
    return rank > 0 && normal_.front() ? std::max(0, other_below(rank)) : other_below(rank);
  }
  bool reserve_other(int16_t priority);
  Level &open_level(int32_t rank);
  void remove_other(Task &task);

  Level normal_;
  TaskList<&Task::awaiting> awaited_;
  size_t size_ = 0;
  int32_t other_top_ = kNoPriority;
  size_t batched_count_ = 0;
  mutable Level aged_;
  const Memory &memory_;
  Pages *other_ = nullptr;  // null until a task has another priority than the default
};

}  // namespace bobbin::core
