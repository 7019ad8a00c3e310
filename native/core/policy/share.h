// The choice among groups, by stride scheduling: each start adds the inverse of a group's weight to
// its pass, and the least pass goes next.
#pragma once

#include <random>

#include "core/list.h"
#include "core/options.h"
#include "core/queue.h"
#include "core/task_extension.h"

namespace bobbin::core {

class Share;

// What all the groups of a pool have in common.
struct GroupContext {
  // Less than 0 if the policy puts `a` first outright, and more than 0 if `b`. They are siblings,
  // or null for their parent's own tasks.
  int precedence(const Group *a, const Group *b) const;

  GroupPolicy policy;
  uint64_t queued = 0;            // in all the groups
  bool stale = false;             // a change may let another task be made ready
  bool recheck_reserved = false;  // one may have cost a reserved task its permit
  // NOLINTNEXTLINE(bugprone-random-generator-seed,cert-msc51-cpp): it need not be unpredictable
  std::minstd_rand random;
};

// The shares right below a share, or below a backlog, that have pending tasks. Each remembers its
// best task, and those that have one form a heap. A change only marks a share and those above it as
// invalid, and the next question works those out again. So a choice takes logarithmic time.
class Branch {
 public:
  bool empty() const { return busy_ == nullptr; }

  // The pending task that should start next, among those that limits and pauses allow.
  Task *next();
  // One that a running task needs, and that may be made ready.
  Task *next_awaited();
  void invalidate_all();

  // `visit` may remove the task that it is given, and no other.
  template <class Visit>
  void each(const Visit &visit) const;

 protected:
  friend class Share;

  // Puts a share in one of a branch's lists.
  struct Entry {
    Share *share = nullptr;
    Entry *next = nullptr;
    Entry **link = nullptr;
  };

  void refresh();

  Entry *busy_ = nullptr;
  uint64_t busy_count_ = 0;
  Entry *invalid_ = nullptr;
  Entry *awaited_ = nullptr;  // valid ones that may have an awaited task with a permit
  PairingHeap<Share> heap_;
  double clock_ = 0;  // the pass of the last to start a task. One that has been idle resumes here
};

class Share : public Branch {
 public:
  // `parent` is the share of the group's parent in the same backlog, if it has one.
  Share(Group &group, Share *parent, const Memory &memory, GroupContext &context)
      : pending(memory), group_(group), parent_(parent), context_(context) {}

  // `root` is the backlog's branch.
  void push(Task &task, bool in_front, Branch &root);
  void remove(Task &task);
  // A span has started.
  void charge(Branch &root);
  // Something has changed that its best task depends on.
  void invalidate();
  // The best pending task of the group and its descendants, whatever the groups above allow.
  Task *best();

  // For the heap.
  bool goes_before(const Share &other) const { return is_better(bid_, other.bid_); }
  HeapLinks<Share> heap;

  Queue pending;  // the group's own tasks

 private:
  friend class Branch;

  // A task, and all that it is compared by.
  struct Bid {
    Task *task = nullptr;
    int32_t rank = kNoPriority;
    const Group *group = nullptr;  // null for the group's own tasks, against its children
    double pass = 0;
    uint64_t serial = 0;
  };

  bool is_better(const Bid &a, const Bid &b) const;
  double draw(double &pass, double clock);
  void leave_choice();
  void revalidate();

  Group &group_;
  Share *const parent_;
  GroupContext &context_;
  Branch *above_ = nullptr;  // while it has pending tasks
  Entry as_busy_{this};
  Entry as_invalid_{this};
  Entry as_awaited_{this};
  Bid bid_;  // it is in the heap above if this has a task
  double pass_ = 0;
  double own_pass_ = 0;  // of its own tasks, which take turns with its children
};

template <class Visit>
void Branch::each(const Visit &visit) const {
  for (const Entry &entry : Chain(busy_)) {
    entry.share->pending.each(visit);
    entry.share->each(visit);
  }
}

}  // namespace bobbin::core
