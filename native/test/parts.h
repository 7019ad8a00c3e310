// What the tests of the scheduler's parts share. Those tests make no Pool, and so take no pool
// lock.
#pragma once

#include <deque>
#include <random>

#include "core/backlog.h"
#include "core/worker_set.h"
#include "harness.h"

namespace test {

using namespace bobbin::core;

inline constexpr Work kNative{[](Task &, const Span &) -> Status { return BOBBIN_OK; }};
inline constexpr Work kIsolated;

inline std::mt19937 seeded() {
  return std::mt19937(1);  // NOLINT(cert-msc51-cpp,cert-msc32-c): a failure must repeat
}

struct Parts {
  Task &make(int priority = 0, const Work &work = kNative) {
    Task &task = tasks.emplace_back();
    task.work = &work;
    task.priority = static_cast<int16_t>(priority);
    CHECK(backlog.ready.common.reserve(task.priority));
    return task;
  }

  Task &make(const TaskOptions &given, int priority = 0) {
    Task &task = make(priority);
    CHECK(extensions.attach(task, backlog, given));
    task.has_affinity = given.key || given.thread != Task::kNoSlot;
    return task;
  }

  // Opens the workers with threads that end at once, so a test can play their parts.
  void start(uint32_t min, uint32_t max) {
    options.size = {min, max, 1};
    CHECK(workers.open() && workers.grow(min));
    for (uint32_t i = 0; i < min; i++) workers.init_done(workers[i]);
  }

  ~Parts() {
    while (const auto thread = workers.next_to_join()) bobbin::os::join_thread(*thread);
    for (Task &task : tasks) {
      if (task.extension) extensions.detach(task);
    }
  }

  Memory memory;
  Options options;
  Backlog backlog{memory};
  Extensions extensions{memory};
  WorkerSet workers{nullptr, memory, options, [](void *) -> void * { return nullptr; }};
  std::deque<Task> tasks;
};

}  // namespace test
