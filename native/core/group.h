// Groups. A task of a group waits in the group's own line, and is seated in its backlog's queue
// only when it is the next of all the groups' to start. So the rest of the scheduler sees no
// groups. The pool lock guards everything here.
#pragma once

#include <array>

#include "core/queue.h"
#include "core/task_extension.h"

namespace bobbin::core {

class Group;
struct Share;

// Which of two groups with tasks of one priority goes first.
struct GroupPolicy {
  int32_t rule = BOBBIN_GROUPS_FAIR;
  bobbin_prefer_fn *prefer = nullptr;
  void *user = nullptr;
};

// The groups right below a pool, or below a group, that have tasks lined up for one backlog.
struct Branch {
  Share *busy = nullptr;
  double clock = 0;  // the pass of the last to start a task. One that has been idle resumes here
};

// Each start adds the inverse of a weight to a pass, and the least pass goes next.
struct Share : Branch {
  Share(Group &of, const Memory &memory) : group(of), line(memory) {}

  Group &group;
  Share *next = nullptr;
  Share **link = nullptr;  // null unless it is busy
  double pass = 0;
  double own_pass = 0;  // of its own tasks, which take turns with its children
  Queue line;
};

// Within these bounds a pass keeps its precision for billions of tasks.
inline bool is_weight(double weight) { return weight >= 1e-6 && weight <= 1e6; }

struct GroupOptions {
  Group *parent = nullptr;
  uint64_t limit = UINT64_MAX;
  double weight = 1;
  void *user = nullptr;
};

class Group : public bobbin_group, public GroupOptions {
 public:
  static constexpr uint8_t kDeepest = 64;

  // `stale` is set whenever a change may let another task be seated.
  Group(const GroupOptions &options, const Memory &memory, bool &stale)
      : bobbin_group{},
        GroupOptions(options),
        depth(parent ? parent->depth + 1 : 0),
        shares_{{{*this, memory}, {*this, memory}}},
        stale_(stale) {}

  // These look at its ancestors too.
  bool halted() const;
  bool is_wanted() const;
  bool is_limited() const;
  bool idle() const { return live == 0 || (running == 0 && halted()); }
  // How many groups, from the root down, the two are both in.
  uint8_t common_depth(const Group &other) const;
  bool within(const Group &other) const { return common_depth(other) > other.depth; }
  // Whether its tasks go before the other's, whoever's turn it is.
  bool outclasses(const Group &other, const GroupPolicy &policy) const;

  // Whether every limit has a place left, and whether none is exceeded. Nominees hold places,
  // and booked tasks count as nominees.
  bool has_place() const;
  bool within_limits() const;
  // Whether a task that somebody needs may be seated, in a nominee's place if need be. One
  // that is to start `at_once` may have the place of a seated task too.
  bool admits(const Task &task, bool at_once = false) const;
  // Adds to the places that are held in the groups at the depths [from, to).
  void hold(int change, uint8_t from = 0, uint8_t to = kDeepest);
  void hold_for_nominee(int change);
  void hold_for_seat(int change);

  Share &share(const TaskExtension &extension);
  Share &share_of_threads() { return shares_[0]; }
  void line_up(TaskExtension &extension, bool in_front);
  void leave_line(TaskExtension &extension);
  // A span has started.
  void charge(TaskExtension &extension, const GroupPolicy &policy);
  void touch() { stale_ = true; }

  const uint8_t depth;
  bool paused = false;
  uint32_t wanted = 0;      // how many running tasks wait for it
  uint64_t references = 1;  // its owner's, and one for each member and each child
  Group *children = nullptr;
  Group *next = nullptr;
  Group **link = nullptr;
  TaskExtension *oldest = nullptr;  // its members, which are its own tasks that have not ended
  TaskExtension *newest = nullptr;

  // These count its descendants' too.
  uint64_t live = 0;
  uint64_t queued = 0;
  uint64_t running = 0;

  Task marker;  // never runs. A watch on it is notified when the group is idle

 private:
  std::array<Share, 2> shares_;  // in the threads' backlog, and in its owner's local executor
  uint64_t places_ = 0;          // seated tasks and running spans
  uint64_t seats_ = 0;
  uint64_t nominees_ = 0;
  bool &stale_;
};

// The lined task that should start next, among those that limits and pauses allow.
Task *next_in_line(const Branch &branch, const GroupPolicy &policy);
Task *next_in_line(const Share &share, const GroupPolicy &policy);
// One that a running task needs, and that may be seated.
Task *needed_in_line(const Branch &branch);

}  // namespace bobbin::core
