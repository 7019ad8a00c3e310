// The model's threads, which take turns on one real thread, and its clock.
#pragma once

#include <functional>

#include "cells.h"

namespace model {

inline constexpr uint32_t kMaxFibers = 16;

// Runs `main` as the first thread. Every other must have been joined when it returns.
void run_fibers(const std::function<void()> &main);

uint32_t this_fiber();

// Comes before each atomic operation, and may let another thread go first. Returns true, and does
// not, if the thread's last step loaded the same cell: it is spinning, and any other thread could
// as well have come before that.
bool step(const char *what, const Cell *loaded, Site site);

// Adds a line to what a fault prints.
void note(const char *what, Site site);
[[noreturn]] void fault(const char *why);

// These are what os.cc makes an operating system of.
int64_t now();
uint32_t start(std::function<void()> main);
void join(uint32_t fiber);
void park(const void *word, int64_t deadline);
void unpark(const void *word);
void yield();
size_t stack_left();

}  // namespace model
