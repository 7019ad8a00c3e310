// What Bobbin asks of the processor. The model checker builds the core with a file of its own in
// place of this one.
#pragma once

#include <atomic>
#include <cstdint>

namespace bobbin::os {

template <class T>
using Atomic = std::atomic<T>;

// Tells the CPU that this is a spin loop.
inline void relax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

// Starts fetching a cache line that is about to be written. The address need not be valid.
inline void prefetch(uintptr_t address) {
#if defined(__x86_64__)
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(reinterpret_cast<const void *>(address), 1);
#endif
}

}  // namespace bobbin::os
