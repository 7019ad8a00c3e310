#include "cells.h"

#include <algorithm>
#include <array>
#include <vector>

#include "choices.h"
#include "fibers.h"
#include "model.h"

namespace model {
namespace {

// How many steps of each thread are known to have happened.
using Clock = std::array<uint32_t, kMaxFibers>;

struct Write {
  uint64_t value = 0;
  Clock released{};  // what a reader that acquires it learns
  Clock seen{};      // the step at which each thread first saw it, or 0
};

struct History {
  static constexpr uint32_t kKept = 4;

  Write &back(uint32_t age) { return writes[(count - 1 - age) % kKept]; }

  std::array<Write, kKept> writes;
  uint32_t count = 1;
};

uint32_t run = 1;
std::vector<History> histories;
std::array<Clock, kMaxFibers> clocks;

void learn(Clock &clock, const Clock &other) {
  for (uint32_t i = 0; i < kMaxFibers; i++) clock[i] = std::max(clock[i], other[i]);
}

History &history_of(Cell &cell) {
  if (cell.run != run) {
    cell = {cell.value, run, static_cast<uint32_t>(histories.size())};
    histories.emplace_back().back(0).value = cell.value;
  }
  return histories[cell.history];
}

// Once the calling thread knows that anybody has seen a write, it can see no older one.
bool is_known(const Write &write) {
  const Clock &clock = clocks[this_fiber()];
  bool known = false;
  for (uint32_t i = 0; i < kMaxFibers; i++) known |= write.seen[i] - 1 < clock[i];
  return known;
}

bool has(std::memory_order order, std::memory_order half, Site site) {
  return (order == half || order >= std::memory_order_acq_rel) && !is_out(Step::ordering, site);
}

void see(Write &write) {
  const uint32_t self = this_fiber();
  const uint32_t step = ++clocks[self][self];
  if (write.seen[self] == 0) write.seen[self] = step;
}

uint64_t read(Write &write, std::memory_order order, Site site) {
  see(write);
  if (has(order, std::memory_order_acquire, site)) learn(clocks[this_fiber()], write.released);
  return write.value;
}

void write(Cell &cell, uint64_t value, const Clock &carried, std::memory_order order, Site site) {
  History &history = history_of(cell);
  if (is_out(Step::write, site)) return;
  history.count++;
  Write &newest = history.back(0) = {value, carried};
  see(newest);
  if (has(order, std::memory_order_release, site)) learn(newest.released, clocks[this_fiber()]);
  cell.value = value;
}

}  // namespace

uint64_t load(Cell &cell, std::memory_order order, Site site) {
  const bool repeats = step("load", &cell, site);
  History &history = history_of(cell);
  const bool is_strict = order == std::memory_order_seq_cst && !is_out(Step::ordering, site);
  const uint32_t most = repeats || is_strict ? 1 : std::min(history.count, History::kKept);
  uint32_t count = 1;
  while (count < most && !is_known(history.back(count - 1))) count++;
  const uint32_t age = depart(count);
  if (age > 0) note("  which gives an old value", site);
  return read(history.back(age), order, site);
}

void store(Cell &cell, uint64_t value, std::memory_order order, Site site) {
  step("store", nullptr, site);
  write(cell, value, {}, order, site);
}

uint64_t begin_update(Cell &cell, Site site) {
  step("update", nullptr, site);
  return cell.value;
}

// An update carries on what the write before it released.
void end_update(Cell &cell, uint64_t value, std::memory_order order, Site site) {
  Write &old = history_of(cell).back(0);
  read(old, order, site);
  write(cell, value, old.released, order, site);
}

void fail_update(Cell &cell, std::memory_order order, Site site) {
  read(history_of(cell).back(0), order, site);
}

void order_threads(uint32_t before, uint32_t after) { learn(clocks[after], clocks[before]); }

void forget_histories() {
  run++;
  histories.clear();
  clocks = {};
}

}  // namespace model
