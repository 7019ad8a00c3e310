// Every atomic, spin and sleep in the core passes through here, so a model checker can stand in.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "core/annotations.h"
#include "os/os.h"

namespace bobbin::core {

using os::Atomic;
using os::kNever;
using os::Nanos;

inline constexpr auto relaxed = std::memory_order_relaxed;
inline constexpr auto acquire = std::memory_order_acquire;
inline constexpr auto release = std::memory_order_release;
inline constexpr auto acq_rel = std::memory_order_acq_rel;
inline constexpr auto seq_cst = std::memory_order_seq_cst;

inline constexpr size_t kCacheLine = 64;

// Never shorter than `ms`, up to a century. So adding it to a moment cannot overflow.
inline Nanos duration(double ms) {
  constexpr double kCentury = 3.2e12;
  return ms > 0 ? static_cast<Nanos>(std::min(ms, kCentury) * 1e6) + 1 : 0;
}

inline Nanos deadline_after(double ms) { return os::now() + duration(ms); }
inline double milliseconds(Nanos time) { return static_cast<double>(time) / 1e6; }

// Polls `ready` for at most `time`, and returns whether it came true.
template <class Ready>
bool spin_until(Nanos time, const Ready &ready) {
  if (ready()) return true;
  if (time <= 0) return false;
  const Nanos deadline = os::now() + time;
  do {
    for (int i = 0; i < 8; i++) {
      os::relax();
      if (ready()) return true;
    }
  } while (os::now() < deadline);
  return false;
}

// A flag that one thread sleeps on until another raises it.
class Signal {
 public:
  // Pairs with the release in raise().
  bool raised() const { return word_.load(acquire) == kRaised; }

  void lower() { word_.store(kLowered, relaxed); }

  // Returns what to pass to wake(), or null if the thread is not asleep. The two steps are apart so
  // that the system call can be made with no lock held, when the signal may already be gone.
  [[nodiscard]] const void *raise() {
    return word_.exchange(kRaised, release) == kAsleep ? &word_ : nullptr;
  }

  static void wake(const void *sleeper) {
    if (sleeper) os::unpark(sleeper);
  }

  // Returns whether the signal was raised before the deadline.
  bool wait(Nanos deadline = kNever) {
    uint32_t expected = kLowered;
    word_.compare_exchange_strong(expected, kAsleep, relaxed);
    while (!raised()) {
      if (deadline != kNever && os::now() >= deadline) return false;
      os::park(&word_, kAsleep, deadline);
    }
    return true;
  }

 private:
  enum : uint8_t { kLowered, kAsleep, kRaised };
  Atomic<uint32_t> word_{kLowered};
};

// A mutex for sections of a few dozen instructions. It backs off as it spins, so under contention
// one thread does many rounds with the data in its cache instead of two trading it each round.
class BOBBIN_MUTEX Lock {
 public:
  void lock() BOBBIN_ACQUIRES() BOBBIN_UNCHECKED {
    if (!try_lock()) contend();
  }

  void unlock() BOBBIN_RELEASES() BOBBIN_UNCHECKED {
    if (word_.exchange(kFree, release) == kContended) os::unpark(&word_);
  }

  // Tells the analysis, which does not follow a lock into a lambda, that the caller holds this one.
  void assume_held() const BOBBIN_ASSUMES_HELD {}

 private:
  enum : uint8_t { kFree, kHeld, kContended };

  // Each acquire pairs with the release in unlock().
  bool try_lock() {
    uint32_t expected = kFree;
    return word_.compare_exchange_strong(expected, kHeld, acquire, relaxed);
  }

  void contend() {
    for (int pauses = 4; pauses <= 256; pauses *= 2) {
      for (int i = 0; i < pauses; i++) os::relax();
      if (word_.load(relaxed) == kFree && try_lock()) return;
    }
    while (word_.exchange(kContended, acquire) != kFree) os::park(&word_, kContended);
  }

  Atomic<uint32_t> word_{kFree};
};

// std::lock_guard, in a form that the analysis follows.
class BOBBIN_SCOPED LockGuard {
 public:
  explicit LockGuard(Lock &lock) BOBBIN_ACQUIRES(lock) : lock_(lock) { lock_.lock(); }
  LockGuard(const LockGuard &) = delete;
  LockGuard &operator=(const LockGuard &) = delete;
  ~LockGuard() BOBBIN_RELEASES() { lock_.unlock(); }

 private:
  Lock &lock_;
};

// Spreads threads over the shards of a structure. A prime, since some systems number their threads
// in steps of four.
inline constexpr uint32_t kShards = 61;

inline uint32_t shard_of_this_thread() {
  static constinit thread_local uint32_t shard = kShards;
  if (shard == kShards) shard = os::thread_id() % kShards;
  return shard;
}

}  // namespace bobbin::core
