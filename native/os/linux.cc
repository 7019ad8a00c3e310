#include <link.h>
#include <linux/futex.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <fstream>
#include <memory>
#include <utility>

#include "os/cgroup.h"
#include "os/posix.h"

namespace bobbin::os {
namespace {

constexpr Nanos kSecond = 1'000'000'000;

using CpuMask = std::array<cpu_set_t, CpuSet{}.size() / CPU_SETSIZE>;

// The loader maps segments without looking at the file's size, and dies of SIGBUS on a short one.
bool is_cut_short(const std::string &path, uint64_t size) {
  std::ifstream file(path, std::ios::binary);
  ElfW(Ehdr) header{};
  ElfW(Phdr) segment{};
  file.read(reinterpret_cast<char *>(&header), sizeof header);
  if (!file || std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return false;
  if (header.e_phentsize != sizeof segment) return false;
  file.seekg(static_cast<std::streamoff>(header.e_phoff));
  for (int i = 0; i < header.e_phnum; i++) {
    if (!file.read(reinterpret_cast<char *>(&segment), sizeof segment)) return true;
    if (segment.p_type == PT_LOAD && segment.p_offset + segment.p_filesz > size) return true;
  }
  return false;
}

// dlopen expands these in any path, and has no way to escape them.
bool has_loader_token(const std::string &path) {
  for (size_t at = path.find('$'); at != std::string::npos; at = path.find('$', at + 1)) {
    const size_t start = at + (path[at + 1] == '{' ? 2 : 1);
    size_t end = start;
    while (std::isalnum(static_cast<unsigned char>(path[end])) || path[end] == '_') end++;
    const std::string_view name = std::string_view(path).substr(start, end - start);
    if (name == "ORIGIN" || name == "LIB" || name == "PLATFORM") return true;
  }
  return false;
}

}  // namespace

Nanos now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (time.tv_sec * kSecond) + time.tv_nsec;
}

void park(const void *word, uint32_t expected, Nanos deadline) {
  const timespec time{.tv_sec = deadline / kSecond, .tv_nsec = deadline % kSecond};
  syscall(SYS_futex, word, FUTEX_WAIT_BITSET | FUTEX_PRIVATE_FLAG, expected,
          deadline == kNever ? nullptr : &time, nullptr, FUTEX_BITSET_MATCH_ANY);
}

void unpark(const void *word) { syscall(SYS_futex, word, FUTEX_WAKE | FUTEX_PRIVATE_FLAG, 1); }

int current_cpu() { return sched_getcpu(); }

uint32_t cpu_count() {
  CpuMask mask{};
  uint32_t cpus = 1;
  if (sched_getaffinity(0, sizeof mask, mask.data()) == 0) {
    cpus = CPU_COUNT_S(sizeof mask, mask.data());
  }
  try {
    if (const uint32_t quota = cgroup_cpu_limit("")) cpus = std::min(cpus, quota);
  } catch (const std::bad_alloc &) {
    return cpus;
  }
  return cpus;
}

// The file is a list such as "0-3,8".
CpuSet cpus_of_numa_node(uint32_t node) {
  std::ifstream file("/sys/devices/system/node/node" + std::to_string(node) + "/cpulist");
  CpuSet cpus;
  for (size_t first = 0; file >> first; file.get()) {
    size_t last = first;
    if (file.peek() == '-') file.ignore() >> last;
    for (size_t cpu = first; cpu <= last && cpu < cpus.size(); cpu++) cpus.set(cpu);
  }
  return cpus;
}

CpuSet allowed_cpus() {
  CpuMask mask{};
  CpuSet cpus;
  if (sched_getaffinity(0, sizeof mask, mask.data()) != 0) return cpus;
  for (size_t cpu = 0; cpu < cpus.size(); cpu++)
    cpus[cpu] = CPU_ISSET_S(cpu, sizeof mask, mask.data());
  return cpus;
}

// The file is a list in rising order, such as "2,10" or "2-3".
uint32_t core_of(uint32_t cpu) {
  try {
    std::ifstream file("/sys/devices/system/cpu/cpu" + std::to_string(cpu) +
                       "/topology/thread_siblings_list");
    uint32_t lowest = 0;
    return file >> lowest ? std::min(lowest, cpu) : cpu;
  } catch (const std::bad_alloc &) {
    return cpu;
  }
}

bool set_affinity(const CpuSet &cpus) {
  CpuMask mask{};
  for (size_t cpu = 0; cpu < cpus.size(); cpu++) {
    if (cpus[cpu]) CPU_SET_S(cpu, sizeof mask, mask.data());
  }
  return sched_setaffinity(0, sizeof mask, mask.data()) == 0;
}

bool set_niceness(int niceness) { return setpriority(PRIO_PROCESS, thread_id(), niceness) == 0; }

uint64_t thread_id() { return syscall(SYS_gettid); }

void name_thread(const char *name, uint32_t index) {
  std::array<char, 16> text{};
  const int room = static_cast<int>(text.size()) - 1 - std::snprintf(nullptr, 0, "-%u", index);
  if (std::snprintf(text.data(), text.size(), "%.*s-%u", room, name, index) > 0) {
    pthread_setname_np(pthread_self(), text.data());
  }
}

void trim_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

void discard_pages(void *memory, size_t size) {
  const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  if (std::align(page, page, memory, size)) madvise(memory, size / page * page, MADV_DONTNEED);
}

Stack find_stack() {
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return {};
  void *lowest = nullptr;
  size_t size = 0;
  pthread_attr_getstack(&attributes, &lowest, &size);
  pthread_attr_destroy(&attributes);
  Stack stack{reinterpret_cast<uintptr_t>(lowest), size};
#ifndef __GLIBC__
  // Of the main thread's stack, musl gives only the part that has been touched.
  rlimit limit{};
  if (std::cmp_equal(thread_id(), getpid()) && getrlimit(RLIMIT_STACK, &limit) == 0) {
    // The arguments and the environment, which lie above it, may take a quarter.
    stack.size = std::min<rlim_t>(limit.rlim_cur, kDefaultStack) / 4 * 3;
    stack.lowest = stack.lowest + size - stack.size;
  }
#endif
  return stack;
}

const char *why_unloadable(const std::string &path, uint64_t size) {
  if (has_loader_token(path)) {
    return "the loader would take $ORIGIN, $LIB or $PLATFORM in its path for a variable";
  }
  return is_cut_short(path, size) ? "the file is cut short" : nullptr;
}

}  // namespace bobbin::os
