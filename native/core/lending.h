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
    if (is_grouped(*origin.task) && holds(*origin.task->extension->group)) return &origin;
  }
  return nullptr;
}

// While a thread waits for work of a group, the task that it is running holds no place there.
class Pool::Lending {
 public:
  Lending(Pool &pool, Guard &guard, const Group *to) : guard_(guard), lender_(pool.lend(to)) {}
  Lending(const Lending &) = delete;
  Lending &operator=(const Lending &) = delete;

  ~Lending() {
    if (lender_ && !guard_.locked()) guard_.lock();
    take_back(lender_);
  }

 private:
  Guard &guard_;
  Execution *const lender_;
};

}  // namespace bobbin::core
