// Fork and join. A fork costs no pool lock, unless a thief has found none as urgent.
//
// A thief that finds nothing lowers the pool's `fork_priority`, and then looks at every slot once
// more. A forker pushes its fork, and then reads `fork_priority`. So one of them sees the other. A
// thread that waits for a task asks only the slots where that is running.
#include "core/pool.h"

namespace bobbin::core {
namespace {

constexpr Work kStolen{
    [](Task &task, const Span & /*span*/) { return static_cast<Stolen &>(task).fork->half(); },
    nullptr, [](const Task &task) { return &static_cast<const Stolen &>(task).fork->parent(); }};

struct Pair : Task {
  std::array<Half, 2> halves;
};

constexpr Work kPair{
    [](Task &task, const Span &span) { return static_cast<Pair &>(task).halves[span.part](); },
    nullptr};

[[gnu::noinline]] Status run_pair(Pool &pool, Half first, Half second) {
  Pair pair;
  pair.work = &kPair;
  pair.range = {0, 2, 2};
  pair.forked = Frame::in(pool) != nullptr;
  pair.halves = {first, second};
  return pool.run(pair);
}

}  // namespace

const Task &Fork::origin(const Task &task) {
  return task.work == &kStolen ? origin(static_cast<const Stolen &>(task).fork->parent()) : task;
}

const Frame &Fork::origin(const Frame &frame) {
  const bool stolen = frame.task && frame.task->work == &kStolen;
  return stolen ? origin(static_cast<const Stolen *>(frame.task)->fork->frame) : frame;
}

Status Pool::run_both(Half first, Half second) {
  const Frame *frame = Frame::innermost();
  if (!frame || &frame->pool != this || !frame->task) return run_pair(*this, first, second);
  if (os::stack_is_low()) return BOBBIN_LIMIT;
  Forks &forks = slot_in(*frame).forks;
  Fork fork(second, *frame);
  const bool asked = forks.push(fork);
  if (asked || fork.priority() > shared_.fork_priority.load(seq_cst))
    offer_fork(fork.priority(), asked);
  const Status status = first();
  const Status other = forks.pop(fork) ? second() : join_fork(fork);
  return status != BOBBIN_OK ? status : other;
}

// A purge may drop it, but it is part of a task that is running. So then this thread runs it.
[[gnu::noinline]] Status Pool::join_fork(Fork &fork) {
  Task &task = *fork.stolen;  // NOLINT(bugprone-unchecked-optional-access): pop() has found it
  {
    const Guard guard(*this);
    block({.goal = Goal::task, .helps = true, .task = &task}, kNever, false);
  }
  return task.claimed() > 0 ? task.failure.load(relaxed) : fork.half();
}

// Wakes those that wait for a task of this thread's. The unlock sees to the idle threads.
[[gnu::noinline]] void Pool::offer_fork(int16_t priority, bool asked) {
  const Guard guard(*this);
  if (priority > shared_.fork_priority.load(relaxed))
    shared_.fork_priority.store(priority, relaxed);
  if (!asked) return;
  for (Watch &watch : waits_.helpers(Goal::task)) {
    const Frame *frame = Frame::innermost();
    while (frame && frame->task != watch.task) frame = frame->outer;
    if (frame) waits_.notify(watch, false);
  }
}

Task &Pool::queue_stolen(Fork &fork) {
  Stolen &task = *fork.stolen;  // NOLINT(bugprone-unchecked-optional-access): steal() has made it
  task.fork = &fork;
  task.work = &kStolen;
  task.priority = fork.priority();
  task.forked = task.batched = true;
  count_in(task);
  queue().push(task, true);
  queue().mark_awaited(task);
  return task;
}

// Queues the most urgent fork, if it would be the next task to start.
void Pool::steal_fork() {
  if (halted() && queue().first_awaited()) return;
  promote();
  const int32_t rival = halted() ? kNoPriority : queue().top();
  for (int32_t top = shared_.fork_priority.load(relaxed); top > rival;) {
    if (Slot *victim = workers_.find_fork(top)) {
      Fork *fork = victim->forks.steal([&](const Fork &one) { return one.priority() >= top; });
      if (!fork) continue;
      queue_stolen(*fork);
      return;
    }
    shared_.fork_priority.store(kNoPriority, seq_cst);
    top = workers_.top_fork_priority();
    if (top != kNoPriority) shared_.fork_priority.store(top, relaxed);
  }
}

// Runs something that a running task has forked, or is helping with. The executions above its own
// in a slot are those that it waits for, so nothing unrelated is taken.
[[gnu::noinline]] bool Pool::help_forks(const Task &task, bool gated) {
  const Slot *own = task.runners > 0 && !task.isolated() ? helper_slot(gated) : nullptr;
  if (!own) return false;
  for (uint32_t i = 0; i < workers_.slot_count(); i++) {
    Slot &slot = workers_[i];
    const Execution *base = &slot == own ? nullptr : slot.executions;
    while (base && base->task != &task) base = base->next;
    if (!base) continue;
    const auto is_above = [&](const Fork &fork) {
      const Execution *execution = slot.executions;
      while (execution != base && execution->task != &fork.parent()) execution = execution->next;
      return execution->task == &fork.parent();
    };
    Fork *fork = slot.forks.steal(is_above, true);
    if (fork) return try_help(&queue_stolen(*fork), kNever, gated);
    for (const Execution *execution = slot.executions; execution != base;
         execution = execution->next) {
      if (execution->task->linked && try_help(execution->task, kNever, gated)) return true;
    }
  }
  return false;
}

}  // namespace bobbin::core
