#include "core/policy/group.h"

namespace bobbin::core {
namespace {

template <class Holds>
bool any_up_from(const Group *group, const Holds &holds) {
  while (group && !holds(*group)) group = group->parent;
  return group != nullptr;
}

}  // namespace

Group::Group(const GroupOptions &options, const Memory &memory, GroupContext &context)
    : bobbin_group{},
      GroupOptions(options),
      depth(parent ? parent->depth + 1 : 0),
      context_(context),
      shares_{{{*this, parent ? &parent->share(false) : nullptr, memory, context},
               {*this, parent ? &parent->share(true) : nullptr, memory, context}}} {}

bool Group::halted() const {
  return any_up_from(this, [](const Group &group) { return group.paused_; });
}

bool Group::is_boosted() const {
  return any_up_from(this, [](const Group &group) { return group.boosts > 0; });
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

bool Group::outranks(const Group &other) const {
  const uint8_t parting = common_depth(other);
  const auto sibling = [&](const Group *group) {
    while (group && group->depth != parting) group = group->parent;
    return group;
  };
  return this != &other && context_.precedence(sibling(this), sibling(&other)) < 0;
}

bool Group::has_permit() const {
  return !any_up_from(this,
                      [](const Group &at) { return at.permits_ + at.tentative_ >= at.limit; });
}

bool Group::within_limits() const {
  return !any_up_from(this, [](const Group &at) { return at.permits_ + at.tentative_ > at.limit; });
}

// As with a pool, a pause lets a running task finish, with the children that it waits for.
bool Group::admits(const Task &task, bool at_once) const {
  if (halted() && !(task.extension->boosted && (task.forked || task.under_way()))) return false;
  return !any_up_from(this, [&](const Group &at) {
    return at.permits_ - (at_once ? at.ready_permits_ : 0) >= at.limit;
  });
}

void Group::set_paused(bool paused) {
  paused_ = paused;
  for (Share &share : shares_) share.invalidate();
  context_.stale = context_.recheck_reserved = true;
}

void Group::permits_changed() {
  if (limit == UINT64_MAX) return;
  for (Share &share : shares_) share.invalidate();
  if (permits_ + tentative_ > limit) context_.recheck_reserved = true;
}

void Group::add_permits(int change, uint8_t from, uint8_t to) {
  for (Group *group = this; group && group->depth >= from; group = group->parent) {
    if (group->depth >= to) continue;
    group->permits_ += change;
    group->permits_changed();
    if (group->limit != UINT64_MAX) context_.stale = true;
  }
}

void Group::add_ready_permits(int change) {
  add_permits(change);
  for (Group *group = this; group; group = group->parent) group->ready_permits_ += change;
}

void Group::add_tentative_permits(int change) {
  for (Group *group = this; group; group = group->parent) {
    group->tentative_ += change;
    group->permits_changed();
  }
}

}  // namespace bobbin::core
