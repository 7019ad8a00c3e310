// The core's side of isolated work, with plain threads standing in for isolates.
#include <algorithm>
#include <condition_variable>
#include <deque>
#include <functional>
#include <random>

#include "core/frame.h"
#include "core/isolate.h"
#include "harness.h"

using namespace test;
using namespace bobbin::core;
using Ask = Isolate::Ask;

namespace {

enum class Kind : uint8_t { native, isolated };

// Calls `body` for each index, in parts of one unless `how` says otherwise.
struct Job : Task {
  Job(Kind kind, int64_t first, int64_t end, std::function<void(int64_t)> to_run, int level = 0,
      Shape how = Shape::sized, uint64_t count = 1)
      : body(std::move(to_run)) {
    static constexpr Work kNative{.run = run};
    static constexpr Work kIsolated;
    work = kind == Kind::native ? &kNative : &kIsolated;
    priority = static_cast<int16_t>(level);
    CHECK(split(first, end, how, count));
  }

  static Status run(Task &task, const Span &span) {
    for (int64_t i = span.begin; i < span.end; i++) static_cast<Job &>(task).body(i);
    return BOBBIN_OK;
  }

  std::function<void(int64_t)> body;
};

struct OpenPool : Pool {
  explicit OpenPool(int threads, uint32_t concurrency = 1) : Pool(Memory(bobbin_allocator{})) {
    Options given;
    given.size.min = given.size.max = threads;
    given.concurrency = concurrency;
    CHECK_EQ(start(given), BOBBIN_OK);
    wait(Goal::ready);
    set_held(false);
  }

  ~OpenPool() {
    set_held(true);
    wait(Goal::quiet);
    retire(true);
    join();
  }

  void add(Job &job) { CHECK_EQ(submit(job), BOBBIN_OK); }

  // A wait with a deadline does not help.
  void await(Job &job) { CHECK_EQ(wait(job, kNever - 1), BOBBIN_OK); }
};

// An isolate that a test steps by hand.
class ManualIsolate : public Isolate {
 public:
  using Isolate::Isolate;

  void wake() final {
    const std::lock_guard guard(mutex_);
    woken_ = true;
    changed_.notify_one();
  }

  void on_cancel_requested() final {}

  // The execution that has started, or null.
  Execution *trade(Execution *done, uint32_t load, Ask ask) {
    if (!done) executions_.emplace_back();
    Execution &next = done ? *done : executions_.back();
    if (exchange(done, BOBBIN_OK, load, ask, next)) return &next;
    if (&next == &executions_.back()) executions_.pop_back();
    return nullptr;
  }

  void await_wake() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return woken_; });
    woken_ = false;
  }

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  bool woken_ = false;
  std::deque<Execution> executions_;
};

// An isolate on a thread of its own, which sleeps until it is woken.
class StandIn {
 public:
  StandIn(Pool &pool, int32_t slot, Ask ask)
      : isolate_(pool), index_(isolate_.attach(slot)), thread_([this, ask] { serve(ask); }) {
    CHECK(index_ >= 0);
  }

  ~StandIn() {
    stopping_ = true;
    isolate_.wake();
    thread_.join();
  }

  int32_t index() const { return index_; }

 private:
  void serve(Ask ask) {
    for (Execution *execution = nullptr; execution || !stopping_;) {
      execution = isolate_.trade(execution, 0, ask);
      if (execution) {
        CHECK(execution->task->isolated());
        Job::run(*execution->task, execution->span);
      } else {
        isolate_.await_wake();
      }
    }
    isolate_.detach();
  }

  ManualIsolate isolate_;
  const int32_t index_;
  std::atomic<bool> stopping_{false};
  std::thread thread_;
};

// A pool with an isolate in each thread's slot.
struct PoolWithIsolates : OpenPool {
  explicit PoolWithIsolates(int threads, Ask ask = Ask::task) : OpenPool(threads) {
    for (int slot = 0; slot < threads; slot++) isolates.emplace_back(*this, slot, ask);
  }

  std::deque<StandIn> isolates;
};

Kind kind_of(uint64_t number) { return number % 2 == 0 ? Kind::native : Kind::isolated; }

void nothing(int64_t /*index*/) {}

}  // namespace

TEST_FROM(1, each_isolated_span_runs_once) {
  PoolWithIsolates pool(threads);
  for (const Shape shape : {Shape::blocks, Shape::sized, Shape::balanced}) {
    for (const int length : {1, 13, 5000}) {
      std::vector<int> seen(length);
      Job job(Kind::isolated, -5, length - 5, [&](int64_t i) { seen.at(i + 5)++; }, 0, shape, 7);
      pool.add(job);
      pool.await(job);
      CHECK_EQ(std::ranges::count(seen, 1), length);
      CHECK_EQ(pool.counts().queued + pool.counts().running, 0U);
    }
  }
}

