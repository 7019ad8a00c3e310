#include "model.h"

#include <optional>
#include <random>
#include <vector>

#include "choices.h"
#include "fibers.h"
#include "harness.h"

namespace model {
namespace {

// Walks the tree of choices depth first, by running the scenario again for each leaf.
struct Search {
  struct Choice {
    uint32_t taken = 0;
    uint32_t count = 0;
  };

  uint32_t choose(uint32_t count) {
    if (!focused) return 0;
    if (at == path.size()) path.push_back({0, count});
    if (path[at].count != count) fault("the scenario did not repeat itself");
    return path[at++].taken;
  }

  bool advance() {
    while (!path.empty() && ++path.back().taken == path.back().count) path.pop_back();
    return !path.empty();
  }

  std::vector<Choice> path;
  size_t at = 0;
  uint32_t departures = 0;  // that are left
  bool focused = false;
};

// Some faults need departures close together, and others a long undisturbed stretch.
struct Walk {
  explicit Walk(uint32_t seed) : random(seed), odds(4U << (random() % 8)) {}

  std::mt19937 random;
  uint32_t odds;
};

Search search;
std::optional<Walk> walk;
std::optional<Step> step_out;
std::string_view out_of;

}  // namespace

uint32_t depart(uint32_t count) {
  if (count < 2) return 0;
  if (walk) return walk->random() % walk->odds == 0 ? 1 + (walk->random() % (count - 1)) : 0;
  const uint32_t taken = search.departures > 0 ? search.choose(count) : 0;
  if (taken > 0) search.departures--;
  return taken;
}

uint32_t pick(uint32_t count) {
  if (count < 2) return 0;
  return walk ? walk->random() % count : search.choose(count);
}

int64_t stall() { return walk && pick(8) == 0 ? int64_t{1000} << pick(11) : 0; }

Focus::Focus() { search.focused = true; }
Focus::~Focus() { search.focused = false; }

uint64_t explore(Scenario scenario, uint32_t departures) {
  uint64_t runs = 0;
  search = {};
  do {
    if (runs++ % 1024 == 0) test::feed_watchdog();
    search.at = 0;
    search.departures = departures;
    run_fibers(scenario);
  } while (search.advance());
  return runs;
}

void simulate(void (*scenario)(uint32_t seed), uint32_t seed) {
  test::feed_watchdog();
  walk.emplace(seed);
  run_fibers([&] { scenario(seed); });
  walk.reset();
}

void take_out(Step step, std::string_view where) {
  step_out = step;
  out_of = where;
}

bool is_out(Step step, std::source_location site) {
  return step_out == step && std::string_view(site.function_name()).find(out_of) != out_of.npos;
}

}  // namespace model
