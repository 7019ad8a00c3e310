#pragma once

#include "addon/job.h"
#include "addon/protocol.h"

namespace bobbin::addon {

// A span of a closure or of an isolated task that JavaScript is running, and knows by its number.
struct NumberedExecution : core::Execution {
  Job &job() const { return *static_cast<Job *>(task); }

  void describe(Registers &registers) const {
    registers.execution = number;
    registers.slot = slot;
    registers.job = job().id;
    registers.part = static_cast<double>(span.part);
    registers.first = static_cast<double>(span.begin);
    registers.end = static_cast<double>(span.end);
  }

  uint32_t number = 0;
};

}  // namespace bobbin::addon
