// Prints the median nanoseconds that a cache line takes to go from one spinning thread to another.
#include <atomic>
#include <iostream>
#include <thread>

#include "timing.h"

int main() {
  constexpr int kTrips = 1000;
  enum : uint8_t { kHere, kThere, kOver };
  alignas(64) static std::atomic<uint8_t> ball{kHere};
  std::thread partner([] {
    for (uint8_t at = kHere; at != kOver; at = ball.load()) {
      if (at == kThere) ball.store(kHere, std::memory_order_release);
    }
  });
  const double nanos = median_nanos([] {
    for (int i = 0; i < kTrips; i++) {
      ball.store(kThere, std::memory_order_release);
      while (ball.load() != kHere) {
      }
    }
  });
  ball.store(kOver);
  partner.join();
  std::cout << nanos / (2 * kTrips) << '\n';
}
