// All that can differ between two runs of a scenario is decided here.
#pragma once

#include <cstdint>

namespace model {

// Chooses among `count` things, of which any but the first is a departure from the plain course of
// events: a thread is interrupted, a timer is early, or a load gives an old value.
uint32_t depart(uint32_t count);

// Chooses among equals.
uint32_t pick(uint32_t count);

// For how many nanoseconds a thread that has been interrupted is kept off its CPU.
int64_t stall();

}  // namespace model
