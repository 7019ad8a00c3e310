#pragma once

#include <array>

#include "core/options.h"

namespace bobbin::core {

// Which CPU each thread is pinned to. The threads take one CPU of each physical core, then a second
// of each, and so on, in the order of the CPUs' numbers. Any more threads go round again.
class Spread {
 public:
  Spread() = default;

  // `core_of` gives the same number for the CPUs of one core. Both are below the size of a CpuSet.
  template <class CoreOf>
  Spread(os::CpuSet cpus, const CoreOf &core_of) {
    while (cpus.any() && count_ < order_.size()) {
      os::CpuSet taken;  // the cores that have given a CPU in this round
      for (uint32_t cpu = 0; cpu < cpus.size() && count_ < order_.size(); cpu++) {
        if (!cpus[cpu]) continue;
        const uint32_t core = core_of(cpu);
        if (taken[core]) continue;
        taken.set(core);
        cpus.reset(cpu);
        order_[count_++] = static_cast<uint16_t>(cpu);
      }
    }
  }

  // A set of one CPU, or an empty one if there are none to spread over.
  os::CpuSet cpu_of(uint32_t thread) const {
    os::CpuSet one;
    if (count_ > 0) one.set(order_[thread % count_]);
    return one;
  }

 private:
  std::array<uint16_t, kMaxThreads> order_{};
  uint32_t count_ = 0;
};

}  // namespace bobbin::core
