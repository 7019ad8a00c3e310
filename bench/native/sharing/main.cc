// Counts what would limit the core on many CPUs: writes to an atomic on a cache line that another
// thread wrote last, attempts to take the pool's lock, and wake-ups.
#include <bobbin/pool.h>
#include <sys/resource.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <span>
#include <thread>
#include <vector>

#include "os/cpu.h"

namespace {

constexpr int64_t kTasks = 50'000;
constexpr int kIndex = 22;
constexpr int64_t kCalls = 57'313;  // of that Fibonacci number

struct Line {
  std::atomic<uintptr_t> number;
  std::atomic<int> writer;
};

std::span<Line> lines;
std::atomic<bool> counting;
std::atomic<int64_t> done;
std::atomic<int64_t> shared;
std::atomic<int64_t> locks;
thread_local const void *last_lock = nullptr;
const void *pool_lock = nullptr;
bobbin_pool *pool = nullptr;

// A microsecond of it.
void compute() {
  const auto until = std::chrono::steady_clock::now() + std::chrono::microseconds(1);
  while (std::chrono::steady_clock::now() < until) {
  }
  done++;
}

// Yielding lets the threads take turns, as they would with a CPU each.
void work() {
  compute();
  std::this_thread::yield();
}

void one_index(void * /*user*/, int64_t /*begin*/, int64_t /*end*/) { work(); }

// A loop sizes its chunks by the clock, which a yield would mislead.
void block(void * /*user*/, int64_t begin, int64_t end) {
  for (int64_t i = begin; i < end; i++) compute();
}

void fibonacci(void *user) {
  const int n = *static_cast<int *>(user);
  int a = n - 1;
  int b = n - 2;
  work();
  if (n >= 2) bobbin_run_both(pool, fibonacci, &a, fibonacci, &b);
}

void submit(int64_t count, int priorities) {
  for (int64_t i = 0; i < count; i++)
    bobbin_detach_task(pool, [](void *) { work(); }, nullptr, static_cast<int>(i % priorities));
}

// The same tree of calls, as tasks that submit their children.
void spawn(void *user) {
  static std::array<char, kIndex + 1> levels;
  char *level = user ? static_cast<char *>(user) : &levels[kIndex];
  work();
  if (level < &levels[2]) return;
  for (char *child : {level - 1, level - 2}) bobbin_detach_task(pool, spawn, child, 0);
}

// A thread that is woken has slept, which is a voluntary switch.
int64_t sleeps() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_nvcsw;
}

bool count(int threads, int64_t tasks, void (*run)()) {
  bobbin_pool_options options{};
  options.size = sizeof options;
  options.threads = threads;
  if (bobbin_pool_create(&options, &pool) != BOBBIN_OK) return false;
  std::vector<Line> table(size_t{1} << 19);
  lines = table;
  done = shared = locks = 0;
  std::this_thread::sleep_for(std::chrono::milliseconds(20));  // until the threads sleep too
  bobbin_unpause(pool);  // takes the pool's lock, and no other
  pool_lock = last_lock;
  const int64_t before = sleeps();
  counting = true;
  run();
  bobbin_wait_for(pool, 60'000);  // a timed wait does not help
  counting = false;
  const int64_t wakes = sleeps() - before;
  bobbin_pool_destroy(pool);
  const auto each = [&](int64_t n) { return static_cast<double>(n) / static_cast<double>(tasks); };
  std::printf("  %7.4f %7.4f %7.4f", each(shared), each(locks), each(wakes));
  return done == tasks;
}

}  // namespace

void note_write(const void *address) {
  static std::atomic<int> threads;
  thread_local const int thread = ++threads;
  if (!counting) return;
  const uintptr_t number = reinterpret_cast<uintptr_t>(address) / 64;
  for (size_t at = number * 0x9e3779b1;; at++) {
    Line &line = lines[at % lines.size()];
    uintptr_t found = 0;
    if (!line.number.compare_exchange_strong(found, number) && found != number) continue;
    const int last = line.writer.exchange(thread);
    if (last != 0 && last != thread) shared++;
    return;
  }
}

void note_lock(const void *address) {
  last_lock = address;
  if (counting && address == pool_lock) locks++;
}

int main() {
  struct Shape {
    const char *name;
    int64_t tasks;
    void (*run)();
  };
  const std::array<Shape, 6> shapes{{
      {"tasks", kTasks, [] { submit(kTasks, 1); }},
      {"priorities", kTasks, [] { submit(kTasks, 8); }},
      {"children", kCalls, [] { bobbin_detach_task(pool, spawn, nullptr, 0); }},
      {"sequence", kTasks, [] { bobbin_detach_sequence(pool, 0, kTasks, one_index, nullptr, 0); }},
      {"loop", kTasks, [] { bobbin_detach_blocks(pool, 0, kTasks, 0, block, nullptr, 0); }},
      {"forks", kCalls,
       [] {
         static int index = kIndex;
         bobbin_detach_task(pool, fibonacci, &index, 0);
       }},
  }};
  std::printf("%-10s%25s%25s%25s\n%-10s", "", "2 threads", "8 threads", "64 threads", "");
  for (int i = 0; i < 3; i++) std::printf("  %7s %7s %7s", "writes", "locks", "wakes");
  std::puts("");
  for (const auto &[name, tasks, run] : shapes) {
    std::printf("%-10s", name);
    for (const int threads : {2, 8, 64}) {
      if (!count(threads, tasks, run)) return 1;
    }
    std::puts("");
  }
}
