#pragma once

#include <bobbin/pool.h>

#include <array>
#include <bit>

#include "core/atomics.h"

namespace bobbin::core {

// Times in 16 buckets for each doubling, so a percentile is at most a sixteenth too high.
class Histogram {
 public:
  void add(Nanos time) {
    const auto value = static_cast<uint64_t>(std::max<Nanos>(time, 0));
    const int shift = std::max(static_cast<int>(std::bit_width(value)) - kBits - 1, 0);
    counts_[(static_cast<size_t>(shift) << kBits) + (value >> shift)]++;
    count_++;
    total_ += milliseconds(time);
    longest_ = std::max(longest_, time);
  }

  void merge(const Histogram &other) {
    if (other.count_ == 0) return;
    for (size_t i = 0; i < counts_.size(); i++) counts_[i] += other.counts_[i];
    count_ += other.count_;
    total_ += other.total_;
    longest_ = std::max(longest_, other.longest_);
  }

  bobbin_times summary() const {
    return {count_, total_, percentile(50), percentile(90), percentile(99), milliseconds(longest_)};
  }

 private:
  static constexpr int kBits = 4;

  double percentile(uint64_t percent) const {
    size_t bucket = 0;
    for (uint64_t seen = counts_[0]; seen * 100 < count_ * percent;) seen += counts_[++bucket];
    const size_t shift = std::max<size_t>(bucket >> kBits, 1) - 1;
    const uint64_t top = ((bucket - (shift << kBits) + 1) << shift) - 1;
    return milliseconds(std::min(static_cast<Nanos>(top), longest_));
  }

  std::array<uint64_t, size_t{64 - kBits} << kBits> counts_{};
  uint64_t count_ = 0;
  double total_ = 0;
  Nanos longest_ = 0;
};

// How long tasks were queued, and how long they ran.
struct TaskTimes {
  Histogram wait;
  Histogram run;
};

}  // namespace bobbin::core
