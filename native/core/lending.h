#pragma once

#include "core/pool.h"

namespace bobbin::core {

// The frame of a task that the calling thread is running in a group, innermost first, for which
// `holds`. A stolen half stands for the task that it comes of.
template <class Holds>
const Frame *calling_member(const Pool &pool, const Holds &holds) {
  for (const Frame *frame = Frame::innermost(); frame; frame = frame->outer) {
    if (&frame->pool != &pool || !frame->task) continue;
    const Frame &origin = Fork::origin(*frame);
    if (is_grouped(*origin.task) && holds(*origin.task->terms->group)) return &origin;
  }
  return nullptr;
}

// While a thread waits for work of a group, the task that it is running holds no place there.
class Pool::Lending {
 public:
  Lending(Pool &pool, Guard &guard, const Group *to) : guard_(guard) {
    const auto related = [&](const Group &own) { return own.common_depth(*to) > 0; };
    const Frame *member = to ? calling_member(pool, related) : nullptr;
    if (!member) return;
    // In another thread's slot, only the task's oldest turn is sure to outlast this half.
    const bool here = member->slot == Frame::in(pool)->slot;
    for (Turn *turn = pool.slots_[member->slot]->turns; turn && !(here && turn_);
         turn = turn->next) {
      if (turn->task == member->task) turn_ = turn;
    }
    if (!turn_) return;
    turn_->lenders++;
    lend_places(*turn_, to);
  }
  Lending(const Lending &) = delete;
  Lending &operator=(const Lending &) = delete;

  ~Lending() {
    if (!turn_) return;
    if (!guard_.locked()) guard_.lock();
    if (--turn_->lenders == 0) lend_places(*turn_, nullptr);
  }

 private:
  Guard &guard_;
  Turn *turn_ = nullptr;
};

}  // namespace bobbin::core
