#pragma once

#include <bobbin/sync.h>

#include "sync/shared.h"

namespace bobbin::sync {

class Latch final : public bobbin_latch, public Shared {
 public:
  // Throws if memory has run out.
  explicit Latch(uint64_t count);

  // It stops at zero. Returns what is left.
  uint64_t count_down(uint64_t by);
  Status wait(Nanos deadline);

 private:
  bool ready(Side /*side*/) const override { return count_ == 0; }

  uint64_t count_;
};

}  // namespace bobbin::sync
