// The random mixes under random schedules. BOBBIN_SEED is the first, and BOBBIN_SEEDS how many.
#include <iostream>

#include "model.h"
#include "scene.h"
#include "storm.h"

using namespace test;

namespace {

uint32_t seed = 0;

void each_seed(void (*scenario)(uint32_t seed)) {
  CHECK_EQ(std::at_quick_exit([] { std::cerr << "BOBBIN_SEED=" << seed << '\n'; }), 0);
  const uint32_t first = setting("BOBBIN_SEED", 0);
  const uint32_t count = setting("BOBBIN_SEEDS", 1000);
  for (seed = first; seed - first < count; seed++) model::simulate(scenario, seed);
}

// These do not follow the remainders by which a mix chooses its options.
int threads_for(uint32_t seed) { return static_cast<int>(seed % 11 % 4); }
int steps_for(uint32_t seed) { return 20 << (seed % 13 % 4); }

}  // namespace

TEST(simulated_service_controls) {
  each_seed([](uint32_t seed) { Storm(threads_for(seed), seed, steps_for(seed)).run(); });
}

TEST(simulated_composition) {
  each_seed([](uint32_t seed) { play_scene(threads_for(seed), seed, steps_for(seed)); });
}
