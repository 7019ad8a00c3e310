#pragma once

#include "core/atomics.h"

namespace bobbin::core {

// A thread that keeps up with a stream of small tasks reads each cache line as the submitter writes
// it, and so stalls the submitter for every task. It does better to pause once it has emptied the
// injector, and then take a batch. But the pause is lost on a submitter that waits for each result,
// and only trying tells the two apart. So it pauses for as long as that yields batches, and
// otherwise ever more rarely.
class Pace {
 public:
  bool is_due() const { return until_try_ == 0; }
  bool is_stream() const { return gap_ == 0; }

  // The thread has emptied the injector, and does not pause.
  void skipped() { until_try_ -= is_due() ? 0 : 1; }

  void tried(bool got_batch) {
    until_try_ = gap_ = got_batch ? 0 : std::clamp(2 * gap_, kLeastGap, kMostGap);
  }

  Nanos last_try = 0;  // when it ended

 private:
  static constexpr int kLeastGap = 4;
  static constexpr int kMostGap = 256;

  int gap_ = kLeastGap;  // how many pauses are skipped between two tries
  int until_try_ = kLeastGap;
};

}  // namespace bobbin::core
