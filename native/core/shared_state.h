#pragma once

#include "core/idle_state.h"
#include "core/injector.h"
#include "core/spin.h"

namespace bobbin::core {

// How many tasks are running. A thread that goes from one task straight to the next under a lease
// does not touch it. It is exact once every lease has been revoked.
class RunningCount {
 public:
  uint32_t now() const { return count_.load(relaxed); }
  uint32_t peak() const { return peak_.load(relaxed); }

  void add() {
    const uint32_t count = count_.fetch_add(1, relaxed) + 1;
    uint32_t peak = peak_.load(relaxed);
    while (count > peak && !peak_.compare_exchange_weak(peak, count, relaxed)) {
    }
  }

  void remove() { count_.fetch_sub(1, relaxed); }

 private:
  alignas(kCacheLine) Atomic<uint32_t> count_{0};
  Atomic<uint32_t> peak_{0};
};

// All of a pool that threads use without its lock.
struct SharedState {
  // The top priority while no task may start.
  static constexpr int32_t kHalted = INT32_MAX;

  explicit SharedState(const Memory &memory) : injector(memory) {}

  Injector injector;
  IdleState idle;
  RunningCount running;
  alignas(kCacheLine) SpinnerCpus spinner_cpus;

  // The rest is written under the pool lock.

  // Of the common ready queue. A task in the injector goes first only if it is more urgent.
  alignas(kCacheLine) Atomic<int32_t> top_priority{kHalted};

  // No fork is more urgent than this. A thread that makes one that is must tell the pool.
  alignas(kCacheLine) Atomic<int32_t> fork_priority{kNoPriority};
  Atomic<Nanos> spin{0};
  Atomic<Nanos> longest_spin{0};
  Atomic<uint32_t> most_spinners{0};
  Atomic<bool> abandoned{false};
  Atomic<bool> timed{false};
};

}  // namespace bobbin::core
