// Each part of the scheduler's mechanism, by itself.
#include <list>
#include <map>

#include "core/idle_set.h"
#include "core/wait_list.h"
#include "parts.h"

using namespace test;

namespace {

void inject(Injector &injector, Task &task) {
  CHECK(injector.reserve(task.priority) && injector.push(task));
}

Task *take(Injector &injector, Injector::Cursor &cursor) {
  return injector.peek(cursor) ? Injector::claim(cursor) : nullptr;
}

struct Leased : Parts {
  Leased() {
    start(1, 1);
    shared.top_priority = kNoPriority;
    shared.injector.open(Injector::kUnlimited, false);
    workers.grant(lease, workers[0], {});
  }

  Task &submit(int priority = 0, const Work &work = kNative) {
    inject(shared.injector, make(priority, work));
    return tasks.back();
  }

  Lease::Step exchange(Status status = BOBBIN_OK) {
    return lease.exchange(execution, status, false, execution);
  }

  SharedState shared{memory};
  Lease lease{shared, Lease::Holder::thread};
  Execution execution;
};

struct CountedWatch : Watch {
  explicit CountedWatch(WaitTarget what) : Watch{what} {
    notify = [](Watch &watch) { static_cast<CountedWatch &>(watch).notified++; };
  }
  int notified = 0;
};

}  // namespace

TEST(the_injector_gives_tasks_by_priority_and_then_in_order_past_its_buffers) {
  Parts parts;
  Injector injector(parts.memory);
  injector.open(Injector::kUnlimited, false);
  Injector::Cursor cursor;
  std::multimap<int, Task *> sorted;
  std::mt19937 random = seeded();
  for (int step = 0; step < 40'000; step++) {
    if (random() % 10 < (step / 5000 % 2 == 0 ? 8U : 2U)) {
      Task &task = parts.make(static_cast<int>(random() % 3) - 1);
      inject(injector, task);
      sorted.emplace(-task.priority, &task);
    } else {
      CHECK_EQ(take(injector, cursor), sorted.empty() ? nullptr : sorted.begin()->second);
      if (!sorted.empty()) sorted.erase(sorted.begin());
    }
    if (step == 4000) {
      injector.drain([](int16_t priority) { return priority == 0; },
                     [&](Task &task) {
                       CHECK_EQ(&task, sorted.lower_bound(0)->second);
                       sorted.erase(sorted.lower_bound(0));
                     });
    }
    CHECK_EQ(injector.parts(), sorted.size());
    CHECK_EQ(injector.has_above(0), !sorted.empty() && sorted.begin()->first < 0);
  }
}

TEST(the_injector_takes_as_many_tasks_as_it_has_credit_for) {
  Parts parts;
  Injector injector(parts.memory);
  CHECK(injector.reserve(0) && !injector.push(parts.make()));
  injector.open(2, false);
  Task &range = parts.make();
  CHECK(range.split(0, 5, Shape::sized, 1) && !injector.push(range));
  CHECK(injector.push(parts.make()) && injector.push(parts.make()) && !injector.push(parts.make()));
  injector.open(Injector::kUnlimited, true);
  CHECK(injector.push(range) && range.injected_at > 0);
  CHECK_EQ(injector.parts(), 7U);
  injector.shut();
  CHECK(!injector.push(parts.make()));
}

TEST(the_injector_keeps_a_level_for_the_default_priority) {
  Parts parts;
  Injector injector(parts.memory);
  injector.open(Injector::kUnlimited, false);
  for (int16_t priority = 1; priority < 40; priority++) {
    CHECK(injector.reserve(priority));
    CHECK_EQ(injector.push(parts.make(priority)), priority < int{Injector::kMostLevels});
  }
  inject(injector, parts.make(0));
}

TEST(a_busy_submitter_does_not_starve_another) {
  Parts parts;
  Injector injector(parts.memory);
  injector.open(Injector::kUnlimited, false);
  const uint32_t own = shard_of_this_thread();
  const auto submit_many = [&] {
    for (int i = 0; i < 500; i++) {
      parts.make().epoch = shard_of_this_thread() == own ? 1 : 0;
      inject(injector, parts.tasks.back());
    }
  };
  submit_many();
  while (parts.tasks.size() < 1000) {
    std::jthread([&] { shard_of_this_thread() == own ? void() : submit_many(); }).join();
  }
  Injector::Cursor cursor;
  uint32_t of_this_thread = 0;
  for (int i = 0; i < 256; i++) of_this_thread += take(injector, cursor)->epoch;
  CHECK_EQ(of_this_thread, 128U);
}

