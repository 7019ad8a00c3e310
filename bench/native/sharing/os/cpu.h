// Stands in for native/os/cpu.h, and tells of each write to one of the core's atomics, and of each
// lock that is taken.
#pragma once

#include <atomic>
#include <cstdint>

void note_write(const void *address);
void note_lock(const void *address);

namespace bobbin::os {

template <class T>
struct Atomic : std::atomic<T> {
  using std::atomic<T>::atomic;

#define BOBBIN_COUNTED(operation)                                              \
  template <class... Arguments>                                                \
  auto operation(Arguments &&...arguments) {                                   \
    note_write(this);                                                          \
    return std::atomic<T>::operation(static_cast<Arguments &&>(arguments)...); \
  }
  BOBBIN_COUNTED(store)
  BOBBIN_COUNTED(exchange)
  BOBBIN_COUNTED(fetch_add)
  BOBBIN_COUNTED(fetch_sub)
  BOBBIN_COUNTED(fetch_or)
  BOBBIN_COUNTED(fetch_and)
  BOBBIN_COUNTED(compare_exchange_weak)
#undef BOBBIN_COUNTED

  // Only a lock calls this with acquire order.
  bool compare_exchange_strong(T &expected, T value, std::memory_order success,
                               std::memory_order failure = std::memory_order_relaxed) {
    note_write(this);
    if (success == std::memory_order_acquire) note_lock(this);
    return std::atomic<T>::compare_exchange_strong(expected, value, success, failure);
  }
};

inline void relax() {}
inline void prefetch(uintptr_t /*address*/) {}
inline uintptr_t stack_position() {
  return reinterpret_cast<uintptr_t>(__builtin_frame_address(0));
}

}  // namespace bobbin::os
