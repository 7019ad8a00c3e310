// Groups: their limits, their shares, and their own controls.
#include <deque>

#include "service.h"

using namespace test;

namespace {

// Checks that no more than `limit` are inside at once.
struct Room {
  void pass() { pass(std::this_thread::yield); }

  void pass(const std::function<void()> &inner) {
    CHECK(++inside <= limit);
    inner();
    inside--;
  }

  int limit;
  std::atomic<int> inside{0};
};

// The order in which one thread starts `each` tasks of each weight's group, as indices.
Steps starts(const bobbin_pool_options &given, const std::vector<double> &weights, int each) {
  bobbin::pool pool(given);
  Trail trail;
  std::deque<int64_t> indices;
  std::deque<Group> groups;
  std::deque<Job> jobs;
  for (const double weight : weights) {
    const int64_t index = indices.emplace_back(std::ssize(indices));
    const Group &group = groups.emplace_back(pool, 0, weight, nullptr, &indices.back());
    for (int i = 0; i < each; i++) {
      jobs.emplace_back(pool, JobOptions{.group = group.handle},
                        [&trail, index] { trail.add(index); });
    }
  }
  pool.unpause();
  settle(pool);
  return trail.steps();
}

bobbin_pool_options by(int policy) {
  return with(paused(1), &bobbin_pool_options::group_policy, policy);
}

int64_t among_first(const Steps &steps, int first, int64_t index) {
  return std::count(steps.begin(), steps.begin() + first, index);
}

}  // namespace

TEST_POOLS(limits_hold_for_every_shape_of_work_and_for_descendants) {
  bobbin::pool pool(options(threads));
  const Group parent(pool, 3);
  const Group narrow(pool, 1, 0, parent.handle);
  const Group wide(pool, 0, 0, parent.handle);
  Room all{3};
  Room one{1};
  std::deque<Job> jobs;
  for (int round = 0; round < 3; round++) {
    for (JobOptions job_options :
         {JobOptions{}, {.parts = 6}, {.parts = -6}, {.key = 1}, {.priority = 2}}) {
      job_options.group = narrow.handle;
      jobs.emplace_back(pool, job_options, [&] { all.pass([&] { one.pass(); }); });
      for (const Group *group : {&parent, &wide}) {
        job_options.group = group->handle;
        jobs.emplace_back(pool, job_options, [&] { all.pass(); });
      }
    }
  }
  CHECK_EQ(parent.wait(), BOBBIN_OK);
  for (const Job &job : jobs) CHECK_EQ(bobbin_future_wait_for(job.future, 0), BOBBIN_OK);
}

TEST_FROM(7, a_limit_is_reached_and_leaves_the_other_threads_free) {
  bobbin::pool pool(threads);
  const Group group(pool, 3);
  const Gate gate(pool, 3, {.parts = 5, .group = group.handle});
  CHECK_EQ(Job(pool, {.priority = -1}).await(), BOBBIN_OK);
  CHECK_EQ(group.counts().running, 3U);
  CHECK_EQ(group.counts().queued, 2U);
  CHECK_EQ(bobbin_group_wait_for(group.handle, 0), BOBBIN_TIMEOUT);
}

TEST(busy_groups_share_by_weight) {
  const Steps steps = starts(by(BOBBIN_GROUPS_FAIR), {3, 1}, 400);
  for (const int first : {40, 400})
    CHECK(std::abs(among_first(steps, first, 1) - (first / 4)) <= 1);
}

TEST_POOLS(busy_groups_share_by_weight_on_any_number_of_threads) {
  bobbin::pool pool(paused(threads));
  const Group heavy(pool, 0, 3);
  const Group light(pool, 0, 1);
  std::atomic<int> started{0};
  const auto body = [&] { ++started == 2000 ? pool.pause() : void(); };
  const Job a(pool, {.parts = 1'000'000, .group = heavy.handle}, body);
  const Job b(pool, {.parts = 1'000'000, .group = light.handle}, body);
  pool.unpause();
  settle(pool);
  CHECK(std::abs(a.runs - (3 * b.runs)) <= a.runs / 10);
}

