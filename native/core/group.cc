#include "core/group.h"

#include <random>

#include "core/backlog.h"

namespace bobbin::core {
namespace {

template <class Holds>
bool any_up_from(const Group *group, const Holds &holds) {
  while (group && !holds(*group)) group = group->parent;
  return group != nullptr;
}

// Less than 0 if the policy puts `a` first outright, and more than 0 if `b`. They are siblings, or
// null for their parent's own tasks.
int precedence(const Group *a, const Group *b, const GroupPolicy &policy) {
  const auto user = [](const Group *group) { return group ? group->user : nullptr; };
  const auto weight = [](const Group *group) { return group ? group->weight : 1; };
  const int order = policy.prefer ? policy.prefer(policy.user, user(a), user(b)) : 0;
  if (order != 0 || policy.rule != BOBBIN_GROUPS_STRICT || weight(a) == weight(b)) return order;
  return weight(a) > weight(b) ? -1 : 1;
}

// Chooses among siblings, and their parent's own tasks.
class Contest {
 public:
  explicit Contest(const GroupPolicy &policy) : policy_(policy) {}

  Task *among(const Branch &branch) {
    for (const Share *share = branch.busy; share; share = share->next) {
      enter({next_in_line(*share, policy_), &share->group, share->pass});
    }
    return best_.task;
  }

  void enter_own(const Share &share) { enter({share.line.front(), nullptr, share.own_pass}); }

 private:
  struct Entry {
    Task *task = nullptr;
    const Group *group = nullptr;
    double pass = 0;
  };

  void enter(const Entry &entry) {
    if (!entry.task || (best_.task && entry.task->rank() < best_.task->rank())) return;
    ties_ = best_.task && entry.task->rank() == best_.task->rank() ? ties_ + 1 : 1;
    if (ties_ == 1 || beats(entry, best_)) best_ = entry;
  }

  bool beats(const Entry &a, const Entry &b) const {
    // NOLINTNEXTLINE(bugprone-random-generator-seed,cert-msc51-cpp): it need not be unpredictable
    static thread_local std::minstd_rand dice;
    if (const int order = precedence(a.group, b.group, policy_)) return order < 0;
    if (policy_.rule == BOBBIN_GROUPS_RANDOM) return dice() % ties_ == 0;
    return a.pass != b.pass ? a.pass < b.pass
                            : a.task->extension->serial < b.task->extension->serial;
  }

  const GroupPolicy &policy_;
  Entry best_;
  uint64_t ties_ = 0;
};

}  // namespace

Task *next_in_line(const Branch &branch, const GroupPolicy &policy) {
  return Contest(policy).among(branch);
}

Task *next_in_line(const Share &share, const GroupPolicy &policy) {
  if (share.group.paused || !share.group.has_place()) return nullptr;
  Contest contest(policy);
  contest.enter_own(share);
  return contest.among(share);
}

Task *needed_in_line(const Branch &branch) {
  for (const Share *share = branch.busy; share; share = share->next) {
    Task *owed = share->line.first_owed();
    if (owed && !owed->under_way()) {  // where all are needed, they keep their order
      Task *front = share->line.front();
      if (front->owed && share->group.admits(*front)) return front;
    }
    if (owed && share->group.admits(*owed)) return owed;
    if (Task *below = needed_in_line(*share)) return below;
  }
  return nullptr;
}

bool Group::halted() const {
  return any_up_from(this, [](const Group &group) { return group.paused; });
}

bool Group::is_wanted() const {
  return any_up_from(this, [](const Group &group) { return group.wanted > 0; });
}

bool Group::is_limited() const {
  return any_up_from(this, [](const Group &group) { return group.limit != UINT64_MAX; });
}

uint8_t Group::common_depth(const Group &other) const {
  const Group *a = this;
  const Group *b = &other;
  while (a && b && a != b) a->depth > b->depth ? (a = a->parent) : (b = b->parent);
  return a && a == b ? a->depth + 1 : 0;
}

bool Group::outclasses(const Group &other, const GroupPolicy &policy) const {
  const uint8_t parting = common_depth(other);
  const auto sibling = [&](const Group *group) {
    while (group && group->depth != parting) group = group->parent;
    return group;
  };
  return this != &other && precedence(sibling(this), sibling(&other), policy) < 0;
}

bool Group::has_place() const {
  return !any_up_from(this, [](const Group &at) { return at.places_ + at.nominees_ >= at.limit; });
}

bool Group::within_limits() const {
  return !any_up_from(this, [](const Group &at) { return at.places_ + at.nominees_ > at.limit; });
}

// As with a pool, a pause lets a running task finish, with the children that it waits for.
bool Group::admits(const Task &task, bool at_once) const {
  if (halted() && !(task.extension->wanted && (task.forked || task.under_way()))) return false;
  return !any_up_from(
      this, [&](const Group &at) { return at.places_ - (at_once ? at.seats_ : 0) >= at.limit; });
}

void Group::hold(int change, uint8_t from, uint8_t to) {
  for (Group *group = this; group && group->depth >= from; group = group->parent) {
    if (group->depth >= to) continue;
    group->places_ += change;
    if (group->limit != UINT64_MAX) touch();
  }
}

void Group::hold_for_seat(int change) {
  hold(change);
  for (Group *group = this; group; group = group->parent) group->seats_ += change;
}

void Group::hold_for_nominee(int change) {
  for (Group *group = this; group; group = group->parent) group->nominees_ += change;
}

Share &Group::share(const TaskExtension &extension) {
  return shares_[extension.backlog->of_closures ? 1 : 0];
}

void Group::line_up(TaskExtension &extension, bool in_front) {
  Task &task = *extension.task;
  Share &own = share(extension);
  own.own_pass = std::max(own.own_pass, own.line.empty() ? own.clock : 0);
  own.line.push(task, in_front);
  if (extension.wanted) own.line.owe(task);
  task.linked = false;
  task.deferred = true;
  extension.standing = Standing::lined;
  for (Group *group = this; group && !group->share(extension).link; group = group->parent) {
    Share &idle = group->share(extension);
    Branch &above = group->parent ? group->parent->share(extension) : extension.backlog->groups;
    idle.pass = std::max(idle.pass, above.clock);
    link_in(idle, above.busy);
  }
  touch();
}

void Group::leave_line(TaskExtension &extension) {
  share(extension).line.remove(*extension.task);
  extension.task->deferred = false;
  for (Group *group = this; group; group = group->parent) {
    Share &emptied = group->share(extension);
    if (emptied.busy || !emptied.line.empty()) break;
    link_out(emptied);
  }
}

void Group::charge(TaskExtension &extension, const GroupPolicy &policy) {
  const auto advance = [](Branch &branch, double &pass, double stride) {
    branch.clock = std::max(branch.clock, pass);
    pass += stride;
  };
  advance(share(extension), share(extension).own_pass, 1);
  for (Group *group = this; group; group = group->parent) {
    advance(group->parent ? group->parent->share(extension) : extension.backlog->groups,
            group->share(extension).pass,
            policy.rule == BOBBIN_GROUPS_FAIR ? 1 / group->weight : 1);
  }
}

}  // namespace bobbin::core
