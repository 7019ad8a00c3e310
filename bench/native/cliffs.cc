// Usage: <burst> <threads> <variant>. A burst of empty tasks from C, with one feature added. Prints
// the median nanoseconds for each task, or with many groups for the whole backlog.
#include <bobbin/pool.h>

#include <string>
#include <thread>
#include <vector>

#include "counted.h"

namespace {

constexpr int kBurst = 20'000;
constexpr int kKeys = 64;
constexpr int kTasksInAGroup = 4;

bobbin_pool *pool = nullptr;

void check(int status) {
  if (status != BOBBIN_OK) throw std::runtime_error(bobbin_status_message(status));
}

// The caller counts as one of `threads`, since it helps while it waits.
void open_pool(const std::string &burst, int threads) {
  bobbin_pool_options options{};
  options.size = sizeof options;
  options.threads = threads > 1 ? threads - 1 : BOBBIN_NONE;
  if (burst == "max-queued") options.max_queued = kBurst;
  if (burst == "capacity") options.max_queued = 1024;
  if (burst == "aging") options.aging = 100;
  if (burst == "elastic") {
    options.threads = BOBBIN_NONE;
    options.max_threads = threads - 1;
  }
  check(bobbin_pool_create(&options, &pool));
}

bobbin_group *new_group() {
  bobbin_group *group = nullptr;
  check(bobbin_group_create(pool, nullptr, &group));
  return group;
}

void read_stats() {
  bobbin_stats stats{};
  stats.size = sizeof stats;
  check(bobbin_pool_stats(pool, &stats));
}

bobbin_work empty_work() {
  bobbin_work work{};
  work.size = sizeof work;
  work.task = [](void *) { work_empty(); };
  return work;
}

// `set` fills in the task's terms.
template <class Set>
int submit_with(const Set &set, bobbin_future **future = nullptr) {
  bobbin_terms terms{};
  terms.size = sizeof terms;
  set(terms);
  bobbin_work work = empty_work();
  work.terms = &terms;
  return bobbin_submit(pool, &work, future);
}

// `submit` takes the task's index, and gives a status.
template <class Submit>
double per_task(const Submit &submit) {
  return counted(kBurst,
                 [&] {
                   for (int i = 0; i < kBurst; i++) check(submit(i));
                   check(bobbin_wait(pool));
                 }) /
         kBurst;
}

// `need` gives the index of the earlier task that a task is after, or BOBBIN_NONE.
double with_futures(int (*need)(int)) {
  std::vector<bobbin_future *> futures(kBurst);
  const bobbin_work work = empty_work();
  return counted(kBurst,
                 [&] {
                   for (int i = 0; i < kBurst; i++) {
                     const int earlier = i > 0 ? need(i) : BOBBIN_NONE;
                     const auto after = [&](bobbin_terms &terms) {
                       terms.after = &futures[earlier];
                       terms.after_count = 1;
                     };
                     check(earlier == BOBBIN_NONE ? bobbin_submit(pool, &work, &futures[i])
                                                  : submit_with(after, &futures[i]));
                   }
                   check(bobbin_wait(pool));
                   for (bobbin_future *future : futures) bobbin_future_release(future);
                 }) /
         kBurst;
}

double backlog_in(int count) {
  std::vector<bobbin_group *> groups(count);
  std::ranges::generate(groups, new_group);
  const int tasks = kTasksInAGroup * count;
  const double nanos = counted(tasks, [&] {
    check(bobbin_pause(pool));
    for (int i = 0; i < tasks; i++)
      check(submit_with([&](bobbin_terms &terms) { terms.group = groups[i % count]; }));
    check(bobbin_unpause(pool));
    check(bobbin_wait(pool));
  });
  std::ranges::for_each(groups, bobbin_group_release);
  return nanos;
}

// `set` takes the terms and the task's index.
template <class Set>
double with_terms(const Set &set) {
  return per_task([&](int i) { return submit_with([&](bobbin_terms &terms) { set(terms, i); }); });
}

double run(const std::string &burst) {
  const bobbin_work work = empty_work();
  if (burst == "priorities")
    return per_task([&](int i) { return bobbin_detach_task(pool, work.task, nullptr, 5 * i % 8); });
  if (burst == "capacity")
    return per_task([&](int) { return bobbin_submit_blocking(pool, &work, nullptr); });
  if (burst == "timeout") return with_terms([](auto &terms, int) { terms.timeout = 60'000; });
  if (burst == "key") return with_terms([](auto &terms, int i) { terms.key = 1 + (i % kKeys); });
  if (burst == "label") return with_terms([](auto &terms, int) { terms.label = "thumbnail"; });
  if (burst == "group") {
    static bobbin_group *const group = new_group();
    return with_terms([](auto &terms, int) { terms.group = group; });
  }
  if (burst == "futures") return with_futures([](int) { return BOBBIN_NONE; });
  if (burst == "after") return with_futures([](int) { return 0; });
  if (burst == "after-chain") return with_futures([](int i) { return i - 1; });
  if (burst.ends_with("-groups")) return backlog_in(std::stoi(burst));
  return per_task([&](int) { return bobbin_submit(pool, &work, nullptr); });
}

}  // namespace

int main(int argc, char **argv) try {
  if (argc != 4) throw std::runtime_error("usage: <burst> <threads> <variant>");
  const std::string burst = argv[1];
  open_pool(burst, std::stoi(argv[2]));
  if (burst == "stats-once") read_stats();
  if (burst == "stats-polled") {
    std::thread([] {
      for (;; std::this_thread::sleep_for(std::chrono::milliseconds(10))) read_stats();
    }).detach();
  }
  print_rounds([&] { return run(burst); });
} catch (const std::exception &error) {
  std::cerr << error.what() << '\n';
  return 1;
}
