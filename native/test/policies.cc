// Each of the scheduler's policies, by itself. The timers' heap is in structures.cc.
#include <map>

#include "core/policy/admission.h"
#include "core/policy/deadlock_detector.h"
#include "core/policy/dependencies.h"
#include "core/policy/group_scheduler.h"
#include "core/policy/metrics.h"
#include "core/policy/scaler.h"
#include "parts.h"

using namespace test;

namespace {

struct Policies : Parts {
  ~Policies() {
    if (const auto thread = timers.stop()) bobbin::os::join_thread(*thread);
  }

  Nanos first_alarm() {
    Nanos when = 0;
    timers.prepare_to_sleep(when);
    return when;
  }

  void submit(Group &group, int priority = 0) {
    Task &task = make({.group = &group}, priority);
    CHECK(backlog.groups.reserve(task));
    groups.join(*task.extension);
    backlog.push(task, false);
  }

  // Starts the groups' next task, as the pool would.
  Task *start_next() {
    groups.choose();
    Task *task = backlog.ready.common.front();
    if (!task) return nullptr;
    backlog.remove(*task);
    groups.span_started(*task->extension);
    return task;
  }

  Group *end(Task &task) {
    task.extension->group->add_permits(-1);
    groups.leave(*task.extension);
    return task.extension->group;
  }

  WaitList waits;
  Timers timers{[](void *) -> void * { return nullptr; }, nullptr};
  KeyedQueues keys{memory};
  Router router{workers};
  Admission admission{options, workers, backlog, keys, router};
  GroupScheduler groups{memory, backlog, waits};
};

}  // namespace

TEST(admission_does_not_count_a_task_that_a_free_slot_will_take) {
  Policies pool;
  pool.options.max_queued = 1;
  pool.start(2, 2);
  pool.workers[0].working = true;
  const TaskOptions delayed{.delay = 1};
  const auto has_room = [&](const TaskOptions *given, bool paused) {
    return pool.admission.has_room(pool.backlog, pool.make(), given, paused);
  };
  CHECK(pool.admission.headroom(0) == 1 && pool.admission.headroom(1) == 0);
  pool.backlog.push(pool.make(), false);
  CHECK(has_room(&delayed, false) && !has_room(nullptr, true));
  pool.backlog.push(pool.make(), false);
  CHECK(!has_room(nullptr, false));
  pool.workers[0].working = false;
  CHECK(has_room(nullptr, false));
}

TEST(a_sealed_pool_admits_only_the_rest_of_its_own_work) {
  Policies pool;
  pool.admission.sealed = true;
  CHECK(pool.admission.refusal() == BOBBIN_CLOSED && pool.admission.refusal(true) == BOBBIN_OK);
  pool.admission.finished = true;
  CHECK_EQ(pool.admission.refusal(true), BOBBIN_CLOSED);
}

TEST(keyed_queues_match_a_map_of_queues) {
  Policies pool;
  std::map<uint64_t, std::deque<Task *>> queues;
  std::mt19937 random = seeded();
  for (int step = 0; step < 20'000; step++) {
    const uint64_t key = random() % 300;
    std::deque<Task *> &queue = queues[key];
    if (queue.empty() || random() % 2 == 0) {
      CHECK(pool.keys.reserve());
      pool.keys.join(*queue.emplace_back(&pool.make({.key = key}))->extension);
    } else {
      const auto at = static_cast<int64_t>(random() % queue.size());
      const TaskExtension *freed = pool.keys.leave(*queue[at]->extension);
      queue.erase(queue.begin() + at);
      CHECK(freed == (at == 0 && !queue.empty() ? queue[0]->extension : nullptr));
    }
    CHECK_EQ(pool.keys.has(key), !queue.empty());
    if (!queue.empty()) CHECK_EQ(&pool.keys.first(*queue.back()), queue.front());
  }
}

TEST(the_router_gives_a_key_a_slot_that_exists_and_a_thread_one_that_can) {
  Policies pool;
  pool.start(2, 4);
  TaskExtension &keyed = *pool.make({.key = 7}).extension;
  CHECK(pool.router.route(keyed) && keyed.slot == 1);
  CHECK(pool.router.route(*pool.make({.thread = 3}).extension));
  CHECK(!pool.router.route(*pool.make({.thread = 4}).extension));
  CHECK_EQ(pool.router.slots_needed(), 4U);
}

