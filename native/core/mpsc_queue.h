#pragma once

#include <bit>

#include "core/task.h"

namespace bobbin::core {

// A walk along records that another thread wrote would stall at each one. Records are handed out
// in runs, so the step from one to the next is a good guess at where the walk will be soon.
inline void prefetch_ahead(const Task *task, const Task *next) {
  constexpr uintptr_t kAhead = 6;
  const auto from = std::bit_cast<uintptr_t>(task);
  prefetch(from + (kAhead * (std::bit_cast<uintptr_t>(next) - from)));
}

// Carries ended tasks from any number of threads to one consumer, with no lock, in batches.
//
// The tasks and the consumer's request to be woken share one word. So a push and an arm() are
// ordered one way or the other: the push sees the request, or arm() sees the push. No wake-up can
// be lost.
class MpscQueue {
 public:
  enum class Push : uint8_t {
    quiet,    // the consumer will look of its own accord
    wake,     // it was armed, and no longer is: the caller must wake it
    refused,  // the queue is shut, and the caller still holds the task
  };

  Push push(Task &task) {
    uintptr_t word = word_.load(relaxed);
    do {
      if (word & kShut) {
        word_.load(acquire);  // pairs with shut()
        return Push::refused;
      }
      task.queued.next = newest(word);
      // Pairs with the acquire in take().
    } while (!word_.compare_exchange_weak(word, std::bit_cast<uintptr_t>(&task), release, relaxed));
    return word & kArmed ? Push::wake : Push::quiet;
  }

  bool empty() const { return newest(word_.load(relaxed)) == nullptr; }

  // Takes every task, oldest first, chained by `queued.next`.
  Task *take() {
    const uintptr_t word = word_.load(relaxed);
    if (!newest(word)) return nullptr;
    // Only the consumer changes kShut, and a queue that holds tasks is never armed.
    Task *task = newest(word_.exchange(word & kShut, acquire));
    Task *oldest = nullptr;
    while (task) {
      Task *older = task->queued.next;
      if (older) prefetch_ahead(task, older);
      task->queued.next = oldest;
      oldest = task;
      task = older;
    }
    return oldest;
  }

  // Asks the next push for a wake-up. False if there are tasks to take first.
  [[nodiscard]] bool arm() {
    uintptr_t word = word_.load(relaxed);
    if (newest(word)) return false;
    return word & kArmed || word_.compare_exchange_strong(word, word | kArmed, relaxed);
  }

  void disarm() {
    if (word_.load(relaxed) & kArmed) word_.fetch_and(~kArmed, relaxed);
  }

  void shut() { word_.fetch_or(kShut, release); }
  void open() { word_.fetch_and(~kShut, relaxed); }

 private:
  static constexpr uintptr_t kArmed = 1;
  static constexpr uintptr_t kShut = 2;

  static Task *newest(uintptr_t word) { return std::bit_cast<Task *>(word & ~(kArmed | kShut)); }

  alignas(kCacheLine) Atomic<uintptr_t> word_{0};
};

}  // namespace bobbin::core
