#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

// The rows as one library does them. One that it does not enter is left empty.
struct Contender {
  std::function<void()> fork_join;                     // two blocks, each one work_empty()
  std::function<void(int64_t)> tasks;                  // that many work_empty(), then wait
  std::function<void(double *, int64_t)> skewed_loop;  // work_skewed() over [0, n)
};

// `threads` counts the caller, which works too.
Contender make_contender(int threads, std::string_view variant);