TEST(the_last_searcher_inherits_the_duty_to_wake) {
  IdleState state;
  CHECK(!state.needs_wake(INT16_MAX) && !state.request_dispatch());
  state.arm(3);
  CHECK(state.needs_wake(4) && !state.needs_wake(3));
  state.start_search();
  CHECK(state.start_spin(1, false) && !state.start_spin(1, true));
  CHECK(!state.needs_wake(4) && state.request_dispatch());
  const IdleState::Duty first = state.stop_search(true);
  CHECK(!first.dispatch && first.wake_above == IdleState::kDisarmed);
  const IdleState::Duty last = state.stop_search();
  CHECK(last.dispatch && last.wake_above == 3);
  state.arm(3);
  state.start_search();
  CHECK(!state.stop_search().dispatch);
}

TEST(a_lease_runs_tasks_until_it_is_revoked_and_then_reports_them) {
  Leased pool;
  const std::array tasks{&pool.submit(), &pool.submit(), &pool.submit(), &pool.submit()};
  CHECK(pool.lease.start(pool.execution));
  CHECK(pool.exchange() == Lease::Step::started);
  CHECK(pool.exchange(BOBBIN_KERNEL) == Lease::Step::started);
  CHECK(tasks[0]->done && tasks[1]->status() == BOBBIN_KERNEL);
  const Lease::Report report = pool.workers.revoke(pool.lease);
  CHECK(report.running == &pool.execution && report.completed == 1 && report.failed == 1);
  CHECK(pool.exchange() == Lease::Step::none);
  CHECK(pool.execution.task == tasks[2] && !tasks[2]->done && pool.workers[0].working);
  CHECK_EQ(pool.shared.injector.parts(), 1U);
  CHECK_EQ(pool.shared.running.now(), 1U);
}

TEST(a_lease_leaves_a_task_that_is_not_the_next_or_not_its_kind) {
  Leased pool;
  pool.submit(5);
  for (Atomic<int32_t> *rival : {&pool.shared.top_priority, &pool.workers[0].top_priority}) {
    *rival = 5;
    CHECK(!pool.lease.start(pool.execution));
    *rival = 4;
  }
  pool.shared.fork_priority = 6;
  CHECK(!pool.lease.start(pool.execution));
  pool.shared.fork_priority = 5;
  CHECK(pool.lease.start(pool.execution));
  pool.submit(5, kIsolated);
  CHECK(pool.exchange() == Lease::Step::none && !pool.execution.task);
  CHECK(!WorkerSet::use_of(pool.workers[0]).native);
  CHECK(!pool.workers.revoke(pool.lease).running && !pool.workers[0].working);
}

TEST(the_ready_queue_moves_a_task_aside_only_when_it_is_in_the_way) {
  Parts parts;
  ReadyQueue &ready = parts.backlog.ready;
  Task &pinned = parts.make({.thread = 1});
  Task &plain = parts.make();
  pinned.extension->slot = 1;
  CHECK(ready.reserve(0, 1));
  ready.push(pinned, false);
  ready.push(plain, false);
  CHECK(ready.front([](uint32_t slot) { return slot == 1; }) == &pinned && !ready.of_slot(1));
  CHECK(ready.front([](uint32_t slot) { return slot == 0; }) == &plain);
  CHECK(ready.of_slot(1)->front() == &pinned && ready.spans() == 2);
  ready.remove(pinned);
  ready.remove(plain);
  CHECK(ready.empty());
}

