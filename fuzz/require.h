#pragma once

#include <cstdio>
#include <cstdlib>

// libFuzzer saves the input when the process aborts.
inline void require(bool holds, const char *rule) {
  if (holds) return;
  std::fprintf(stderr, "It does not hold that %s\n", rule);
  std::abort();
}
