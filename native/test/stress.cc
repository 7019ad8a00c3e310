// The random mixes, on real threads. model/simulation.cc has them on the model's.
#include <iostream>

#include "scene.h"
#include "storm.h"

using namespace test;

TEST_POOLS(accepted_work_is_released_once_and_the_stats_add_up) {
  const uint32_t seeds = threads > 7 ? 2 : 12;
  for (uint32_t seed = 0; seed < seeds; seed++) {
    std::cerr << "seed " << (threads * 100) + seed << '\n';
    Storm(threads, (threads * 100) + seed, 400).run();
  }
}

TEST_POOLS(composed_work_ends_once_whatever_is_done_to_it) {
  for (uint32_t seed = 0; seed < 20; seed++) play_scene(threads, seed, 300);
}
