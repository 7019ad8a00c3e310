#pragma once

#include <bobbin/kernel.h>

#include "core/atomics.h"
#include "core/range.h"

namespace bobbin::core {

// BOBBIN_OK or an error from kernel.h.
using Status = int;

struct Task;
struct TaskExtension;

// What a kind of work does. The core calls both with no lock held.
struct Work {
  // Runs one span. An exception counts as BOBBIN_KERNEL. Closures and isolated work,
  // which other threads run, have none.
  Status (*run)(Task &task, const Span &span) = nullptr;
  // Hands an ended task back to its owner; the core never touches it again. May be null.
  void (*ended)(Task &task) = nullptr;
  // The task that this one is a part of, and that outlasts it, if there is one. May be null.
  const Task *(*caller)(const Task &task) = nullptr;
};

// The top priority of a queue that is empty. It is below every task's.
inline constexpr int32_t kNoPriority = INT32_MIN;

// One submission, however many parts it has. Its owner embeds it in a recycled record, or puts it
// on the stack, and keeps it alive until it has ended.
struct Task {
  static constexpr uint16_t kNoSlot = UINT16_MAX;
  // Set in `cursor` once nothing more may be claimed. The position below it stays readable.
  static constexpr uint64_t kStopped = uint64_t{1} << 63;
  // Set in `dropped` if it was cancelled while running. The status stays readable.
  static constexpr uint8_t kCancelRequested = 128;
  // The rank of a task that has waited too long, above every priority.
  static constexpr int32_t kAged = INT16_MAX + 1;

  struct Links {
    Task *next;
    Task *previous;
  };

  Links queued{};  // whoever holds the task: the injector, a level of a queue, or its owner
  union {
    Links awaiting{};   // pool lock: its queue's list of awaited tasks
    Nanos injected_at;  // while it is in the injector: when it came, or 0 if nobody needs to know
  };

  const Work *work = nullptr;  // fixed at submission
  Range range;                 // fixed at submission
  Atomic<uint64_t> cursor{0};  // any runner: the next part, or offset if balanced

  TaskExtension *extension = nullptr;  // pool lock: null unless the task or its pool has options

  // The pool lock guards this word. On Windows only fields of one size can share it.
  uint32_t runners : 25 = 0;      // how many spans are running
  uint32_t tracked : 1 = false;   // the state under the pool lock includes it: see Pool::track
  uint32_t linked : 1 = false;    // it is in a queue
  uint32_t deferred : 1 = false;  // it is in none, until what its options wait for has come
  uint32_t awaited : 1 = false;   // a running task cannot finish without it
  uint32_t aged : 1 = false;
  uint32_t repeated : 1 = false;      // it has run, and been queued again
  uint32_t has_affinity : 1 = false;  // it has a slot or a key

  uint32_t epoch = 0;               // pool lock: how many snapshots had been taken when it came
  int16_t priority = 0;             // fixed at submission
  uint16_t yielded_slot = kNoSlot;  // pool lock: the slot that an awaiting task gave up to it

  // This byte is fixed at submission.
  Shape shape : 2 = Shape::blocks;
  bool forked : 1 = false;   // one of the pool's own tasks submitted it
  bool forced : 1 = false;   // a full queue takes it all the same
  bool batched : 1 = false;  // it takes no place in a bounded queue: another of its call does

  Atomic<uint8_t> failure{BOBBIN_OK};  // any runner: the status of a span that failed
  Atomic<uint8_t> dropped{BOBBIN_OK};  // pool lock: why some parts never ran
  Atomic<bool> done{false};            // set with release: waiters acquire it and may free the task

  // False if the range has more positions than the cursor can count.
  // `count` is the number of blocks or the size of one, and at least 1 for those shapes.
  [[nodiscard]] bool split(int64_t first, int64_t end, Shape how, uint64_t count) {
    const uint64_t length = end > first ? static_cast<uint64_t>(end) - first : 0;
    shape = length > 0 ? how : Shape::blocks;
    range = {first, length, balanced() ? 1 : std::min(count, length)};
    return limit() < kStopped;
  }

  bool isolated() const { return !work->run; }
  bool balanced() const { return shape == Shape::balanced; }
  // Whether it is one span, which one thread runs.
  bool single() const { return !balanced() && limit() == 1; }
  bool waiting() const { return linked || deferred; }
  int32_t rank() const { return aged ? kAged : priority; }
  uint64_t parts() const { return balanced() ? 1 : range.blocks(shape); }
  uint64_t limit() const { return balanced() ? range.length : range.blocks(shape); }
  uint64_t claimed() const { return cursor.load(relaxed) & ~kStopped; }
  bool stopped() const { return cursor.load(relaxed) >= kStopped; }
  bool exhausted() const { return cursor.load(relaxed) >= limit(); }

  // Whether it is a balanced loop that has begun, which counts as running until it ends.
  bool under_way() const { return balanced() && claimed() > 0; }

  // Takes the next span. A chunk of a balanced loop is at most `longest`, and shrinks with what is
  // left, so that `threads` threads finish together. Relaxed, since the pool lock orders each
  // runner after the submission and before the end.
  bool claim(Span &span, uint64_t longest, uint32_t threads) {
    const uint64_t end = limit();
    uint64_t at = cursor.load(relaxed);
    uint64_t step = 1;
    do {
      if (at >= end) return false;
      if (balanced()) step = std::min(longest, ((end - at - 1) / (uint64_t{4} * threads)) + 1);
    } while (!cursor.compare_exchange_weak(at, at + step, relaxed));
    span = balanced() ? Span{0, range.at(at), range.at(at + step)} : range.block(at, shape);
    return true;
  }

  // Ends all claiming. Returns the position that it had reached, or the limit if already stopped.
  uint64_t stop() { return std::min(cursor.fetch_or(kStopped, relaxed), limit()); }

  // A failure stops a balanced loop. Of any other range, the other parts still run.
  void fail(Status status) {
    failure.store(static_cast<uint8_t>(status), relaxed);
    if (balanced()) stop();
  }

  // Whether it has been asked to stop, in which case that is how it ends, whatever it returns.
  bool cancel_requested() const { return dropped.load(acquire) >= kCancelRequested; }
  Status why_dropped() const { return dropped.load(relaxed) & ~kCancelRequested; }

  // Valid once it is done.
  Status status() const {
    const Status failed = failure.load(relaxed);
    return failed != BOBBIN_OK && !cancel_requested() ? failed : why_dropped();
  }
};

// Whether the task, or one that it is a part of, has been asked to stop.
inline bool cancel_requested_within(const Task *task) {
  while (task && !task->cancel_requested())
    task = task->work->caller ? task->work->caller(*task) : nullptr;
  return task != nullptr;
}

// The address need not be a task's, or valid.
inline void prefetch(uintptr_t task) {
  os::prefetch(task);
  os::prefetch(task + kCacheLine);
}

inline Status run_span(Task &task, const Span &span) noexcept {
  Status status = BOBBIN_OK;
  try {
    status = task.work->run(task, span);
  } catch (...) {
    status = BOBBIN_KERNEL;
  }
  if (status != BOBBIN_OK) task.fail(status);
  return status;
}

}  // namespace bobbin::core
