#pragma once

#include <cstdint>

namespace bobbin::core {

class Pool;
struct Task;

// Marks the calling thread, for a scope, as working in a slot of a pool. Frames nest as a thread
// helps with what it waits for, across pools too.
class Frame {
 public:
  // `task` is null for init and cleanup.
  Frame(Pool &in_pool, uint32_t in_slot, const Task *on_task)
      : pool(in_pool),
        task(on_task),
        outer(innermost_),
        slot(in_slot),
        depth(outer ? outer->depth + 1 : 1) {
    innermost_ = this;
  }
  Frame(const Frame &) = delete;
  Frame &operator=(const Frame &) = delete;
  ~Frame() { innermost_ = outer; }

  static const Frame *innermost() { return innermost_; }

  // The calling thread's innermost frame in `pool`, or null if it is outside that pool.
  static const Frame *in(const Pool &pool) {
    const Frame *frame = innermost_;
    while (frame && &frame->pool != &pool) frame = frame->outer;
    return frame;
  }

  Pool &pool;
  const Task *const task;
  const Frame *const outer;
  const uint32_t slot;
  const uint32_t depth;

 private:
  static inline thread_local const Frame *innermost_ = nullptr;
};

}  // namespace bobbin::core
