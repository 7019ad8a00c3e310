#include <sys/mman.h>

#include "harness.h"
#include "plugin/block_cache.h"

namespace {

using bobbin::plugin::give_block;
using bobbin::plugin::kMostCached;
using bobbin::plugin::kSmallestBlock;

constexpr size_t kMegabyte = size_t{1} << 20;

char *take(size_t size) {
  auto *block = static_cast<char *>(bobbin::plugin::take_block(size));
  CHECK(block != nullptr);
  return block;
}

bool is_resident(void *page) {
  unsigned char state = 0;
  return mincore(page, 1, &state) == 0 && (state & 1);
}

// Gives back that many blocks at once, and counts those that are then taken again. New pages read
// as zeros.
size_t reused_of(size_t count, size_t size) {
  std::vector<char *> blocks(count);
  for (char *&block : blocks) {
    block = take(size);
    block[size - 1] = 1;
  }
  for (char *block : blocks) give_block(block, size);
  size_t reused = 0;
  for (char *&block : blocks) {
    block = take(size);
    reused += block[size - 1];
  }
  for (char *block : blocks) give_block(block, size);
  return reused;
}

}  // namespace

TEST(blocks_go_back_to_the_os_each_time_that_the_cache_is_idle) {
  for (int round = 0; round < 2; round++) {
    char *block = take(kMegabyte);
    char *middle = block + (kMegabyte / 2);
    *middle = 1;
    CHECK(is_resident(middle));
    give_block(block, kMegabyte);
    while (is_resident(middle)) std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

TEST(blocks_are_reused_up_to_the_bound) {
  constexpr size_t kMost = kMostCached / kMegabyte;
  size_t reused = 0;
  // Some expire if this thread is held up.
  while (reused < kMost) reused = reused_of(kMost + 8, kMegabyte);
  CHECK_EQ(reused, kMost);
  CHECK_EQ(reused_of(1, 40 * kMegabyte), 0U);
}

TEST(a_block_of_any_size_has_one_holder_at_a_time) {
  std::vector<std::thread> holders;
  holders.reserve(4);
  for (char mark = 1; mark <= 4; mark++) {
    holders.emplace_back([mark] {
      for (size_t step = kSmallestBlock / 4; step <= 8 * kMegabyte; step *= 2) {
        for (size_t i = 0; i < 40; i++) {
          const size_t size = ((4 + (i % 4)) * step) + (i % 3);  // at and past each class's edge
          char *block = take(size);
          block[0] = block[size - 1] = mark;
          std::this_thread::yield();
          CHECK(block[0] == mark && block[size - 1] == mark);
          give_block(block, size);
        }
      }
    });
  }
  for (std::thread &thread : holders) thread.join();
}
