#include "harness.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <unistd.h>
#endif

#include <cstdlib>
#include <iostream>

namespace test {
namespace {

constexpr unsigned kWatchdogSeconds = 60;

struct Case {
  const char *file;
  const char *name;
  void (*body)(int threads);
  int fewest;
};

std::vector<Case> &cases() {
  static std::vector<Case> all;
  return all;
}

}  // namespace

bool add(const char *file, const char *name, void (*body)(int threads), int fewest) noexcept {
  cases().push_back({file, name, body, fewest});
  return true;
}

void fail(const char *file, int line, const std::string &what) {
  std::cerr << file << ':' << line << ": " << what << '\n';
  std::_Exit(1);
}

void feed_watchdog() {
#ifdef _WIN32
  static HANDLE timer = nullptr;
  if (timer) DeleteTimerQueueTimer(nullptr, timer, nullptr);
  const auto bite = [](void *, BOOLEAN) { fail(__FILE__, __LINE__, "the test hangs"); };
  CreateTimerQueueTimer(&timer, nullptr, bite, nullptr, kWatchdogSeconds * 1000, 0, 0);
#else
  alarm(kWatchdogSeconds);
#endif
}

uint32_t setting(const char *name, uint32_t otherwise) {
  const char *text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): no test sets any
  return text ? std::stoul(text) : otherwise;
}

}  // namespace test

// An argument picks the tests whose names hold it. BOBBIN_SUITE picks those of one file, and
// BOBBIN_HALF, 1 or 2, every other one. The last line printed names one that hangs.
int main(int argc, char **argv) {
  int ran = 0;
  const uint32_t half = test::setting("BOBBIN_HALF", 0);
  const char *suite = std::getenv("BOBBIN_SUITE");  // NOLINT(concurrency-mt-unsafe): no thread yet
  for (uint32_t number = 0; const test::Case &each : test::cases()) {
    if (suite && !std::string_view(each.file).ends_with(suite)) continue;
    if (half != 0 && number++ % 2 != half - 1) continue;
    if (argc > 1 && std::string_view(each.name).find(argv[1]) == std::string_view::npos) continue;
    for (const int threads : {0, 1, 2, 7, 64}) {
      if (each.fewest < 0 ? threads != 0 : threads < each.fewest) continue;
      std::cerr << each.name << " (" << threads << ")\n";
      test::feed_watchdog();
      each.body(threads);
      ran++;
    }
  }
  return ran > 0 ? 0 : 1;
}
