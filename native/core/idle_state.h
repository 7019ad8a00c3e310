#pragma once

#include "core/task.h"

namespace bobbin::core {

// One word that tells a submitter, with no lock, whether it must wake a thread.
//
// A thread is *searching* while it is sure to look for a task before it runs or sleeps: it spins,
// or has just been woken. While one is, nobody else is woken, and the duty passes to the last
// searcher to stop.
//
// A submitter pushes, and then reads this word. Whoever arms the word or stops searching writes it,
// and then looks at the injector. All of those are sequentially consistent, so at least one of the
// two sees the other, and no wake-up is lost. docs/architecture.md has the whole protocol.
class IdleState {
 public:
  // For arm(): no task needs a wake-up.
  static constexpr int32_t kDisarmed = INT32_MAX;

  // What a searcher must do, now that it has found a task and will not take the pool lock.
  struct Duty {
    bool dispatch = false;           // take the lock all the same
    int32_t wake_above = kDisarmed;  // take it if the injector has a task above this priority
  };

  // For a submitter that has just pushed.
  bool needs_wake(int16_t priority) const {
    const uint64_t word = word_.load(seq_cst);
    return searching(word) == 0 && priority > threshold(word);
  }

  bool any_searching() const { return searching(word_.load(relaxed)) > 0; }
  bool any_spinning() const { return spinning(word_.load(relaxed)) > 0; }

  void start_search() { word_.fetch_add(kSearcher, seq_cst); }

  // Becomes one of at most `most` spinners, and a searcher too unless it `is_searching` already.
  bool start_spin(uint32_t most, bool is_searching) {
    const uint64_t more = kSpinner + (is_searching ? 0 : kSearcher);
    uint64_t word = word_.load(relaxed);
    do {
      if (spinning(word) >= most) return false;
    } while (!word_.compare_exchange_weak(word, word + more, seq_cst, relaxed));
    return true;
  }

  Duty stop_search(bool is_spinning = false) {
    const uint64_t word = word_.fetch_sub(kSearcher + (is_spinning ? kSpinner : 0), seq_cst);
    return searching(word) == 1 ? Duty{(word & kDispatchRequested) != 0, threshold(word)} : Duty{};
  }

  // These two need the pool lock.

  // Leaves it to the last searcher to dispatch again. False if nobody is searching.
  bool request_dispatch() {
    uint64_t word = word_.load(seq_cst);
    do {
      if (searching(word) == 0) return false;
    } while (!(word & kDispatchRequested) &&
             !word_.compare_exchange_weak(word, word | kDispatchRequested, seq_cst, seq_cst));
    return true;
  }

  // From now on, a push above this priority needs a wake-up.
  void arm(int32_t wake_above) {
    const uint64_t armed = pack(wake_above);
    uint64_t word = word_.load(relaxed);
    while ((word & ~kCounts) != armed &&
           !word_.compare_exchange_weak(word, (word & kCounts) | armed, seq_cst, relaxed)) {
    }
  }

 private:
  static constexpr uint64_t kSearcher = 1;
  static constexpr uint64_t kSpinner = uint64_t{1} << 16;
  static constexpr uint64_t kDispatchRequested = uint64_t{1} << 31;
  static constexpr uint64_t kCounts = kDispatchRequested - 1;

  static constexpr uint64_t pack(int32_t priority) {
    return uint64_t{static_cast<uint32_t>(priority)} << 32;
  }
  static uint32_t searching(uint64_t word) { return word % kSpinner; }
  static uint32_t spinning(uint64_t word) { return (word & kCounts) / kSpinner; }
  static int32_t threshold(uint64_t word) { return static_cast<int32_t>(word >> 32); }

  alignas(kCacheLine) Atomic<uint64_t> word_{pack(kDisarmed)};
};

}  // namespace bobbin::core