TEST(both_kinds_start_by_priority_and_then_in_order) {
  PoolWithIsolates pool(1);
  std::mt19937 random(threads);
  Steps trail;  // unguarded, since the slot passes from one to the other under the pool lock
  std::deque<Job> jobs;
  std::vector<std::pair<int, int64_t>> wanted;
  pool.set_paused(true);
  for (int64_t id = 0; id < 2000; id += 2) {
    const int priority = static_cast<int>(random() % 5) - 2;
    const auto note = [&](int64_t i) { trail.push_back(i); };
    pool.add(jobs.emplace_back(kind_of(random()), id, id + 2, note, priority));
    wanted.emplace_back(-priority, id);
    wanted.emplace_back(-priority, id + 1);
  }
  pool.set_paused(false);
  for (Job &job : jobs) pool.await(job);
  std::ranges::sort(wanted);
  Steps ids;
  for (const auto &[priority, id] : wanted) ids.push_back(id);
  CHECK_EQ(trail, ids);
}

TEST_FROM(1, both_kinds_together_fill_the_slots_and_no_more) {
  PoolWithIsolates pool(threads);
  Countdown full(threads);
  std::atomic<int> running{0};
  const auto body = [&](int64_t i) {
    CHECK(++running <= threads);
    if (i < threads) full.arrive_and_wait();
    std::this_thread::yield();
    running--;
  };
  std::deque<Job> jobs;
  for (int i = 0; i < 1000; i++) pool.add(jobs.emplace_back(kind_of(i), i, i + 1, body));
  for (Job &job : jobs) pool.await(job);
}

TEST(a_thread_and_its_isolate_take_turns_in_their_slot) {
  OpenPool pool(1);
  ManualIsolate isolate(pool);
  CHECK_EQ(isolate.attach(0), 0);
  Countdown running(1);
  Countdown release(1);
  Job first(Kind::isolated, 0, 1, nothing);
  Job native(Kind::native, 0, 1, [&](int64_t) {
    running.count_down();
    release.wait();
  });
  Job last(Kind::isolated, 0, 1, nothing);
  for (Job *job : {&first, &native, &last}) pool.add(*job);

  Execution *execution = isolate.trade(nullptr, 0, Ask::task);
  CHECK(execution->task == &first);
  CHECK_EQ(pool.wait(native, bobbin::os::now() + 5'000'000), BOBBIN_TIMEOUT);
  CHECK_EQ(pool.counts().queued, 2U);
  CHECK(!isolate.trade(execution, 0, Ask::task));
  running.wait();
  CHECK(!isolate.trade(nullptr, 0, Ask::task));
  release.count_down();
  isolate.await_wake();
  execution = isolate.trade(nullptr, 0, Ask::task);
  CHECK(execution->task == &last);
  isolate.trade(execution, 0, Ask::nothing);
  isolate.detach();
}

// Polling for the end lets the next task arrive just as the isolate that ran the last goes to wait.
TEST_FROM(1, no_task_is_stranded_as_isolates_go_to_wait) {
  for (const Ask ask : {Ask::task, Ask::spin}) {
    PoolWithIsolates pool(threads, ask);
    std::mt19937 random(threads);
    int ran = 0;
    for (int round = 0; round < 3000; round++) {
      Job job(kind_of(round % 3 == 0 ? random() : 1), 0, 1, [&](int64_t) { ran++; }, round % 5 / 4);
      pool.add(job);
      for (int polls = round % 2 * 2000; polls > 0 && !job.done.load(acquire);) polls--;
      pool.await(job);
    }
    CHECK_EQ(ran, 3000);
  }
}

// The first task sets the alarm, which must not count against the isolate that is woken for the
// next.
TEST(an_isolate_that_is_woken_has_ten_milliseconds_before_another_is) {
  OpenPool pool(2);
  ManualIsolate first(pool);
  ManualIsolate second(pool);
  CHECK(first.attach(0) == 0 && second.attach(1) == 1);
  CHECK(!first.trade(nullptr, 0, Ask::task) && !second.trade(nullptr, 0, Ask::task));
  Job prompt(Kind::isolated, 0, 1, nothing);
  pool.add(prompt);
  CHECK(!first.trade(first.trade(nullptr, 0, Ask::task), 0, Ask::task));
  second.wake();  // on a busy machine it has been woken already, so either way that is cleared
  second.await_wake();
  CHECK(!second.trade(nullptr, 0, Ask::task));
  spin_until(4'000'000, [] { return false; });

  Job neglected(Kind::isolated, 0, 1, nothing);
  const Nanos added = bobbin::os::now();
  pool.add(neglected);
  second.await_wake();
  CHECK(bobbin::os::now() - added >= 10'000'000);
  CHECK(!second.trade(second.trade(nullptr, 0, Ask::task), 0, Ask::nothing));
  CHECK(neglected.done.load(acquire));
  first.detach();
  second.detach();
}

