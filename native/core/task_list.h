#pragma once

#include "core/task.h"

namespace bobbin::core {

// A circular list of tasks, threaded through one of their pairs of links.
template <Task::Links Task::*links>
class TaskList {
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

}  // namespace bobbin::core
