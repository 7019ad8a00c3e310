#pragma once

#include <array>
#include <thread>
#include <utility>

#include "core/atomics.h"

namespace bobbin::core {

// Looking at a cache line takes it from the thread that is writing it, which then stalls for as
// long as a small task takes. So lines that may be busy are looked at only this often.
inline constexpr Nanos kPollPeriod = 2000;

// Decides how long one thread spins for its next event, by how its recent waits went. Spinning
// saves a sleep and a wake-up if the event comes in time, and wastes the CPU if it does not. So:
// - each spin in a row that finds nothing doubles the number of waits that go without one;
// - if the event came soon after a spin had given up, the next spins are made long enough for that.
// A spin that finds its event reads no clock.
class AdaptiveSpin {
 public:
  // How long to spin now: `usual`, or up to `longest`, or 0 to go straight to sleep.
  Nanos next(Nanos usual, Nanos longest) {
    if (to_skip_ == 0)
      return std::max(usual, waited_ <= longest ? std::min(2 * waited_, longest) : 0);
    to_skip_--;
    return 0;
  }

  void hit() { misses_ = 0; }

  void missed(Nanos spun) {
    misses_ = std::min<uint8_t>(misses_ + 1, kMostMisses);
    to_skip_ = ((1U << misses_) - 1) / 2;
    waiting_since_ = os::now() - spun;
  }

  // The event has come, in whatever way.
  void arrived() {
    if (waiting_since_ != 0) waited_ = os::now() - std::exchange(waiting_since_, 0);
  }

 private:
  static constexpr uint8_t kMostMisses = 6;

  Nanos waiting_since_ = 0;  // set from a miss until the event
  Nanos waited_ = 0;         // for the event of the last miss
  uint8_t misses_ = 0;       // in a row
  uint8_t to_skip_ = 0;
};

// The CPUs on which a submitter and an isolate last spun. While V8 compiles in the background, the
// OS may put the two on one CPU, and then a spinner keeps out the very thread that it waits for. It
// must not yield in any other case, since an unrelated thread would take a whole time slice.
class SpinnerCpus {
 public:
  enum class Side : uint8_t { submitter, isolate };

  // Called now and then during a spin. Returns whether the other side was last seen on this CPU.
  bool note(Side side, int cpu) {
    Atomic<int> &own = cpus_[side == Side::isolate ? 1 : 0];
    if (own.load(relaxed) != cpu) own.store(cpu, relaxed);
    return cpu >= 0 && cpus_[side == Side::isolate ? 0 : 1].load(relaxed) == cpu;
  }

  void yield_if_shared(Side side) {
    if (note(side, os::current_cpu())) std::this_thread::yield();
  }

 private:
  std::array<Atomic<int>, 2> cpus_{-1, -1};  // hints, which order nothing
};

}  // namespace bobbin::core
