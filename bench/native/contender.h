#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

// The rows as one library does them. One that it does not enter is left empty.
struct Contender {
  std::function<void()> fork_join;                     // two blocks, each one work_empty()
  std::function<void(int64_t)> loop;                   // two blocks, each work_for() that long
  std::function<void(int64_t)> tasks;                  // that many work_empty(), then wait
  std::function<void(double *, int64_t)> skewed_loop;  // work_skewed() over [0, n)
  std::function<int64_t(int)> fibonacci;  // with no cut-off: both calls of each level are forked
  // Builds a square of that side, in which each node is a work_empty() after those to its left and
  // above it. Returns what runs it.
  std::function<std::function<void()>(int)> wavefront;
  std::function<void(double *, double *)> sort;
};

// `threads` counts the caller, which works too.
Contender make_contender(int threads, std::string_view variant);