TEST(dependencies_are_released_in_the_order_that_they_were_made) {
  Policies pool;
  Dependencies dependencies(pool.memory);
  std::array<TaskExtension *, 4> all{};
  for (TaskExtension *&extension : all) extension = pool.make(TaskOptions{}).extension;
  for (const auto &[needed, dependent] : {std::pair{0, 2}, {0, 1}, {1, 3}})
    Dependencies::add_dependent(*all[needed], *dependencies.add_need(*all[dependent], {}), true);
  const NeededTasks needs(pool.memory, *all[3]);
  CHECK(needs.entries().size() == 2 && needs.entries()[0].extension == all[0]);
  const auto arrivals = [&](int ended) {
    dependencies.release(*all[ended]);
    Steps serials;
    for (Edge &edge : Chain(dependencies.take_released()))
      serials.push_back(static_cast<int64_t>(dependencies.remove(edge)->serial) - 1);
    return serials;
  };
  CHECK_EQ(arrivals(0), Steps{2, 1});
  CHECK(!Dependencies::has_needs_here(*all[1]) && Dependencies::has_needs_here(*all[3]));
  CHECK_EQ(arrivals(1), Steps{3});
}

TEST(the_group_scheduler_starts_the_most_urgent_task_that_limits_and_pauses_allow) {
  Policies pool;
  std::mt19937 random = seeded();
  std::vector<Group *> groups;
  groups.reserve(30);
  for (size_t i = 0; i < 30; i++) {
    groups.push_back(pool.groups.make({.parent = i < 5 ? nullptr : groups[random() % i],
                                       .limit = random() % 2 ? 1 + (random() % 3) : UINT64_MAX}));
  }
  std::vector<Task *> running;
  const auto may_start = [&](const Group *group) {
    for (; group && !group->paused(); group = group->parent) {
      const auto is_in = [&](Task *task) { return task->extension->group->within(*group); };
      if (static_cast<uint64_t>(std::ranges::count_if(running, is_in)) >= group->limit) break;
    }
    return group == nullptr;
  };
  for (int step = 0; step < 4000 || !pool.backlog.ready.empty() || !running.empty(); step++) {
    Group &group = *groups[random() % groups.size()];
    const uint32_t choice = random() % 20;
    if (choice == 0 || step >= 4000) pool.groups.set_paused(group, step < 4000 && !group.paused());
    if (choice < 6 && step < 4000) pool.submit(group, static_cast<int>(random() % 50));
    if (choice >= 13 && !running.empty()) {
      std::swap(running[random() % running.size()], running.back());
      pool.end(*running.back());
      running.pop_back();
    } else if (choice >= 6) {
      int32_t best = kNoPriority;
      pool.backlog.each([&](const Task &task) {
        if (may_start(task.extension->group)) best = std::max(best, task.rank());
      });
      Task *task = pool.start_next();
      CHECK_EQ(task ? task->rank() : kNoPriority, best);
      CHECK(!task || may_start(task->extension->group));
      if (task) running.push_back(task);
    }
  }
  for (Group *group : groups) pool.groups.release(*group);
  CHECK(!pool.groups.first_root());
}

TEST(groups_start_tasks_by_their_weights_or_equally_at_random) {
  for (const int rule : {BOBBIN_GROUPS_FAIR, BOBBIN_GROUPS_RANDOM}) {
    Policies pool;
    pool.groups.set_policy({.rule = rule});
    std::map<Group *, int> starts;
    for (const double weight : {1, 2, 3, 4}) starts[pool.groups.make({.weight = weight})] = 0;
    for (const auto &[group, count] : starts) pool.submit(*group), pool.submit(*group);
    for (int i = 0; i < 10'000; i++) {
      Group *group = pool.end(*pool.start_next());
      starts[group]++;
      pool.submit(*group);
    }
    while (Task *task = pool.start_next()) pool.end(*task);
    for (const auto &[group, count] : starts) {
      const bool fair = rule == BOBBIN_GROUPS_FAIR;
      CHECK(std::abs(count - (fair ? 1000 * group->weight : 2500)) <= (fair ? 1 : 200));
      pool.groups.release(*group);
    }
  }
}

