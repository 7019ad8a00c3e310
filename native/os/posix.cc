// The part of os.h that is the same on Linux and macOS.
#include "os/posix.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <bit>
#include <cerrno>
#include <csignal>
#include <system_error>

namespace bobbin::os {

// macOS refuses a stack that is not made of whole pages.
constexpr size_t kLargestPage = size_t{64} << 10;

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
  pthread_attr_setstacksize(&attributes, (stack_bytes + kLargestPage - 1) & ~(kLargestPage - 1));
  pthread_sigmask(SIG_SETMASK, &blocked, &before);
  pthread_t thread{};
  const int error = pthread_create(&thread, &attributes, main, argument);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  pthread_attr_destroy(&attributes);
  handle = std::bit_cast<ThreadHandle>(thread);
  return error == 0;
}

void join_thread(ThreadHandle handle) { pthread_join(std::bit_cast<pthread_t>(handle), nullptr); }

void detach_thread(ThreadHandle handle) { pthread_detach(std::bit_cast<pthread_t>(handle)); }

void *map_pages(size_t size) {
  void *memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  return memory == MAP_FAILED ? nullptr : memory;
}

void unmap_pages(void *memory, size_t size) { munmap(memory, size); }

// Opening a pipe that has no reader would block, were it not for O_NONBLOCK.
std::FILE *create_file(const std::string &path) {
  const int descriptor =
      open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NONBLOCK, 0666);
  std::FILE *file = descriptor < 0 ? nullptr : fdopen(descriptor, "wb");
  if (!file && descriptor >= 0) close(descriptor);
  return file;
}

bool seek_file(std::FILE *file, int64_t offset) { return fseeko(file, offset, SEEK_SET) == 0; }

bool cut_file(std::FILE *file, int64_t length) { return ftruncate(fileno(file), length) == 0; }

void *open_library(const std::string &path, std::string &error, [[maybe_unused]] Binding binding) {
  int flags = RTLD_NOW | RTLD_LOCAL;
#ifdef __GLIBC__
  if (binding == Binding::library_first) flags |= RTLD_DEEPBIND;
#endif
  const bool is_path = path.find('/') != std::string::npos;
  struct stat file{};
  if (is_path && stat(path.c_str(), &file) != 0) {
    error = std::generic_category().message(errno);
  } else if (is_path && !S_ISREG(file.st_mode)) {
    error = "it is not a file";
  } else if (const char *why = is_path ? why_unloadable(path, file.st_size) : nullptr) {
    error = why;
  } else if (void *library = dlopen(path.c_str(), flags)) {
    return library;
  } else {
    error = is_path ? "it is not a shared library that can be loaded here: " : "";
    // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc, musl and dyld keep its state for each thread
    error += dlerror();
  }
  return nullptr;
}

void *find_symbol(void *library, const char *name) { return dlsym(library, name); }

void *find_in_program(const char *name) { return dlsym(RTLD_DEFAULT, name); }

void close_library(void *library) { dlclose(library); }

#ifdef __GLIBC__
// A sanitizer ends the process when it sees RTLD_DEEPBIND.
bool can_choose_binding() { return !find_in_program("__sanitizer_print_stack_trace"); }

void *find_in_c_library(const char *name) {
  static void *const library = dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD);
  return library ? dlsym(library, name) : nullptr;
}
#else
bool can_choose_binding() { return false; }

void *find_in_c_library(const char * /*name*/) { return nullptr; }
#endif

void clear_errno() { errno = 0; }

int last_errno() { return errno; }

bool kill_process_at_eof(int descriptor) {
  static int watched;
  watched = descriptor;
  const auto watch = [](void * /*unused*/) -> void * {
    for (char byte = 0; read(watched, &byte, 1) > 0;) {
    }
    kill(getpgrp() == getpid() ? 0 : getpid(), SIGKILL);
    return nullptr;
  };
  ThreadHandle thread = 0;
  if (!start_thread(thread, watch, nullptr, size_t{256} << 10)) return false;
  detach_thread(thread);
  return true;
}

void pin_this_library() {
  Dl_info self{};
  if (dladdr(reinterpret_cast<void *>(pin_this_library), &self) != 0) {
    dlopen(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  }
}

}  // namespace bobbin::os
