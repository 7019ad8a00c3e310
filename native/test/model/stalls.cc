// Waits that last. The model's clock leaps, so these take no time.
#include "c_api/handle.h"
#include "core/local_executor.h"
#include "model.h"
#include "service.h"

using namespace test;
using bobbin::core::deadline_after;
using bobbin::core::Signal;

namespace {

constexpr double kLong = 5000;

void let_time_pass() { Signal().wait(deadline_after(kLong)); }

void simulate(void (*scenario)(uint32_t seed)) {
  for (uint32_t seed = 0; seed < 50; seed++) model::simulate(scenario, seed);
}

int run(bobbin::pool &pool, const JobOptions &job_options) {
  const Job child(job_options);
  return bobbin_run(pool.handle(), &child.work);
}

// Runs a task that calls `first` and waits for a child, and meanwhile `later`.
void check_wait_succeeds(
    bobbin::pool &pool, const JobOptions &child, const Job::Body &first = [] {},
    const Job::Body &later = [] {}, const JobOptions &parent = {}) {
  const Job job(pool, parent, [&] {
    first();
    CHECK_EQ(run(pool, child), BOBBIN_OK);
  });
  let_time_pass();
  later();
  CHECK_EQ(job.await(), BOBBIN_OK);
}

// Two tasks each fill a group, and each calls `wait` with the other's.
void check_one_fails(int (*wait)(bobbin::pool &pool, const Group &group)) {
  bobbin::pool pool(options(3));
  const std::array groups{Group(pool, 1), Group(pool, 1)};
  std::atomic<int> arrived{0};
  std::vector<int> statuses;
  const auto cross = [&](int self) {
    meet(arrived, 2);
    statuses.push_back(wait(pool, groups[1 - self]));
  };
  const Job first(pool, {.group = groups[0].handle}, [&] { cross(0); });
  const Job second(pool, {.group = groups[1].handle}, [&] { cross(1); });
  until([&] { return arrived == 2; });
  const Job bystander(pool, {}, [&] { CHECK_EQ(first.wait(), BOBBIN_OK); });
  CHECK_EQ(bobbin_wait_for(pool.handle(), kHour), BOBBIN_OK);
  CHECK_EQ(statuses, std::vector<int>{BOBBIN_DEADLOCK, BOBBIN_OK});
}

}  // namespace

TEST(of_two_tasks_that_each_need_the_others_place_one_fails) {
  simulate([](uint32_t /*seed*/) {
    check_one_fails(
        [](bobbin::pool &pool, const Group &group) { return run(pool, {.group = group.handle}); });
  });
}

TEST(of_two_tasks_that_each_wait_for_the_others_group_one_fails) {
  simulate([](uint32_t /*seed*/) {
    check_one_fails([](bobbin::pool & /*pool*/, const Group &group) { return group.wait(); });
  });
}

// NOLINTBEGIN(misc-const-correctness): it misses the changes that lambdas make
TEST(a_long_wait_that_something_will_end_does_not_fail) {
  simulate([](uint32_t seed) {
    bobbin::pool pool(options(static_cast<int>(1 + (seed % 2))));
    check_wait_succeeds(pool, {.delay = kLong, .key = 1});

    const Group group(pool);
    group.pause();
    const Job kept(pool, {.group = group.handle});
    check_wait_succeeds(pool, {.after = kept.future}, [] {}, [&] { group.unpause(); });

    bobbin::pool other(paused(1));
    const Job foreign(other, {});
    check_wait_succeeds(pool, {.after = foreign.future}, [] {}, [&] { other.unpause(); });

    const Job delayed(pool, {.delay = 100});
    check_wait_succeeds(
        pool, {.after = delayed.future}, [&] { pool.pause(); }, [&] { pool.unpause(); });

    int runs = 0;
    const Job repeat(pool, {.every = kLong}, [&] {
      if (++runs == 3) bobbin_stop_repeating(pool.handle());
    });
    check_wait_succeeds(pool, {.after = repeat.future});
  });
}
// NOLINTEND(misc-const-correctness)

TEST(nor_does_one_for_a_key_that_a_closure_holds) {
  simulate([](uint32_t /*seed*/) {
    struct Script : bobbin::core::LocalExecutor {
      using LocalExecutor::LocalExecutor;
      void wake() final {}
      void on_cancel_requested() final {}
    };
    bobbin::pool pool(options(1));
    Script script(bobbin::c_api::Handle::of(pool.handle()));
    static constexpr bobbin::core::Work kClosure;
    bobbin::core::Task closure;
    closure.work = &kClosure;
    bobbin::core::TaskOptions options;
    options.key = 1;
    bobbin::core::Execution execution;
    bool more = false;
    CHECK_EQ(script.submit(closure, &options), BOBBIN_OK);
    CHECK(script.take(nullptr, Script::kAnySlot, execution, more));
    check_wait_succeeds(pool, {.key = 1}, [] {}, [&] { script.finish(execution, false); });
    script.detach();
  });
}

// If it spins instead, the model runs out of steps.
TEST(a_task_sleeps_while_it_waits_for_work_of_its_own_group) {
  simulate([](uint32_t /*seed*/) {
    bobbin::pool pool(options(2));
    const Group group(pool, 2);
    const Job needed(pool, {.group = group.handle}, let_time_pass);
    until([&] { return needed.runs == 1; });
    check_wait_succeeds(pool, {.after = needed.future}, [] {}, [] {}, {.group = group.handle});
  });
}