TEST(a_group_earns_nothing_while_it_is_idle) {
  bobbin::pool pool(options(0));
  const Group busy(pool);
  const Group idle(pool);
  Trail trail;
  CHECK_EQ(Job(pool, {.parts = 100, .group = busy.handle}).wait(), BOBBIN_OK);
  const Job a(pool, {.parts = 20, .group = busy.handle}, [&] { trail.add(0); });
  const Job b(pool, {.parts = 20, .group = idle.handle}, [&] { trail.add(1); });
  pool.wait();
  CHECK(std::abs(among_first(trail.steps(), 20, 1) - 10) <= 1);
}

TEST(each_policy_has_its_order) {
  CHECK_EQ(starts(by(BOBBIN_GROUPS_ROUND_ROBIN), {1, 9, 3}, 2), Steps{0, 1, 2, 0, 1, 2});
  CHECK_EQ(starts(by(BOBBIN_GROUPS_STRICT), {1, 9, 3}, 2), Steps{1, 1, 2, 2, 0, 0});
  const Steps random = starts(by(BOBBIN_GROUPS_RANDOM), {1, 9, 3}, 900);
  for (const int index : {0, 1, 2}) CHECK(std::abs(among_first(random, 900, index) - 300) < 100);
  CHECK(random != starts(by(BOBBIN_GROUPS_ROUND_ROBIN), {1, 9, 3}, 900));
}

TEST(prefer_goes_before_the_policy) {
  int64_t favourite = 2;
  bobbin_pool_options given = by(BOBBIN_GROUPS_STRICT);
  given.user = &favourite;
  given.prefer = [](void *user, void *a, void *b) {
    const auto is_it = [&](void *index) {
      return *static_cast<int64_t *>(index) == *static_cast<int64_t *>(user) ? 1 : 0;
    };
    return is_it(b) - is_it(a);
  };
  CHECK_EQ(starts(given, {3, 9, 1}, 2), Steps{2, 2, 1, 1, 0, 0});
}

TEST(priority_goes_before_any_share) {
  bobbin::pool pool(paused(1));
  const Group heavy(pool, 0, 1000);
  const Group light(pool, 1, 0.001);
  Trail trail;
  std::deque<Job> jobs;
  for (const auto &[priority, group] : std::vector<std::pair<int, bobbin_group *>>{
           {1, heavy.handle}, {4, light.handle}, {2, nullptr}, {3, light.handle}, {5, nullptr}}) {
    jobs.emplace_back(pool, JobOptions{.priority = priority, .group = group},
                      [&trail, step = priority] { trail.add(step); });
  }
  pool.unpause();
  settle(pool);
  CHECK_EQ(trail.steps(), Steps{5, 4, 3, 2, 1});
}

TEST(grouped_and_other_work_take_turns) {
  for (const int count : {0, 1}) {
    bobbin::pool pool(paused(count));
    const Group group(pool, 0, 1000);
    Trail trail;
    const Job grouped(pool, {.parts = 50, .group = group.handle}, [&] { trail.add(0); });
    for (int i = 0; i < 50; i++) pool.detach_task([&] { trail.add(1); });
    pool.unpause();
    settle(pool);
    CHECK(std::abs(among_first(trail.steps(), 40, 1) - 20) <= 2);
  }
}

TEST_POOLS(a_pause_holds_a_group_and_its_descendants_alone) {
  bobbin::pool pool(options(threads));
  const Group parent(pool);
  const Group child(pool, 0, 0, parent.handle);
  const Group other(pool);
  parent.pause();
  const Job own(pool, {.group = parent.handle});
  const Job below(pool, {.parts = 4, .group = child.handle});
  CHECK_EQ(Job(pool, {.priority = -1, .group = other.handle}).wait(), BOBBIN_OK);
  CHECK_EQ(child.wait(), BOBBIN_OK);
  CHECK_EQ(parent.counts().queued, 5U);
  CHECK_EQ(child.counts().queued, 4U);
  CHECK_EQ(child.counts().paused, 1U);
  CHECK_EQ(own.runs + below.runs, 0);
  parent.unpause();
  CHECK_EQ(parent.wait(), BOBBIN_OK);
  CHECK_EQ(own.runs + below.runs, 5);
  CHECK_EQ(parent.counts().queued + parent.counts().running, 0U);
}

TEST_POOLS(a_pause_ends_a_wait_for_members_that_have_needs) {
  bobbin::pool pool(options(threads));
  const Group group(pool);
  const Job slow(pool, {.delay = kHour});
  const Job member(pool, {.after = slow.future, .group = group.handle});
  for (int round = 0; round < 20; round++) {
    group.unpause();
    const std::jthread pauser([&] {
      give_way();
      group.pause();
    });
    CHECK_EQ(group.wait(), BOBBIN_OK);
  }
}

