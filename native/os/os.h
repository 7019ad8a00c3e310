// All that Bobbin asks of the operating system. linux.cc, macos.cc and windows.cc implement it.
#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <limits>
#include <optional>
#include <string>

#include "os/cpu.h"

namespace bobbin::os {

// A span of time, or a moment on the monotonic clock.
using Nanos = int64_t;
inline constexpr Nanos kNever = std::numeric_limits<Nanos>::max();

Nanos now();

// Sleeps while the 32-bit word holds `expected`, until the deadline. It may return for no reason.
void park(const void *word, uint32_t expected, Nanos deadline = kNever);

// Wakes one thread parked on the word. It uses the address alone, so the word may be gone.
void unpark(const void *word);

// The CPUs that the process may use, by its affinity mask and its quota. At least 1.
uint32_t cpu_count();
// The CPU that the calling thread is on at this moment, or -1 where the OS does not say.
int current_cpu();

using CpuSet = std::bitset<8192>;  // the most that Linux can be built for

// Empty if there is no such node.
CpuSet cpus_of_numa_node(uint32_t node);

// The CPUs that a thread started by this one may run on. Empty where no thread can be bound to a
// CPU.
CpuSet allowed_cpus();
// The lowest CPU of the physical core that has this one, or `cpu` itself if the OS does not say.
uint32_t core_of(uint32_t cpu);

// Where a thread runs, and how eagerly. What is not given is as its parent's.
struct Placement {
  CpuSet cpus;
  bool spread = false;  // each thread is pinned to one CPU
  std::optional<int> niceness;
};

// Both apply to the calling thread, and return false if the OS refuses.
bool set_affinity(const CpuSet &cpus);
bool set_niceness(int niceness);

using ThreadHandle = uintptr_t;

inline constexpr size_t kDefaultStack = size_t{8} << 20;

// Starts a thread that gets no asynchronous signals. False if the OS refuses.
bool start_thread(ThreadHandle &handle, void *(*main)(void *), void *argument,
                  size_t stack_bytes = kDefaultStack);
void join_thread(ThreadHandle handle);
// For a thread that will never be joined.
void detach_thread(ThreadHandle handle);
uint64_t thread_id();

// Names the calling thread "name-index", cutting the name where the OS has too little room.
void name_thread(const char *name, uint32_t index);

// Has the allocator give back the pages that it has no use for. It can take milliseconds.
void trim_memory();

// Lets the OS take back the whole pages in this memory, which then read as zeros. It may do
// nothing.
void discard_pages(void *memory, size_t size);

// Memory straight from the OS, which the allocator knows nothing of. Null if there is none.
void *map_pages(size_t size);
void unmap_pages(void *memory, size_t size);

struct Stack {
  uintptr_t lowest = 0;
  size_t size = 0;
};

// The calling thread's, or zeros if the OS does not say.
Stack find_stack();

// Whether the calling thread has used all but 128 KiB, or a quarter, of its stack.
bool stack_is_low();

// Paths are UTF-8.

// Makes or empties a file, which child processes do not inherit. Null on failure, with errno set.
std::FILE *create_file(const std::string &path);
bool seek_file(std::FILE *file, int64_t offset);
bool cut_file(std::FILE *file, int64_t length);

// Where a library's own calls go, if the program has a function of the same name. Only glibc gives
// the choice: musl always takes the program's, and macOS and Windows the library's.
enum class Binding : uint8_t { program_first, library_first };
bool can_choose_binding();

// Null on failure, with the cause in `error`. A path with no folder is a name for the system's
// loader to search for. A library that is loaded already keeps the binding that it has.
void *open_library(const std::string &path, std::string &error,
                   Binding binding = Binding::program_first);
void *find_symbol(void *library, const char *name);
void close_library(void *library);
// Null unless the program that this code runs in exports it.
void *find_in_program(const char *name);

// Null unless the C library has it, and is one whose functions a program can replace.
void *find_in_c_library(const char *name);

// The calling thread's errno, as other libraries set it.
void clear_errno();
int last_errno();

// Starts a thread that kills this process, and its group if it leads one, once nothing can be
// written to the pipe any more. False if the OS refuses the thread. On Windows it does nothing,
// since there Node's children end with it in any case.
bool kill_process_at_eof(int descriptor);

// Keeps the shared library that this code is in from being unloaded.
void pin_this_library();

}  // namespace bobbin::os
