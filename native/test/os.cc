// What os.h promises on every system, and the parking lot that macOS uses.
#include "os/os.h"

#include <array>
#include <bit>
#include <deque>
#include <filesystem>
#include <fstream>
#include <random>

#include "core/spread.h"
#include "harness.h"
#include "os/lot.h"
#include "thread.h"

using namespace test;
namespace os = bobbin::os;

namespace {

struct Parking {
  void (*park)(const void *word, uint32_t expected, os::Nanos deadline);
  void (*unpark)(const void *word);
};

constexpr std::array<Parking, 2> kParkings{
    {{os::park, os::unpark}, {os::lot::park, os::lot::unpark}}};

struct Folder {
  const std::filesystem::path path =
      std::filesystem::temp_directory_path() / ("bobbin-" + std::to_string(std::random_device()()));

  Folder() { std::filesystem::create_directory(path); }
  ~Folder() { std::filesystem::remove_all(path); }

  std::string utf8(const std::filesystem::path &name) const {
    const std::u8string text = (path / name).u8string();
    return {text.begin(), text.end()};
  }
};

// Returns how many bytes of stack it had used when that was low. Its frame is large, since
// ThreadSanitizer overruns its own memory at some 65,000 calls deep.
[[gnu::noinline]] size_t descend(uintptr_t top) {
  std::array<volatile size_t, 128> frame{};
  frame[top % frame.size()] = os::stack_is_low() ? top - os::stack_position() : descend(top);
  return frame[top % frame.size()];
}

}  // namespace

TEST(a_park_ends_if_the_word_differs_or_the_deadline_comes) {
  for (const Parking &parking : kParkings) {
    const std::atomic<uint32_t> word{1};
    parking.park(&word, 0, os::kNever);
    parking.park(&word, 1, os::now() - 1);
    const os::Nanos deadline = os::now() + 30'000'000;
    int parks = 0;
    for (; os::now() < deadline; parks++) parking.park(&word, 1, deadline);
    CHECK(parks < 100);
  }
}

TEST_FROM(2, a_baton_goes_round_parked_threads) {
  for (const Parking &parking : kParkings) {
    // These are 251 words apart, and so all in one bay of the lot.
    std::vector<std::array<std::atomic<uint32_t>, 251>> turns(threads);
    int passes = 0;
    turns[0][0] = 1;
    {
      std::deque<Thread> runners;
      for (int i = 0; i < threads; i++) {
        runners.emplace_back([&, &own = turns[i][0], &next = turns[(i + 1) % threads][0]] {
          for (uint32_t lap = 0; lap < 100; lap++) {
            while (own == lap) parking.park(&own, lap, os::kNever);
            passes++;
            next++;
            parking.unpark(&next);
          }
        });
      }
    }
    CHECK_EQ(passes, 100 * threads);
  }
}

TEST(a_stack_is_low_near_its_end_and_not_before) {
  CHECK(descend(os::stack_position()) > size_t{512} << 10);
  const Thread thread([] { CHECK(descend(os::stack_position()) > os::kDefaultStack / 4 * 3); });
}

TEST(threads_are_spread_over_the_cores_before_their_siblings) {
  // `cores` has the core of each CPU, and `mask` a bit for each CPU that may be used.
  const auto order = [](const std::vector<uint32_t> &cores, uint64_t mask, uint32_t count) {
    const bobbin::core::Spread spread(mask, [&](uint32_t cpu) { return cores.at(cpu); });
    Steps cpus;
    for (uint32_t i = 0; i < count; i++) {
      CHECK_EQ(spread.cpu_of(i).count(), 1U);
      cpus.push_back(std::countr_zero(spread.cpu_of(i).to_ullong()));
    }
    return cpus;
  };
  CHECK_EQ(order({0, 0, 2, 2, 4, 4}, 0b111111, 8), Steps{0, 2, 4, 1, 3, 5, 0, 2});
  CHECK_EQ(order({0, 1, 2, 0, 1, 2}, 0b111111, 6), Steps{0, 1, 2, 3, 4, 5});
  CHECK_EQ(order({0, 0, 2, 2, 4, 5}, 0b111111, 6), Steps{0, 2, 4, 5, 1, 3});
  CHECK_EQ(order({0, 0, 0, 0, 4, 4, 4, 4}, 0xff, 8), Steps{0, 4, 1, 5, 2, 6, 3, 7});
  CHECK_EQ(order({0, 0, 2, 2, 4, 4}, 0b101110, 5), Steps{1, 2, 5, 3, 1});
  CHECK(bobbin::core::Spread({}, os::core_of).cpu_of(0).none());

  const bobbin::core::Spread largest(os::CpuSet().set(), [](uint32_t cpu) { return cpu / 2; });
  CHECK(largest.cpu_of(1023)[2046]);
}

TEST(a_core_is_named_by_its_lowest_cpu) {
  const os::CpuSet allowed = os::allowed_cpus();
#ifndef __APPLE__
  CHECK(allowed.count() >= os::cpu_count());
#endif
  for (uint32_t cpu = 0; cpu < allowed.size(); cpu++) {
    if (!allowed[cpu]) continue;
    const uint32_t core = os::core_of(cpu);
    CHECK(core <= cpu && os::core_of(core) == core);
  }
  CHECK_EQ(os::core_of(8191), 8191U);
}

TEST(a_file_with_any_name_is_written_over_and_cut) {
  const Folder folder;
  const std::filesystem::path name(u8"caf\u00e9 \u4e16");
  std::FILE *file = os::create_file(folder.utf8(name));
  CHECK(file && std::fputs("a\nbcdef", file) >= 0 && os::seek_file(file, 2));
  CHECK(std::fputs("B", file) >= 0 && std::fflush(file) == 0 && os::cut_file(file, 4));
  CHECK_EQ(std::fclose(file), 0);
  std::ostringstream text;
  text << std::ifstream(folder.path / name, std::ios::binary).rdbuf();
  CHECK(text.str() == "a\nBc");
}

TEST(what_is_no_library_is_refused_with_the_cause) {
  const Folder folder;
  std::ofstream(folder.path / "text") << std::string(1000, 'x');
  for (const auto &[name, cause] :
       {std::pair("absent", ""), {".", "not a file"}, {"text", "not a shared library"}}) {
    std::string error;
    CHECK(!os::open_library(folder.utf8(name), error));
    CHECK(!error.empty() && error.find(cause) != std::string::npos);
  }
}