TEST_FROM(1, cancelling_a_group_reaches_its_descendants_alone) {
  bobbin::pool pool(threads);
  const Group parent(pool, 1);
  const Group child(pool, 0, 0, parent.handle);
  const Job running(pool, {.group = child.handle},
                    [&] { until([&] { return pool.cancelled(); }); });
  until([&] { return running.runs == 1; });
  const Job queued(pool, {.parts = 3, .group = parent.handle});
  const Job delayed(pool, {.delay = kHour, .group = child.handle});
  const Job outsider(pool, {});
  CHECK_EQ(parent.cancel_all(), 5U);
  for (const Job *job : {&running, &queued, &delayed}) CHECK_EQ(job->wait(), BOBBIN_CANCELLED);
  CHECK_EQ(outsider.wait(), BOBBIN_OK);
  CHECK_EQ(Job(pool, {.group = child.handle}).wait(), BOBBIN_OK);
}

TEST(a_wait_for_a_group_runs_nothing_else) {
  bobbin::pool pool(options(0));
  const Group group(pool, 1);
  const Group other(pool);
  const Job plain(pool, {.priority = 1});
  const Job foreign(pool, {.priority = 1, .group = other.handle});
  const Job need(pool, {});
  const Job member(pool, {.parts = 3, .after = need.future, .group = group.handle});
  CHECK_EQ(group.wait(), BOBBIN_OK);
  CHECK_EQ(member.runs.load(), 3);
  CHECK_EQ(plain.runs + foreign.runs, 0);
}

TEST_POOLS(a_parent_releases_its_permit_to_the_child_that_it_waits_for) {
  bobbin::pool pool(options(threads));
  const Group group(pool, 1);
  const Group inner(pool, 0, 0, group.handle);
  std::atomic<int> leaves{0};
  const std::function<void(int)> descend = [&](int depth) {
    if (depth == 0) {
      leaves++;
      return;
    }
    const auto below = [&] { descend(depth - 1); };
    CHECK_EQ(Job(pool, {.group = group.handle}, below).wait(), BOBBIN_OK);
    const Job run({.parts = 2, .group = group.handle}, below);
    CHECK_EQ(bobbin_run(pool.handle(), &run.work), BOBBIN_OK);
    const Job need(pool, {.group = group.handle}, below);
    CHECK_EQ(Job(pool, {.after = need.future}).wait(), BOBBIN_OK);
  };
  const Job top(pool, {.group = group.handle}, [&] {
    descend(3);
    const Job member(pool, {.group = inner.handle});
    CHECK_EQ(inner.wait(), BOBBIN_OK);
    CHECK_EQ(member.runs.load(), 1);
  });
  CHECK_EQ(top.wait(), BOBBIN_OK);
  CHECK_EQ(leaves.load(), 64);
  Room one{1};
  CHECK_EQ(Job(pool, {.parts = 20, .group = group.handle}, [&] { one.pass(); }).wait(), BOBBIN_OK);
}

TEST_FROM(1, a_member_that_waits_for_its_thread_yields_its_place_to_a_child) {
  bobbin::pool pool(threads);
  const Group group(pool, 1);
  const JobOptions pinned{.thread = BOBBIN_INDEX(0), .group = group.handle};
  const Job parent(pool, pinned, [&] {
    const Job next(pool, pinned);
    for (int i = 0; i < 3; i++) CHECK_EQ(Job(pool, {.group = group.handle}).wait(), BOBBIN_OK);
    CHECK_EQ(next.runs.load(), 0);
  });
  CHECK_EQ(parent.await(), BOBBIN_OK);
}

TEST_POOLS(a_loop_yields_its_place_to_the_child_of_one_of_its_chunks) {
  bobbin::pool pool(options(threads));
  const Group group(pool, 1);
  const auto chunk = [&] { CHECK_EQ(Job(pool, {.group = group.handle}).wait(), BOBBIN_OK); };
  CHECK_EQ(Job(pool, {.parts = -200, .group = group.handle}, chunk).wait(), BOBBIN_OK);
}

