#pragma once

#include <array>

#include "core/memory.h"
#include "core/task.h"

namespace bobbin::core {

// A circular list of tasks, threaded through one of their pairs of links.
template <Task::Links Task::*links>
class Ring {
 public:
  Task *front() const { return front_; }

  void push_back(Task &task) {
    Task &next = front_ ? *front_ : task;
    Task &previous = front_ ? *(next.*links).previous : task;
    task.*links = {&next, &previous};
    (previous.*links).next = &task;
    (next.*links).previous = &task;
    if (!front_) front_ = &task;
  }

  void push_front(Task &task) {
    push_back(task);
    front_ = &task;
  }

  void push_second(Task &task) {
    Task *first = front_;
    if (first) front_ = (first->*links).next;
    push_back(task);
    if (first) front_ = first;
  }

  void remove(Task &task) {
    const auto [next, previous] = task.*links;
    (previous->*links).next = next;
    (next->*links).previous = previous;
    if (front_ == &task) front_ = next == &task ? nullptr : next;
  }

  // `visit` may remove the task that it is given.
  template <class Visit>
  void each(const Visit &visit) const {
    const Task *const last = front_ ? (front_->*links).previous : nullptr;
    for (Task *task = front_; task;) {
      Task *next = task == last ? nullptr : (task->*links).next;
      visit(*task);
      task = next;
    }
  }

 private:
  Task *front_ = nullptr;
};

// Tasks by rank, first in first out within a level. Every operation takes constant time, and
// the default level touches nothing but this object's first bytes. The pool lock guards it.
class Queue {
 public:
  static constexpr int32_t kEmpty = INT32_MIN;

  explicit Queue(const Memory &memory) : memory_(memory) {}
  Queue(const Queue &) = delete;
  Queue &operator=(const Queue &) = delete;
  ~Queue();

  // The highest rank that has a task, or kEmpty.
  int32_t top() const { return normal_.front() ? std::max(0, other_top_) : other_top_; }
  size_t size() const { return size_; }
  // How many places it takes of a bound.
  size_t places() const { return size_ - batched_count_; }
  bool empty() const { return top() == kEmpty; }

  Task *front() const {
    const int32_t priority = top();
    if (priority == 0) return normal_.front();
    return priority == kEmpty ? nullptr : other_level(priority).front();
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
    if (task.owed) forgive(task);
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
    for (int32_t rank = top(); rank != kEmpty; rank = below(rank)) {
      (rank == 0 ? normal_ : other_level(rank)).each(visit);
    }
  }

  // Lists a queued task as one that running work needs. It keeps its place in the queue. Those
  // that may start while the pool is paused go first, newest first, so nested work runs depth
  // first and first_owed() is the only one to look at.
  void owe(Task &task) {
    if (task.owed) return;
    task.owed = true;
    if (task.forked || task.under_way()) {
      owed_.push_front(task);
    } else {
      owed_.push_back(task);
    }
  }

  void forgive(Task &task) {
    task.owed = false;
    task.lent = Task::kNoSlot;
    owed_.remove(task);
  }

  Task *first_owed() const { return owed_.front(); }

 private:
  using Level = Ring<&Task::queued>;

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
  Ring<&Task::owing> owed_;
  size_t size_ = 0;
  int32_t other_top_ = kEmpty;
  size_t batched_count_ = 0;
  mutable Level aged_;
  const Memory &memory_;
  Bitmap used_;
  std::array<Page *, 256> pages_{};
};

}  // namespace bobbin::core