TEST_POOLS(an_isolate_can_add_a_slot_where_it_runs_both_kinds) {
  PoolWithIsolates pool(threads);
  {
    const StandIn extra(pool, Isolate::kOwnSlot, Ask::task);
    CHECK_EQ(extra.index(), threads);
    CHECK_EQ(pool.counts().threads, threads + 1U);
    std::vector<int> slots(threads + 1);
    for (const Kind kind : {Kind::native, Kind::isolated}) {
      Countdown everyone(threads + 1);
      Job job(kind, 0, threads + 1, [&](int64_t) {
        if (kind == Kind::native) slots.at(Frame::in(pool)->slot)++;
        everyone.arrive_and_wait();
      });
      pool.add(job);
      pool.await(job);
    }
    CHECK_EQ(slots, std::vector<int>(threads + 1, 1));
  }
  CHECK_EQ(pool.counts().threads, uint32_t(threads));
}

TEST(a_detached_isolate_frees_its_slot_and_its_runs_run_until_they_are_finished) {
  OpenPool pool(1, 2);
  ManualIsolate lost(pool);
  CHECK_EQ(lost.attach(0), 0);
  CHECK_EQ(ManualIsolate(pool).attach(0), -BOBBIN_INVALID_ARGUMENT);
  Trail trail;
  Job job(Kind::isolated, 0, 4, [&](int64_t i) { trail.add(i); });
  pool.add(job);
  Execution *first = lost.trade(nullptr, 0, Ask::task);
  Execution *second = lost.trade(nullptr, 1, Ask::task);
  CHECK(first && second && !lost.trade(nullptr, 2, Ask::task));
  lost.detach();
  CHECK(pool.counts().running == 2 && pool.counts().queued == 2);

  Job urgent(Kind::native, 0, 1, nothing, 1);
  pool.add(urgent);
  pool.await(urgent);
  std::jthread([&] { CHECK(!lost.trade(first, 0, Ask::task)); }).join();
  const StandIn replacement(pool, 0, Ask::task);
  Job behind(Kind::isolated, 0, 1, nothing);
  pool.add(behind);
  pool.await(behind);
  CHECK_EQ(trail.steps(), Steps{2, 3});
  CHECK(pool.counts().running == 1 && !job.done.load(acquire));
  lost.trade(second, 0, Ask::nothing);
  CHECK(pool.counts().running == 0 && job.done.load(acquire));
}

TEST(a_yielded_slot_takes_its_pinned_child_before_a_more_urgent_task) {
  OpenPool pool(1);
  ManualIsolate isolate(pool);
  CHECK_EQ(isolate.attach(0), 0);
  Job parent(Kind::isolated, 0, 1, {});
  Job child(Kind::isolated, 0, 1, {});
  Job urgent(Kind::isolated, 0, 1, {}, 5);
  pool.add(parent);
  Execution *waiting = isolate.trade(nullptr, 0, Ask::task);
  const TaskOptions pinned{.thread = 0};
  CHECK_EQ(pool.submit(child, &pinned), BOBBIN_OK);
  pool.boost(child, 0);
  pool.add(urgent);
  Execution *next = isolate.trade(nullptr, 0, Ask::task);
  CHECK_EQ(next->task, &child);
  CHECK_EQ(isolate.trade(next, 0, Ask::task)->task, &urgent);
  isolate.trade(next, 0, Ask::nothing);
  isolate.trade(waiting, 0, Ask::nothing);
  isolate.detach();
}

TEST(a_task_is_withdrawn_only_if_none_of_it_has_started) {
  OpenPool pool(1);
  Countdown begun(1);
  Countdown may_end(1);
  Job running(Kind::native, 0, 2, [&](int64_t index) {
    if (index > 0) return;
    begun.count_down();
    may_end.wait();
  });
  Job queued(Kind::native, 0, 1, [](int64_t) { CHECK(false); });
  pool.add(running);
  pool.add(queued);
  begun.wait();
  CHECK(!pool.withdraw(running));
  CHECK(pool.withdraw(queued));
  may_end.count_down();
  pool.await(running);
  CHECK_EQ(running.status(), BOBBIN_OK);
  CHECK_EQ(queued.status(), BOBBIN_CANCELLED);
}
