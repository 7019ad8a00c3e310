#pragma once

#include <bobbin/pool.h>

#include <optional>
#include <string_view>

#include "core/task.h"

namespace bobbin::core {

inline constexpr uint32_t kMaxThreads = 1024;
inline constexpr double kDefaultSpinMs = 0.02;
// An isolate's round trip takes about this long until V8 has compiled the code on its way.
inline constexpr Nanos kLongestSpin = 300'000;
inline constexpr double kMaxSpinMs = 1000;
inline constexpr double kDefaultIdleMs = 10'000;
inline constexpr size_t kLeastStack = size_t{256} << 10;
inline constexpr size_t kMostStack = size_t{1} << 30;

inline uint32_t default_thread_count(const os::CpuSet &cpus = {}) {
  const auto listed = cpus.any() ? static_cast<uint32_t>(cpus.count()) : kMaxThreads;
  return std::min({os::cpu_count(), listed, kMaxThreads});
}

// How many threads a pool has. It is elastic if the two differ.
struct Size {
  uint32_t min = 0;
  uint32_t max = 0;
  Nanos idle = 0;  // how long a thread is kept that is not needed
};

// Which of two groups with tasks of one priority goes first.
struct GroupPolicy {
  int32_t rule = BOBBIN_GROUPS_FAIR;
  bobbin_prefer_fn *prefer = nullptr;
  void *user = nullptr;
};

struct Options {
  Size size;
  uint32_t concurrency = 1;  // how many closures, or isolated tasks, may overlap in a slot
  double spin_ms = kDefaultSpinMs;
  bool spin_grows = false;  // whether some spins may last up to kLongestSpin
  std::string_view name;
  Status (*init)(void *user, uint32_t slot) = nullptr;
  void (*cleanup)(void *user, uint32_t slot) = nullptr;
  void *user = nullptr;

  std::optional<uint64_t> max_queued;
  bool lifo = false;
  Nanos aging = 0;
  GroupPolicy groups;
  os::Placement placement;
  size_t stack_bytes = os::kDefaultStack;

  // Whether a slot is closed until the owner opens it, having prepared it in some way of its own.
  bool gated = false;
  // Called under the pool lock when the pool has changed its own size, or has work and no thread.
  void (*on_change)(void *listener) = nullptr;
  void *listener = nullptr;
};

}  // namespace bobbin::core
