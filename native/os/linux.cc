#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <linux/futex.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cctype>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <fstream>
#include <system_error>

#include "os/cgroup.h"
#include "os/os.h"

namespace bobbin::os {
namespace {

constexpr Nanos kSecond = 1'000'000'000;
constexpr size_t kStackMargin = size_t{128} << 10;

using CpuMask = std::array<cpu_set_t, CpuSet{}.size() / CPU_SETSIZE>;

struct StackEnd {
  uintptr_t lowest = 0;
  size_t margin = 0;
};

StackEnd find_stack_end() {
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return {};
  void *lowest = nullptr;
  size_t size = 0;
  pthread_attr_getstack(&attributes, &lowest, &size);
  pthread_attr_destroy(&attributes);
  return {reinterpret_cast<uintptr_t>(lowest), std::min(kStackMargin, size / 4)};
}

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

bool set_affinity(const CpuSet &cpus) {
  CpuMask mask{};
  for (size_t cpu = 0; cpu < cpus.size(); cpu++) {
    if (cpus[cpu]) CPU_SET_S(cpu, sizeof mask, mask.data());
  }
  return sched_setaffinity(0, sizeof mask, mask.data()) == 0;
}

bool set_niceness(int niceness) { return setpriority(PRIO_PROCESS, thread_id(), niceness) == 0; }

bool start_thread(ThreadHandle &handle, void *(*main)(void *), void *argument, size_t stack_bytes) {
  // A thread inherits its mask. Faults stay open: blocking one turns it into a silent kill.
  sigset_t blocked;
  sigset_t before;
  sigfillset(&blocked);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT, SIGSYS}) {
    sigdelset(&blocked, fault);
  }
  pthread_attr_t attributes;
  if (pthread_attr_init(&attributes) != 0) return false;
  pthread_attr_setstacksize(&attributes, stack_bytes);
  pthread_sigmask(SIG_SETMASK, &blocked, &before);
  pthread_t thread{};
  const int error = pthread_create(&thread, &attributes, main, argument);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  pthread_attr_destroy(&attributes);
  handle = std::bit_cast<ThreadHandle>(thread);
  return error == 0;
}

void join_thread(ThreadHandle handle) { pthread_join(std::bit_cast<pthread_t>(handle), nullptr); }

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

// glibc keeps twice as much free memory as the largest mapped block that it has seen freed, of up
// to 32 MiB. Unlike mallopt, this yields to a limit that the user has set.
void expect_large_blocks() {
#ifdef __GLIBC__
  void *volatile block = malloc(size_t{31} << 20);
  free(block);
#endif
}

bool stack_is_low() {
  thread_local const StackEnd end = find_stack_end();
  return reinterpret_cast<uintptr_t>(__builtin_frame_address(0)) - end.lowest < end.margin;
}

// Opening a pipe that has no reader would block, were it not for O_NONBLOCK.
std::FILE *create_file(const std::string &path) {
  const int descriptor =
      open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NONBLOCK, 0666);
  std::FILE *file = descriptor < 0 ? nullptr : fdopen(descriptor, "wb");
  if (!file && descriptor >= 0) close(descriptor);
  return file;
}

void *open_library(const std::string &path, std::string &error) {
  struct stat file{};
  if (stat(path.c_str(), &file) != 0) {
    error = std::generic_category().message(errno);
  } else if (!S_ISREG(file.st_mode)) {
    error = "it is not a file";
  } else if (has_loader_token(path)) {
    error = "the loader would take $ORIGIN, $LIB or $PLATFORM in its path for a variable";
  } else if (is_cut_short(path, file.st_size)) {
    error = "the file is cut short";
  } else if (void *library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL)) {
    return library;
  } else {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc and musl keep its state for each thread
    error = std::string("it is not a shared library that can be loaded here: ") + dlerror();
  }
  return nullptr;
}

void *find_symbol(void *library, const char *name) { return dlsym(library, name); }

void close_library(void *library) { dlclose(library); }

}  // namespace bobbin::os
