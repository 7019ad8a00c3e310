// Groups. A task of a group is pending in the group's own queue, and goes to the ready queue only
// when it is the next of all the groups' to start. So the rest of the scheduler sees no groups.
//
//   Group           a node of the tree of groups: its limit, its members and its counts
//   Share           a group's pending tasks in one backlog, and its turn among its siblings
//   GroupQueue      moves one backlog's tasks between the shares and the ready queue
//   GroupScheduler  all the groups of a pool
//
// The pool lock guards all of them.
#pragma once

#include "core/policy/share.h"

namespace bobbin::core {

// Within these bounds a pass keeps its precision for billions of tasks.
inline bool is_weight(double weight) { return weight >= 1e-6 && weight <= 1e6; }

struct GroupOptions {
  Group *parent = nullptr;
  uint64_t limit = UINT64_MAX;
  double weight = 1;
  void *user = nullptr;
  void (*destroy_user)(void *user) = nullptr;  // called under the pool lock, as the group is freed
};

// A permit is a place under a group's limit. A running span holds one in its group and in each
// above, and so does a task in the ready queue. That of a candidate or a reserved task is
// tentative.
class Group : public bobbin_group, public GroupOptions {
 public:
  static constexpr uint8_t kDeepest = 64;

  Group(const GroupOptions &options, const Memory &memory, GroupContext &context);
  Group(const Group &) = delete;
  Group &operator=(const Group &) = delete;
  ~Group() {
    if (destroy_user) destroy_user(user);
  }

  // These look at its ancestors too.
  bool halted() const;
  bool is_boosted() const;
  bool is_limited() const;
  bool idle() const { return live == 0 || (running == 0 && halted()); }
  // How many groups, from the root down, the two are both in.
  uint8_t common_depth(const Group &other) const;
  bool within(const Group &other) const { return common_depth(other) > other.depth; }
  // Whether its tasks go before the other's, whoever's turn it is.
  bool outranks(const Group &other) const;
  // Whether every limit has a permit left, and whether none is exceeded.
  bool has_permit() const;
  bool within_limits() const;
  // Whether an awaited task may be made ready, with a tentative permit of another's if need be. One
  // that is to start `at_once` may have that of a ready task too.
  bool admits(const Task &task, bool at_once = false) const;

  // These two look at it alone: whether it lets a candidate by, and an awaited task.
  bool is_open() const { return !paused_ && permits_ + tentative_ < limit; }
  bool has_firm_permit() const { return permits_ < limit; }

  bool paused() const { return paused_; }
  void set_paused(bool paused);
  // Adds to the permits that are held in the groups at the depths [from, to).
  void add_permits(int change, uint8_t from = 0, uint8_t to = kDeepest);
  void add_ready_permits(int change);
  void add_tentative_permits(int change);

  Share &share(bool of_closures) { return shares_[of_closures ? 1 : 0]; }
  // Has the scheduler look again at which tasks should be ready.
  void mark_stale() { context_.stale = true; }

  const uint8_t depth;
  uint32_t boosts = 0;      // how many running tasks wait for it
  uint64_t references = 1;  // its owner's, and one for each member, child and borrower
  Group *children = nullptr;
  Group *next = nullptr;
  Group **link = nullptr;
  TaskExtension *oldest = nullptr;  // its members, which are its own tasks that have not ended
  TaskExtension *newest = nullptr;

  uint64_t own_queued = 0;
  // These count its descendants' too.
  uint64_t live = 0;
  uint64_t queued = 0;
  uint64_t running = 0;

  // Who waits for it to be idle: passive watches, and blocked threads, which watch the marker.
  Watch *watches = nullptr;
  Task marker;  // never runs

 private:
  void permits_changed();

  bool paused_ = false;
  uint64_t permits_ = 0;        // of running spans and ready tasks
  uint64_t ready_permits_ = 0;  // those of the ready tasks
  uint64_t tentative_ = 0;
  GroupContext &context_;
  std::array<Share, 2> shares_;  // in the threads' backlog, and in its owner's local executor
};

}  // namespace bobbin::core
