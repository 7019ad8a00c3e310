#pragma once

#include "core/atomics.h"

namespace bobbin::core {

// When one thread is to let the injector fill before it collects: for as long as that yields
// batches, and otherwise now and then, ever more rarely, to see whether it would.
class Pace {
 public:
  bool is_due() const { return until_try_ == 0; }
  bool is_stream() const { return gap_ == 0; }

  void collected() { until_try_ -= is_due() ? 0 : 1; }

  void tried(bool got_batch) {
    until_try_ = gap_ = got_batch ? 0 : std::clamp(2 * gap_, kLeastGap, kMostGap);
  }

  Nanos gathered = 0;  // when the last try ended

 private:
  static constexpr int kLeastGap = 4;
  static constexpr int kMostGap = 256;

  int gap_ = kLeastGap;  // how many collections there are between two tries
  int until_try_ = kLeastGap;
};

}  // namespace bobbin::core
