// The model of memory. A load may give any of a cell's last few values that C++ allows it to, so a
// missing acquire or release shows on any processor. Two things are stricter than C++: an update
// that fails and a sequentially consistent load see the newest value.
#pragma once

#include <atomic>
#include <cstdint>
#include <source_location>

namespace model {

using Site = std::source_location;

struct Cell {
  uint64_t value = 0;  // the newest, first so that parking can read it
  uint32_t run = 0;    // in which `history` was made
  uint32_t history = 0;
};

// Each of the first three lets another thread go first.
uint64_t load(Cell &cell, std::memory_order order, Site site);
void store(Cell &cell, uint64_t value, std::memory_order order, Site site);
uint64_t begin_update(Cell &cell, Site site);
void end_update(Cell &cell, uint64_t value, std::memory_order order, Site site);
void fail_update(Cell &cell, std::memory_order order, Site site);

// Orders all that one thread has done before all that the other will do.
void order_threads(uint32_t before, uint32_t after);
// Between runs.
void forget_histories();

}  // namespace model
