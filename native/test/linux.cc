// What Linux says of a pool's threads.
#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <bit>
#include <csignal>
#include <filesystem>

#include "service.h"

using namespace test;

namespace {

std::ptrdiff_t live_threads() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
}

}  // namespace

TEST(thousands_of_pools_leave_no_thread_behind) {
  std::jthread([] {}).join();  // a sanitizer starts a thread of its own with the first
  const std::ptrdiff_t before = live_threads();
  std::atomic<int> ran{0};
  for (int i = 0; i < 2000; i++) {
    bobbin::pool pool(options(i % 4));
    pool.detach_task([&] { ran++; });
    pool.reset(options(i % 3));
  }
  CHECK_EQ(ran.load(), 2000);
  while (live_threads() > before) std::this_thread::yield();  // /proc lags a join
}

TEST_FROM(1, threads_have_ids_handles_names_and_no_signals) {
  bobbin_pool_options given = options(threads);
  given.name = "a-name-that-is-too-long";
  bobbin::pool pool(given);
  Countdown all(threads);
  pool.detach_sequence(0, threads, [&](int64_t) {
    bobbin_thread own{sizeof own, 0, 0, 0};
    CHECK_EQ(bobbin_pool_thread(pool.handle(), pool.thread_index(), &own), BOBBIN_OK);
    CHECK(std::cmp_equal(own.id, gettid()) &&
          std::bit_cast<pthread_t>(own.handle) == pthread_self());
    std::array<char, 16> name{};
    pthread_getname_np(pthread_self(), name.data(), name.size());
    const std::string_view text(name.data());
    CHECK(text.starts_with("a-name-that") && text.ends_with(std::to_string(pool.thread_index())));
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, nullptr, &mask);
    CHECK(sigismember(&mask, SIGINT) == 1 && sigismember(&mask, SIGSEGV) == 0);
    all.arrive_and_wait();
  });
  settle(pool);
  bobbin_thread none{sizeof none, 0, 0, 0};
  CHECK_EQ(bobbin_pool_thread(pool.handle(), threads, &none), BOBBIN_INVALID_ARGUMENT);
}

TEST(the_default_thread_count_follows_the_affinity_mask) {
  std::jthread([] {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    CHECK_EQ(bobbin::pool().counts().threads, 1U);
  }).join();
}

TEST(spread_threads_take_the_callers_cpus_one_each_and_then_go_round) {
  const auto own_cpus = [] {
    cpu_set_t set;
    CHECK_EQ(sched_getaffinity(0, sizeof set, &set), 0);
    Steps cpus;
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
      if (CPU_ISSET(cpu, &set)) cpus.push_back(cpu);
    }
    return cpus;
  };
  const auto pinned = [&](bobbin_pool_options given) {
    Steps cpus(given.threads);
    given.spread = 1;
    const bobbin::pool pool(given, [&](size_t index) {
      CHECK_EQ(own_cpus().size(), 1U);
      cpus[index] = own_cpus()[0];
    });
    return cpus;
  };
  const Steps allowed = own_cpus();
  Steps cpus = pinned(options(static_cast<int>(allowed.size()) + 1));
  CHECK_EQ(cpus.back(), cpus.front());
  cpus.pop_back();
  std::ranges::sort(cpus);
  CHECK_EQ(cpus, allowed);
  CHECK_EQ(own_cpus(), allowed);

  const std::array<uint32_t, 2> listed{static_cast<uint32_t>(allowed.back()), 8000};
  bobbin_pool_options given = with(options(2), &bobbin_pool_options::cpu_count, 2);
  given.cpus = listed.data();
  CHECK_EQ(pinned(given), Steps{allowed.back(), allowed.back()});
  given.cpus = &listed[1];
  given.cpu_count = 1;
  given.spread = 1;
  CHECK_EQ(status_of([&] { const bobbin::pool refused(given); }), BOBBIN_INVALID_ARGUMENT);
}

TEST(threads_get_their_cpus_niceness_and_stack) {
  const uint32_t cpu = sched_getcpu();
  bobbin_pool_options given = options(1);
  given.cpus = &cpu;
  given.cpu_count = 1;
  given.os_priority = 19;
  given.stack_size = size_t{32} << 20;
  bobbin::pool pool(given);
  pool.resize(2);
  const Job job(pool, {.thread = BOBBIN_INDEX(1)}, [&] {
    cpu_set_t set;
    CHECK(sched_getaffinity(0, sizeof set, &set) == 0 && CPU_COUNT(&set) == 1 &&
          CPU_ISSET(cpu, &set));
    CHECK_EQ(getpriority(PRIO_PROCESS, 0), 19);
    pthread_attr_t attributes;
    size_t stack = 0;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstacksize(&attributes, &stack);
    pthread_attr_destroy(&attributes);
    CHECK(stack >= given.stack_size);
  });
  CHECK_EQ(job.wait(), BOBBIN_OK);
}
