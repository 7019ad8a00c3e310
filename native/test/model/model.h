// Runs the real core with its threads, its clock and its memory under control.
#pragma once

#include <cstdint>
#include <source_location>
#include <string_view>

namespace model {

using Scenario = void (*)();

// Runs the scenario in every way that has at most so many departures from the plain course of
// events, and returns how many that is. A fault ends the process, with the last steps that led to
// it.
uint64_t explore(Scenario scenario, uint32_t departures);

// Exploring is confined to the life of one of these, so that making and ending the pool, which
// most scenarios have in common, does not multiply the runs.
struct Focus {
  Focus();
  Focus(const Focus &) = delete;
  Focus &operator=(const Focus &) = delete;
  ~Focus();
};

// Runs the scenario once, with any number of departures. The same seed gives the same run.
void simulate(void (*scenario)(uint32_t seed), uint32_t seed);

enum class Step : uint8_t {
  write,     // an atomic's new value is not stored
  ordering,  // its operations are all relaxed
  unpark,    // no sleeper is woken, wherever that is asked for
};

// From now on that step is left out of the functions whose names hold `where`.
void take_out(Step step, std::string_view where);
bool is_out(Step step, std::source_location site);

}  // namespace model