TEST_FROM(2, a_stolen_half_is_part_of_its_member) {
  bobbin::pool pool(threads);
  const Group group(pool, 1);
  std::atomic<int> arrived{0};
  const auto half = [&] {
    meet(arrived, 2);
    CHECK_EQ(group.wait(), BOBBIN_DEADLOCK);
    for (int i = 0; i < 20; i++) CHECK_EQ(Job(pool, {.group = group.handle}).wait(), BOBBIN_OK);
  };
  CHECK_EQ(Job(pool, {.group = group.handle}, [&] { pool.invoke(half, half); }).await(), BOBBIN_OK);
  Room one{1};
  CHECK_EQ(Job(pool, {.parts = 20, .group = group.handle}, [&] { one.pass(); }).wait(), BOBBIN_OK);
}

TEST_POOLS(a_member_of_a_paused_group_finishes_with_its_children) {
  bobbin::pool pool(options(threads));
  const Group group(pool, 1);
  const Job parent(pool, {.group = group.handle}, [&] {
    group.pause();
    CHECK_EQ(Job(pool, {.parts = 3, .group = group.handle}).wait(), BOBBIN_OK);
    const Job need(pool, {.group = group.handle});
    CHECK_EQ(Job(pool, {.after = need.future, .group = group.handle}).wait(), BOBBIN_OK);
  });
  CHECK_EQ(parent.wait(), BOBBIN_OK);
}

TEST_POOLS(a_member_cannot_wait_for_its_own_group) {
  bobbin::pool pool(options(threads));
  const Group parent(pool);
  const Group child(pool, 0, 0, parent.handle);
  const Group other(pool);
  const Job job(pool, {.group = child.handle}, [&] {
    CHECK_EQ(child.wait(), BOBBIN_DEADLOCK);
    CHECK_EQ(parent.wait(), BOBBIN_DEADLOCK);
    const Job foreign(pool, {.group = other.handle});
    CHECK_EQ(other.wait(), BOBBIN_OK);
    CHECK_EQ(foreign.runs.load(), 1);
  });
  CHECK_EQ(job.wait(), BOBBIN_OK);
}

TEST_POOLS(a_close_or_a_release_cancels_what_a_pause_holds_and_frees_all) {
  for (const bool closes : {false, true}) {
    Heap heap;
    {
      auto pool = std::make_unique<bobbin::pool>(heap.on(options(threads)));
      Group held(*pool);
      const Group child(*pool, 0, 0, held.handle);
      Group going(*pool, 1);
      held.pause();
      const Job own(*pool, {.priority = 7, .group = held.handle});
      const Job below(*pool, {.parts = 3, .group = child.handle});
      const Job other(*pool, {.delay = 1, .parts = 3, .group = going.handle});
      going.release();
      closes ? pool.reset() : held.release();
      CHECK_EQ(own.wait(), BOBBIN_CANCELLED);
      CHECK_EQ(below.wait(), BOBBIN_CANCELLED);
      CHECK_EQ(other.wait(), BOBBIN_OK);
      CHECK_EQ(child.wait(), BOBBIN_OK);
    }
    CHECK_EQ(heap.bytes.load(), 0);
  }
}

TEST(bad_groups_are_refused) {
  bobbin::pool pool(1);
  bobbin::pool other(1);
  const Group foreign(other);
  const auto create = [&](bobbin_group *parent, double weight) {
    const bobbin_group_options given{sizeof given, parent, 0, weight, nullptr};
    bobbin_group *made = foreign.handle;
    const int status = bobbin_group_create(pool.handle(), &given, &made);
    CHECK(made == nullptr);
    return status;
  };
  for (const int status :
       {create(foreign.handle, 1), create(nullptr, -1), create(nullptr, 1e7),
        create(nullptr, std::numeric_limits<double>::quiet_NaN()),
        bobbin_group_create(pool.handle(), nullptr, nullptr), bobbin_group_wait(nullptr),
        bobbin_group_wait_for(foreign.handle, -1), bobbin_group_counts(foreign.handle, nullptr),
        Job({.group = foreign.handle}).submit(pool)}) {
    CHECK_EQ(status, BOBBIN_INVALID_ARGUMENT);
  }
  std::deque<Group> nest;
  for (int i = 0; i < 64; i++) nest.emplace_back(pool, 1, 0, i > 0 ? nest.back().handle : nullptr);
  CHECK_EQ(create(nest.back().handle, 1), BOBBIN_LIMIT);
  CHECK_EQ(Job(pool, {.group = nest.back().handle}).wait(), BOBBIN_OK);
}
