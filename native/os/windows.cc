#define WIN32_LEAN_AND_MEAN
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <io.h>
#include <malloc.h>
#include <process.h>
#include <share.h>
#include <windows.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <memory>
#include <new>

#include "os/os.h"

namespace bobbin::os {
namespace {

constexpr Nanos kSecond = 1'000'000'000;
constexpr Nanos kMillisecond = 1'000'000;

std::wstring widen(const std::string &text) {
  const int bytes = static_cast<int>(text.size());
  std::wstring wide(text.size(), L'\0');
  wide.resize(MultiByteToWideChar(CP_UTF8, 0, text.data(), bytes, wide.data(), bytes));
  return wide;
}

std::string message_of(DWORD code) {
  constexpr int kLongest = 256;
  std::array<wchar_t, kLongest> wide{};
  const DWORD length = FormatMessageW(
      FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK,
      nullptr, code, 0, wide.data(), kLongest, nullptr);
  std::string text(size_t{3} * kLongest, '\0');
  text.resize(WideCharToMultiByte(CP_UTF8, 0, wide.data(), static_cast<int>(length), text.data(),
                                  3 * kLongest, nullptr, nullptr));
  return text + "(error " + std::to_string(code) + ")";
}

// Windows has CPUs in groups of up to 64. Bobbin numbers them through the groups in order.
size_t first_cpu_of(WORD group) {
  size_t first = 0;
  for (WORD earlier = 0; earlier < group; earlier++) first += GetActiveProcessorCount(earlier);
  return first;
}

// Each C runtime has an errno of its own. Most libraries use the shared one, but node-gyp links
// the addon with a static one.
int *errno_of_shared_runtime() {
  static const auto locate = std::bit_cast<int *(*)()>(GetProcAddress(
      LoadLibraryExW(L"ucrtbase.dll", nullptr, LOAD_LIBRARY_SEARCH_SYSTEM32), "_errno"));
  return locate ? locate() : &errno;
}

HMODULE load_library(const std::wstring &name, DWORD flags, std::string &error) {
  DWORD mode = 0;
  SetThreadErrorMode(SEM_FAILCRITICALERRORS, &mode);  // or a bad file opens a dialog
  const HMODULE library = LoadLibraryExW(name.c_str(), nullptr, flags);
  if (!library) error = message_of(GetLastError());
  SetThreadErrorMode(mode, nullptr);
  return library;
}

struct Start {
  void *(*main)(void *);
  void *argument;
};

unsigned __stdcall run_thread(void *given) {
  const Start start = *std::unique_ptr<Start>(static_cast<Start *>(given));
  start.main(start.argument);
  return 0;
}

}  // namespace

Nanos now() {
  LARGE_INTEGER ticks;
  LARGE_INTEGER rate;
  QueryPerformanceCounter(&ticks);
  QueryPerformanceFrequency(&rate);
  return (ticks.QuadPart / rate.QuadPart * kSecond) +
         (ticks.QuadPart % rate.QuadPart * kSecond / rate.QuadPart);
}

void park(const void *word, uint32_t expected, Nanos deadline) {
  DWORD ms = INFINITE;
  if (deadline != kNever) {
    const Nanos left = deadline - now();
    if (left <= 0) return;
    ms = static_cast<DWORD>(std::min<Nanos>(((left - 1) / kMillisecond) + 1, INFINITE - 1));
  }
  WaitOnAddress(const_cast<void *>(word), &expected, sizeof expected, ms);
}

void unpark(const void *word) { WakeByAddressSingle(const_cast<void *>(word)); }

int current_cpu() {
  PROCESSOR_NUMBER cpu;
  GetCurrentProcessorNumberEx(&cpu);
  return (cpu.Group * 64) + cpu.Number;
}

uint32_t cpu_count() {
  const uint32_t all = GetActiveProcessorCount(ALL_PROCESSOR_GROUPS);
  uint32_t cpus = all;
  DWORD_PTR own = 0;
  DWORD_PTR group = 0;
  if (GetProcessAffinityMask(GetCurrentProcess(), &own, &group) && own != group) {
    cpus = std::popcount(own);
  }
  // A container's quota is a hard cap on its job, in ten-thousandths of the machine.
  JOBOBJECT_CPU_RATE_CONTROL_INFORMATION cap{};
  constexpr DWORD kCapped =
      JOB_OBJECT_CPU_RATE_CONTROL_ENABLE | JOB_OBJECT_CPU_RATE_CONTROL_HARD_CAP;
  if (QueryInformationJobObject(nullptr, JobObjectCpuRateControlInformation, &cap, sizeof cap,
                                nullptr) &&
      (cap.ControlFlags & kCapped) == kCapped) {
    cpus = std::min<uint32_t>(cpus, ((all * cap.CpuRate) + 9999) / 10000);
  }
  return std::max(cpus, 1U);
}

CpuSet cpus_of_numa_node(uint32_t node) {
  GROUP_AFFINITY found{};
  if (node > USHRT_MAX || !GetNumaNodeProcessorMaskEx(static_cast<USHORT>(node), &found)) return {};
  return CpuSet(found.Mask) << first_cpu_of(found.Group);
}

// A process that has a mask of its own is within one group. A thread inherits no mask of its
// parent's.
CpuSet allowed_cpus() {
  DWORD_PTR own = 0;
  DWORD_PTR whole = 0;
  GROUP_AFFINITY thread{};
  if (GetProcessAffinityMask(GetCurrentProcess(), &own, &whole) && own != whole &&
      GetThreadGroupAffinity(GetCurrentThread(), &thread)) {
    return CpuSet(own) << first_cpu_of(thread.Group);
  }
  return ~(CpuSet().set() << GetActiveProcessorCount(ALL_PROCESSOR_GROUPS));
}

uint32_t core_of(uint32_t cpu) {
  using Record = SYSTEM_LOGICAL_PROCESSOR_INFORMATION_EX;
  DWORD size = 0;
  GetLogicalProcessorInformationEx(RelationProcessorCore, nullptr, &size);
  const std::unique_ptr<char[]> records(new (std::nothrow) char[size]);
  const auto at = [&](DWORD offset) { return reinterpret_cast<Record *>(records.get() + offset); };
  if (!records || !GetLogicalProcessorInformationEx(RelationProcessorCore, at(0), &size))
    return cpu;
  for (DWORD offset = 0; offset < size; offset += at(offset)->Size) {
    const GROUP_AFFINITY &core = at(offset)->Processor.GroupMask[0];
    const size_t first = first_cpu_of(core.Group);
    if (cpu >= first && cpu - first < 64 && (core.Mask >> (cpu - first)) % 2 == 1)
      return static_cast<uint32_t>(first + std::countr_zero(core.Mask));
  }
  return cpu;
}

// A thread can be bound to the CPUs of one group only.
bool set_affinity(const CpuSet &cpus) {
  GROUP_AFFINITY wanted{};
  size_t cpu = 0;
  for (WORD group = 0; group < GetActiveProcessorGroupCount(); group++) {
    for (DWORD bit = 0; bit < GetActiveProcessorCount(group); bit++) {
      if (!cpus[cpu++]) continue;
      if (wanted.Mask != 0 && wanted.Group != group) return false;
      wanted.Group = group;
      wanted.Mask |= KAFFINITY{1} << bit;
    }
  }
  return wanted.Mask != 0 && SetThreadGroupAffinity(GetCurrentThread(), &wanted, nullptr);
}

bool set_niceness(int niceness) {
  int priority = THREAD_PRIORITY_NORMAL;
  if (niceness < 0)
    priority = niceness < -10 ? THREAD_PRIORITY_HIGHEST : THREAD_PRIORITY_ABOVE_NORMAL;
  if (niceness > 0)
    priority = niceness > 10 ? THREAD_PRIORITY_LOWEST : THREAD_PRIORITY_BELOW_NORMAL;
  return SetThreadPriority(GetCurrentThread(), priority);
}

bool start_thread(ThreadHandle &handle, void *(*main)(void *), void *argument, size_t stack_bytes) {
  auto *start = new (std::nothrow) Start{main, argument};
  if (!start) return false;
  handle = _beginthreadex(nullptr, static_cast<unsigned>(stack_bytes), run_thread, start,
                          STACK_SIZE_PARAM_IS_A_RESERVATION, nullptr);
  if (handle == 0) delete start;
  return handle != 0;
}

void join_thread(ThreadHandle handle) {
  WaitForSingleObject(std::bit_cast<HANDLE>(handle), INFINITE);
  CloseHandle(std::bit_cast<HANDLE>(handle));
}

void detach_thread(ThreadHandle handle) { CloseHandle(std::bit_cast<HANDLE>(handle)); }

uint64_t thread_id() { return GetCurrentThreadId(); }

// Windows 10 has SetThreadDescription from version 1607.
void name_thread(const char *name, uint32_t index) {
  const auto describe = std::bit_cast<HRESULT(WINAPI *)(HANDLE, PCWSTR)>(
      GetProcAddress(GetModuleHandleW(L"kernelbase.dll"), "SetThreadDescription"));
  constexpr int kRoom = 64;
  std::array<char, kRoom> text{};
  std::array<wchar_t, kRoom> wide{};
  if (describe && std::snprintf(text.data(), kRoom, "%.52s-%u", name, index) > 0 &&
      MultiByteToWideChar(CP_UTF8, 0, text.data(), -1, wide.data(), kRoom) > 0) {
    describe(GetCurrentThread(), wide.data());
  }
}

void trim_memory() { _heapmin(); }

void discard_pages(void * /*memory*/, size_t /*size*/) {}

void *map_pages(size_t size) {
  return VirtualAlloc(nullptr, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

void unmap_pages(void *memory, size_t /*size*/) { VirtualFree(memory, 0, MEM_RELEASE); }

Stack find_stack() {
  ULONG_PTR lowest = 0;
  ULONG_PTR highest = 0;
  GetCurrentThreadStackLimits(&lowest, &highest);
  return {lowest, highest - lowest};
}

std::FILE *create_file(const std::string &path) {
  return _wfsopen(widen(path).c_str(), L"wbN", _SH_DENYNO);
}

bool seek_file(std::FILE *file, int64_t offset) { return _fseeki64(file, offset, SEEK_SET) == 0; }

bool cut_file(std::FILE *file, int64_t length) { return _chsize_s(_fileno(file), length) == 0; }

void *open_library(const std::string &path, std::string &error, Binding /*binding*/) {
  std::wstring wide = widen(path);
  if (wide.find_first_of(L"\\/") == std::wstring::npos) return load_library(wide, 0, error);
  const DWORD attributes = GetFileAttributesW(wide.c_str());
  if (attributes == INVALID_FILE_ATTRIBUTES) {
    error = message_of(GetLastError());
    return nullptr;
  }
  if (attributes & FILE_ATTRIBUTE_DIRECTORY) {
    error = "it is not a file";
    return nullptr;
  }
  // The loader adds ".dll" to a name that has no dot.
  if (wide.find(L'.', wide.find_last_of(L"\\/") + 1) == std::wstring::npos) wide += L'.';
  // What the library needs is looked for beside it.
  const HMODULE library = load_library(wide, LOAD_WITH_ALTERED_SEARCH_PATH, error);
  if (!library) error = "it is not a shared library that can be loaded here: " + error;
  return library;
}

void *find_symbol(void *library, const char *name) {
  return reinterpret_cast<void *>(GetProcAddress(static_cast<HMODULE>(library), name));
}

void *find_in_program(const char *name) { return find_symbol(GetModuleHandleW(nullptr), name); }

void close_library(void *library) { FreeLibrary(static_cast<HMODULE>(library)); }

bool can_choose_binding() { return false; }

void *find_in_c_library(const char * /*name*/) { return nullptr; }

void clear_errno() { errno = *errno_of_shared_runtime() = 0; }

int last_errno() { return errno != 0 ? errno : *errno_of_shared_runtime(); }

bool kill_process_at_eof(int /*descriptor*/) { return true; }

void pin_this_library() {
  HMODULE self = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCWSTR>(&kSecond), &self);
}

}  // namespace bobbin::os
