#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <vector>

using Clock = std::chrono::steady_clock;

inline double nanos_of(const std::function<void()> &batch) {
  const auto start = Clock::now();
  batch();
  return std::chrono::duration<double, std::nano>(Clock::now() - start).count();
}

// Repeats `batch` for 0.25 s, and at least five times, after one run to warm up.
inline double median_nanos(const std::function<void()> &batch) {
  batch();
  std::vector<double> times;
  const auto until = Clock::now() + std::chrono::milliseconds(250);
  while (times.size() < 5 || Clock::now() < until) times.push_back(nanos_of(batch));
  std::ranges::sort(times);
  return times[times.size() / 2];
}
