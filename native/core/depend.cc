// Dependencies: tasks that are deferred until others have ended.
#include <span>

#include "core/lending.h"
#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

// Names a task that may end, since the pool never frees an extension but only uses it again.
struct Needed {
  TaskExtension *extension = nullptr;
  uint64_t serial = 0;
  bool dependent = false;
  Execution *lender = nullptr;

  bool live() const { return extension->serial == serial; }
};

// Chains, by `found`, all that the task depends on. Returns how many there are.
size_t find_needs(TaskExtension &root) {
  size_t count = 0;
  TaskExtension *last = root.found = &root;
  for (TaskExtension *extension = &root;; extension = extension->found) {
    for (const Edge *edge = extension->needs; edge; edge = edge->next_need) {
      if (!edge->from || edge->from->found) continue;
      last = last->found = edge->from;
      last->found = &root;
      count++;
    }
    if (extension == last) return count;
  }
}

}  // namespace

Status Pool::depend(Task &task, Pool &other, Task &needed, LocalExecutor *executor) {
  Edge *edge = nullptr;
  {
    const Guard guard(*this);
    TaskExtension *extension = task.extension;
    if (!extension || extension->holds == 0) return BOBBIN_OK;  // it has been cancelled
    edge = spare_edges_ ? std::exchange(spare_edges_, spare_edges_->next) : memory_.make<Edge>();
    if (!edge) return BOBBIN_LIMIT;
    *edge = {
        .pool = this, .to = extension, .next_need = extension->needs, .link = &extension->needs};
    if (extension->needs) extension->needs->link = &edge->next_need;
    extension->needs = edge;
    extension->holds--;
  }
  Status status = BOBBIN_LIMIT;
  {
    const Guard guard(other);
    other.collect();
    if (needed.done.load(relaxed)) {
      status = needed.status() == BOBBIN_OK ? BOBBIN_OK : BOBBIN_DEPENDENCY;
    } else if (TaskExtension *from = other.extension_of(other.backlog_of(executor), needed)) {
      edge->next = std::exchange(from->dependents, edge);
      if (&other == this) edge->from = from;
      // Whoever waits for its group, or behind it in its key, has a new task to help with.
      if (edge->from && (is_grouped(task) || task.choosy)) wake_waiters(nullptr);
      retain_pool();
      return BOBBIN_OK;
    }
  }
  const Guard guard(*this);
  TaskExtension *extension = recycle(*edge);
  if (extension && status == BOBBIN_OK) stop_waiting(*extension);
  if (extension && status != BOBBIN_OK) extension->holds++;
  return status;
}

void Pool::open(Task &task, Status status) {
  Guard guard(*this);
  TaskExtension *extension = task.extension;
  if (!extension || extension->holds == 0) return;
  extension->holds--;
  if (status == BOBBIN_OK) {
    stop_waiting(*extension);
  } else {
    cancel(guard, *extension->backlog, task, status);
  }
}

// Returns the dependent, unless that has ended.
TaskExtension *Pool::recycle(Edge &edge) {
  if (edge.to) {
    *edge.link = edge.next_need;
    if (edge.next_need) edge.next_need->link = edge.link;
  }
  edge.next = std::exchange(spare_edges_, &edge);
  return edge.to;
}

// The task has ended. The list of its dependents is reversed, so they are queued as they came.
void Pool::cut_edges(TaskExtension &extension) {
  for (Edge *edge = extension.needs; edge; edge = edge->next_need) edge->to = nullptr;
  if (extension.needs) wake_waiters(nullptr);  // they may be waiting for what it needed
  while (Edge *edge = extension.dependents) {
    extension.dependents = std::exchange(edge->next, fallen_);
    if (edge->from) edge->from = nullptr;  // another pool may be reading it, if it is null
    edge->failed = extension.task->status() != BOBBIN_OK;
    fallen_ = edge;
  }
}

// A failure runs down a chain of any length, so the edges that one arrival lets fall join the
// outermost call's list.
void Pool::deliver(Edge *edges) {
  static thread_local Edge **pending = nullptr;
  if (pending) {
    Edge *last = edges;
    while (last->next) last = last->next;
    last->next = std::exchange(*pending, edges);
    return;
  }
  pending = &edges;
  while (Edge *edge = edges) {
    edges = edge->next;
    Pool &pool = *edge->pool;
    {
      Guard guard(pool);
      const bool failed = edge->failed;
      TaskExtension *extension = pool.recycle(*edge);
      if (extension && failed) {
        pool.cancel(guard, *extension->backlog, *extension->task, BOBBIN_DEPENDENCY);
        pool.wake_waiters(nullptr);  // they may be waiting for what it needed in its turn
      }
      if (extension && !failed) pool.stop_waiting(*extension);
    }
    pool.release_pool();
  }
  pending = nullptr;
}

// The task, or the first of its key, if that is waiting for work of this pool.
TaskExtension *Pool::next_dependent(Task &task) const {
  TaskExtension *extension = first_of_key(task).extension;
  return extension && has_needs_here(*extension) ? extension : nullptr;
}

// Helps with all that the task depends on in this pool, until none of it is left. A task is
// submitted after those that it needs, so in that order the first is never waiting for a later one.
Status Pool::await_needs(Guard &guard, TaskExtension &extension, const Sake &sake) {
  if (os::stack_is_low())
    return BOBBIN_LIMIT;  // it comes here again for each key that is in the way
  const Needed root{&extension, extension.serial};
  const size_t count = find_needs(extension);
  auto *all = count > 0 ? memory_.make<Needed>(count) : nullptr;
  TaskExtension *next = std::exchange(extension.found, nullptr);
  for (size_t i = 0; i < count; i++) {
    if (all) all[i] = {next, next->serial, next->needs != nullptr};
    next = std::exchange(next->found, nullptr);
  }
  if (!all) return count > 0 ? BOBBIN_LIMIT : BOBBIN_OK;
  std::span left(all, count);
  std::ranges::sort(left, {},
                    [](const Needed &one) { return std::pair(one.dependent, one.serial); });

  // A place stays lent to the end. Each change wakes the helpers, which would then never sleep.
  const auto helped = [&](Needed &one) {
    if (!one.live()) return false;
    take_back(std::exchange(one.lender, lend(keys_.first(*one.extension).group)));
    return help(guard, one.extension->task, 0);
  };
  Status status = BOBBIN_OK;
  for (guard.flush(); !left.empty() && root.live() && status == BOBBIN_OK; guard.flush()) {
    if (sake.reached()) break;
    if (!left[0].live()) {
      left = left.subspan(1);
    } else if (std::ranges::none_of(left.first(std::min(left.size(), kLookAhead)), helped)) {
      const Aim first{.goal = Goal::task, .helps = true, .task = left[0].extension->task};
      status = sleep(guard, first, kNever, true, &sake).value_or(BOBBIN_OK);
    }
  }
  for (const Needed &one : std::span(all, count)) take_back(one.lender);
  memory_.destroy(all, count);
  return status;
}

}  // namespace bobbin::core
