#include <malloc/malloc.h>
#include <pthread.h>
#include <pthread/qos.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "os/lot.h"
#include "os/posix.h"

namespace bobbin::os {

// CLOCK_MONOTONIC counts whole microseconds here.
Nanos now() { return static_cast<Nanos>(clock_gettime_nsec_np(CLOCK_UPTIME_RAW)); }

// The kernel's futex is a private API before macOS 14.4, and the App Store refuses those.
void park(const void *word, uint32_t expected, Nanos deadline) {
  lot::park(word, expected, deadline);
}

void unpark(const void *word) { lot::unpark(word); }

int current_cpu() { return -1; }

uint32_t cpu_count() { return static_cast<uint32_t>(std::max(1L, sysconf(_SC_NPROCESSORS_ONLN))); }

CpuSet cpus_of_numa_node(uint32_t /*node*/) { return {}; }

// macOS binds no thread to a CPU.
bool set_affinity(const CpuSet & /*cpus*/) { return false; }
CpuSet allowed_cpus() { return {}; }
uint32_t core_of(uint32_t cpu) { return cpu; }

bool set_niceness(int niceness) {
  qos_class_t quality = QOS_CLASS_DEFAULT;
  if (niceness < 0)
    quality = niceness < -10 ? QOS_CLASS_USER_INTERACTIVE : QOS_CLASS_USER_INITIATED;
  if (niceness > 0) quality = niceness > 10 ? QOS_CLASS_BACKGROUND : QOS_CLASS_UTILITY;
  return pthread_set_qos_class_self_np(quality, 0) == 0;
}

uint64_t thread_id() {
  uint64_t id = 0;
  pthread_threadid_np(nullptr, &id);
  return id;
}

void name_thread(const char *name, uint32_t index) {
  std::array<char, 64> text{};
  if (std::snprintf(text.data(), text.size(), "%.52s-%u", name, index) > 0) {
    pthread_setname_np(text.data());
  }
}

void trim_memory() { malloc_zone_pressure_relief(nullptr, 0); }

void discard_pages(void * /*memory*/, size_t /*size*/) {}

Stack find_stack() {
  const size_t size = pthread_get_stacksize_np(pthread_self());
  return {reinterpret_cast<uintptr_t>(pthread_get_stackaddr_np(pthread_self())) - size, size};
}

// dyld checks a file's segments against its size.
const char *why_unloadable(const std::string & /*path*/, uint64_t /*size*/) { return nullptr; }

}  // namespace bobbin::os
