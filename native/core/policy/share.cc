#include "core/policy/group.h"

namespace bobbin::core {
namespace {

// How far a start moves a pass under the adaptive policy: the rivals' mean backlog over its own. So
// an average group has a stride of 1, and the cap lets the smallest start once in that many rounds.
double adaptive_stride(uint64_t backlog, uint64_t total, uint64_t rivals) {
  constexpr double kLongest = 64;
  const auto at_least_1 = [](uint64_t n) { return static_cast<double>(std::max<uint64_t>(n, 1)); };
  return std::min(at_least_1(total) / at_least_1(rivals) / at_least_1(backlog), kLongest);
}

}  // namespace

int GroupContext::precedence(const Group *a, const Group *b) const {
  const auto user = [](const Group *group) { return group ? group->user : nullptr; };
  const auto weight = [](const Group *group) { return group ? group->weight : 1; };
  const int order = policy.prefer ? policy.prefer(policy.user, user(a), user(b)) : 0;
  if (order != 0 || policy.rule != BOBBIN_GROUPS_STRICT || weight(a) == weight(b)) return order;
  return weight(a) > weight(b) ? -1 : 1;
}

void Branch::refresh() {
  while (invalid_) invalid_->share->revalidate();
}

void Branch::invalidate_all() {
  for (const Entry &entry : Chain(busy_)) {
    entry.share->invalidate();
    entry.share->invalidate_all();
  }
}

// A user's `prefer` may change its mind at any time, so then every group is compared again.
Task *Branch::next() {
  if (busy_ && busy_->share->context_.policy.prefer) invalidate_all();
  refresh();
  return heap_.first() ? heap_.first()->bid_.task : nullptr;
}

Task *Branch::next_awaited() {
  refresh();
  for (const Entry &entry : Chain(awaited_)) {
    Share &share = *entry.share;
    Task *awaited = share.pending.first_awaited();
    if (awaited && !awaited->under_way()) {  // where all are awaited, they keep their order
      Task *front = share.pending.front();
      if (front->awaited && share.group_.admits(*front)) return front;
    }
    if (awaited && share.group_.admits(*awaited)) return awaited;
    if (Task *below = share.next_awaited()) return below;
  }
  return nullptr;
}

bool Share::is_better(const Bid &a, const Bid &b) const {
  if (a.rank != b.rank) return a.rank > b.rank;
  if (const int order = context_.precedence(a.group, b.group)) return order < 0;
  return a.pass != b.pass ? a.pass < b.pass : a.serial < b.serial;
}

// Under the random policy a pass that the clock has reached is drawn anew. The exponential
// distribution has no memory, so at each choice every group is as likely as any other.
double Share::draw(double &pass, double clock) {
  if (context_.policy.rule == BOBBIN_GROUPS_RANDOM && pass <= clock)
    pass = clock + std::exponential_distribution()(context_.random);
  return pass;
}

void Share::leave_choice() {
  if (bid_.task) above_->heap_.remove(*this);
  bid_ = {};
  if (as_awaited_.link) link_out(as_awaited_);
}

// A share that is invalid has only invalid ones above it.
void Share::invalidate() {
  for (Share *share = this; share && share->above_ && !share->as_invalid_.link;
       share = share->parent_) {
    share->leave_choice();
    link_in(share->as_invalid_, share->above_->invalid_);
  }
}

void Share::revalidate() {
  link_out(as_invalid_);
  refresh();
  if ((pending.first_awaited() || awaited_) && group_.has_firm_permit())
    link_in(as_awaited_, above_->awaited_);
  if (!group_.is_open()) return;
  if (heap_.first()) bid_ = heap_.first()->bid_;
  if (Task *task = pending.front()) {
    const Bid own{task, task->rank(), nullptr, draw(own_pass_, clock_), task->extension->serial};
    if (!bid_.task || !is_better(bid_, own)) bid_ = own;
  }
  if (!bid_.task) return;
  bid_.group = &group_;
  bid_.pass = draw(pass_, above_->clock_);
  above_->heap_.insert(*this);
}

Task *Share::best() {
  if (context_.policy.prefer) invalidate_all();
  if (as_invalid_.link) revalidate();
  return bid_.task;
}

void Share::push(Task &task, bool in_front, Branch &root) {
  if (pending.empty()) own_pass_ = std::max(own_pass_, clock_);
  pending.push(task, in_front);
  Share *share = this;
  for (; share && !share->above_; share = share->parent_) {
    Branch &above = share->parent_ ? *share->parent_ : root;
    share->above_ = &above;
    share->pass_ = std::max(share->pass_, above.clock_);
    link_in(share->as_busy_, above.busy_);
    above.busy_count_++;
  }
  if (share != this || pending.front() == &task) invalidate();
}

void Share::remove(Task &task) {
  invalidate();
  pending.remove(task);
  for (Share *share = this; share && share->empty() && share->pending.empty();
       share = share->parent_) {
    link_out(share->as_busy_);
    link_out(share->as_invalid_);
    std::exchange(share->above_, nullptr)->busy_count_--;
  }
}

void Share::charge(Branch &root) {
  const int32_t rule = context_.policy.rule;
  // `parent` is the share among whose children and own tasks the turn was taken, or null.
  const auto advance = [&](Share *parent, double &pass, double weight, uint64_t backlog) {
    Branch &branch = parent ? *parent : root;
    branch.clock_ = std::max(branch.clock_, pass);
    if (rule == BOBBIN_GROUPS_ADAPTIVE) {
      const uint64_t rivals = branch.busy_count_ + (parent && !parent->pending.empty() ? 1 : 0);
      pass += adaptive_stride(backlog, parent ? parent->group_.queued : context_.queued, rivals);
    } else if (rule != BOBBIN_GROUPS_RANDOM) {
      pass += rule == BOBBIN_GROUPS_FAIR ? 1 / weight : 1;
    }
  };
  advance(this, own_pass_, 1, group_.own_queued);
  for (Share *share = this; share; share = share->parent_) {
    share->invalidate();
    advance(share->parent_, share->pass_, share->group_.weight, share->group_.queued);
  }
}

}  // namespace bobbin::core
