#pragma once

#include <stdexcept>

#include "timing.h"
#include "work.h"

// The median nanoseconds of a batch, which must call work_empty() that many times.
inline double counted(int64_t calls, const std::function<void()> &batch) {
  return median_nanos([&] {
    const int64_t before = work_calls();
    batch();
    if (work_calls() - before != calls) throw std::runtime_error("tasks were lost or repeated");
  });
}
