#pragma once

#include "core/watch.h"

namespace bobbin::core {

// Counts the live tasks of each snapshot. A task is counted by the oldest snapshot that it is in,
// so its end changes one count, and a snapshot is complete when it is the oldest and its count is
// 0. The watches form a treap by epoch, which needs no memory of its own.
class Snapshots {
 public:
  // How many snapshots have been taken.
  uint32_t epoch() const { return epoch_; }
  uint64_t live() const { return live_; }

  void count_in(Task &task) {
    task.epoch = epoch_;
    live_++;
    in_none_++;
  }

  void count_out(const Task &task) {
    live_--;
    (root_ ? count_for(task.epoch) : in_none_)--;
  }

  void add(Watch &watch);
  void remove(Watch &watch);
  // The oldest, if all its tasks have ended.
  Watch *complete() const;

 private:
  uint64_t &count_for(uint32_t epoch);

  Watch *root_ = nullptr;
  uint64_t live_ = 0;
  uint64_t in_none_ = 0;
  uint32_t epoch_ = 0;
};

}  // namespace bobbin::core