TEST(the_scaler_keeps_threads_for_four_ticks_after_they_were_needed) {
  Policies pool;
  Scaler scaler(pool.options, pool.workers, pool.router, pool.timers);
  pool.start(3, 8);
  pool.workers.size.min = 1;
  pool.workers[0].working = true;
  CHECK_EQ(scaler.demand(2, 0), 3U);
  for (const uint32_t kept : {3, 3, 3, 3, 3, 1}) CHECK_EQ(scaler.tick(0), kept);
  CHECK_EQ(scaler.tick(2), 2U);
  CHECK_EQ(scaler.demand(100, 0), 8U);
  scaler.thread_refused();
  CHECK(scaler.demand(100, 0) == 0 && pool.first_alarm() != kNever);
}

TEST(metrics_count_by_priority_and_include_parts_claimed_without_the_lock) {
  Policies pool;
  pool.start(1, 1);
  Metrics metrics(pool.memory, pool.workers);
  CHECK(metrics.reserve(-300));
  metrics.add_queued(-300, 10);
  metrics.add_queued(0, 1);
  metrics.note_peak(5);
  pool.workers[0].claims_priority = -300;
  pool.workers[0].claims = 4;
  for (int round = 0; round < 2; round++, metrics.add_claims(pool.workers[0])) {
    Steps seen;
    metrics.each_priority([&](int16_t priority, uint64_t parts) {
      seen.insert(seen.end(), {priority, static_cast<int64_t>(parts)});
    });
    CHECK_EQ(seen, Steps{0, 1, -300, 6});
    const bobbin_stats stats = metrics.stats();
    CHECK(stats.queued == 7 && stats.completed == 4 && stats.peak_queued == 16);
  }
}

TEST(the_deadlock_detector_fails_a_wait_only_when_nothing_else_can_end_it) {
  Policies pool;
  pool.start(2, 2);
  DeadlockDetector detector(pool.workers, pool.backlog, pool.keys, pool.waits, pool.timers);
  Task &needed = pool.make({.holds = 1});
  pool.backlog.defer(needed);
  Watch watch{{.goal = Goal::task, .task = &needed}, [](Watch &) {}};
  watch.may_fail = true;
  pool.waits.add(watch);
  pool.workers[0].working = pool.workers[1].working = true;
  detector.set_blocked(pool.workers[0], &watch);
  detector.suspect();
  CHECK_EQ(pool.first_alarm(), kNever);  // the other thread is running
  pool.workers[1].working = false;
  detector.suspect();
  CHECK(pool.first_alarm() != kNever);
  detector.resolve();
  CHECK(!watch.stalled);  // its submitter may yet open the hold
  needed.extension->holds = 0;
  detector.resolve();
  CHECK(watch.stalled && !watch.link);
}

TEST(a_timeout_stands_still_while_any_execution_loads_up_to_a_limit) {
  constexpr Nanos kMinute = 60'000'000'000;
  Policies pool;
  TaskExtension &extension = *pool.make({.timeout = kMinute}).extension;
  const auto is_due_in = [&](Nanos time, Nanos since) {
    return pool.first_alarm() > since + time - (kMinute / 2) &&
           pool.first_alarm() <= bobbin::os::now() + time;
  };
  const Nanos began = bobbin::os::now();
  pool.timers.start_running(extension);
  pool.timers.start_loading(extension, 10 * kMinute);
  pool.timers.start_loading(extension, 10 * kMinute);
  pool.timers.stop_loading(extension);
  CHECK(is_due_in(10 * kMinute, began));
  pool.timers.stop_loading(extension);
  CHECK(is_due_in(kMinute, began));
  pool.timers.start_loading(extension, 1);  // a limit never shortens the timeout
  CHECK(is_due_in(kMinute, began));
  pool.timers.clear(extension);  // as when it has expired
  pool.timers.stop_loading(extension);
  CHECK(!pool.timers.has_alarms());
}