TEST(the_idle_set_wakes_the_last_sleeper_and_the_lowest_isolate_first) {
  struct Executor : ExternalExecutor {
    void wake() final { woken++; }
    void on_cancel_requested() final {}
    int woken = 0;
  } executor;
  Parts parts;
  parts.start(3, 3);
  IdleState state;
  IdleSet idle(state);
  std::array<IsolateEntry, 3> isolates{{{executor}, {executor}, {executor}}};
  for (const uint32_t i : {1, 0, 2}) {
    idle.add_sleeper(parts.workers[i]);
    CHECK_EQ(parts.workers.attach(isolates[i], i), BOBBIN_OK);
    parts.workers.set_isolated(parts.workers[i], i == 0 ? 1 : 0);
    idle.add(isolates[i]);
  }
  const void *to_wake = nullptr;
  CHECK(idle.unpark_one([](const Slot &slot) { return slot.index != 2; }, to_wake));
  CHECK(parts.workers[0].awake.raised() && !parts.workers[1].awake.raised());
  CHECK(state.any_searching());
  for (const uint32_t i : {1, 2, 0}) {
    CHECK_EQ(idle.first_isolate(), &isolates[i]);
    idle.notify(isolates[i], i != 0);
  }
  CHECK(executor.woken == 3 && idle.notified() == 2);
}

TEST(the_guest_slot_follows_the_threads_and_the_slots_that_isolates_add) {
  struct Executor : ExternalExecutor {
    void wake() final {}
    void on_cancel_requested() final {}
  } executor;
  Parts parts;
  WorkerSet &workers = parts.workers;
  parts.start(2, 2);
  CHECK_EQ(workers.guest_slot()->index, 2U);
  IsolateEntry isolate{.executor = executor, .owns_slot = true};
  CHECK_EQ(workers.attach(isolate, 0), BOBBIN_OK);
  CHECK(isolate.slot->index == 2 && workers.guest_slot()->index == 3);
  workers.detach(isolate);
  workers.shrink(1);
  CHECK(!workers.guest_slot() && !workers.is_trimmed());  // its thread has not left yet
  workers.thread_exits(workers[1], false);
  CHECK(workers.guest_slot()->index == 1 && workers.is_trimmed());
}

TEST(a_snapshot_is_complete_when_its_last_task_has_ended) {
  struct Snapshot {
    CountedWatch watch{{.goal = Goal::snapshot}};
    size_t tasks = 0;  // how many had been made
  };
  Parts parts;
  WaitList waits;
  std::list<Snapshot> snapshots;
  std::vector<size_t> live;
  std::mt19937 random = seeded();
  for (int step = 0; step < 20'000; step++) {
    const uint32_t choice = random() % 10;
    if (choice < 4) {
      live.push_back(parts.tasks.size());
      waits.snapshots.count_in(parts.make());
    } else if (choice < 8 && !live.empty()) {
      const auto ending = live.begin() + static_cast<int64_t>(random() % live.size());
      waits.snapshots.count_out(parts.tasks[*ending]);
      live.erase(ending);
    } else if (choice == 8 && !snapshots.empty() && random() % 2 == 0) {
      const auto given_up = std::next(snapshots.begin(), random() % snapshots.size());
      waits.remove(given_up->watch);
      snapshots.erase(given_up);
    } else {
      snapshots.emplace_back().tasks = parts.tasks.size();
      waits.add(snapshots.back().watch);
    }
    waits.notify_snapshots();
    snapshots.remove_if([&](const Snapshot &one) {
      CHECK_EQ(one.watch.notified, live.empty() || live.front() >= one.tasks ? 1 : 0);
      return one.watch.notified > 0;
    });
    CHECK_EQ(waits.has(Goal::snapshot), !snapshots.empty());
  }
}

TEST(the_wait_list_wakes_helpers_and_leaves_passive_watches) {
  Parts parts;
  WaitList waits;
  Task &task = parts.make();
  CountedWatch passive({.goal = Goal::idle});
  CountedWatch helper({.goal = Goal::idle, .helps = true});
  CountedWatch on_task({.goal = Goal::task, .task = &task});
  for (Watch *watch : {&passive, &helper, &on_task}) waits.add(*watch);
  waits.wake_helpers(Goal::idle);
  waits.notify_end(&parts.make());
  CHECK(helper.notified == 1 && !helper.reached && passive.notified + on_task.notified == 0);
  waits.notify_end(&task);
  waits.notify_all(Goal::idle);
  CHECK(passive.reached && on_task.reached && helper.notified == 1 && !waits.any());
}
