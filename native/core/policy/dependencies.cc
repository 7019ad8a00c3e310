#include "core/policy/dependencies.h"

namespace bobbin::core {
namespace {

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

bool has_need(const TaskExtension &extension, bool here) {
  const Edge *edge = extension.needs;
  while (edge && (edge->from != nullptr) != here) edge = edge->next_need;
  return edge != nullptr;
}

}  // namespace

Dependencies::~Dependencies() {
  while (spares_) memory_.destroy(std::exchange(spares_, spares_->next));
}

Edge *Dependencies::add_need(TaskExtension &dependent, Pool *pool) {
  Edge *edge = spares_ ? std::exchange(spares_, spares_->next) : memory_.make<Edge>();
  if (!edge) return nullptr;
  *edge = {.pool = pool, .to = &dependent, .next_need = dependent.needs, .link = &dependent.needs};
  if (dependent.needs) dependent.needs->link = &edge->next_need;
  return dependent.needs = edge;
}

void Dependencies::add_dependent(TaskExtension &needed, Edge &edge, bool same_pool) {
  edge.next = std::exchange(needed.dependents, &edge);
  if (same_pool) edge.from = &needed;
}

TaskExtension *Dependencies::remove(Edge &edge) {
  if (edge.to) {
    *edge.link = edge.next_need;
    if (edge.next_need) edge.next_need->link = edge.link;
  }
  edge.next = std::exchange(spares_, &edge);
  return edge.to;
}

// The list of its dependents is reversed, so they are queued in the order that they came.
void Dependencies::release(TaskExtension &extension) {
  for (Edge *edge = extension.needs; edge; edge = edge->next_need) edge->to = nullptr;
  while (Edge *edge = extension.dependents) {
    extension.dependents = std::exchange(edge->next, released_);
    if (edge->from) edge->from = nullptr;  // another pool may be reading it, if it is null
    edge->failed = extension.task->status() != BOBBIN_OK;
    released_ = edge;
  }
}

bool Dependencies::has_needs_here(const TaskExtension &extension) {
  return has_need(extension, true);
}

bool Dependencies::has_needs_elsewhere(const TaskExtension &extension) {
  return has_need(extension, false);
}

// A task is submitted after those that it needs, so in that order none waits for a later one.
NeededTasks::NeededTasks(const Memory &memory, TaskExtension &root)
    : memory_(memory), count_(find_needs(root)) {
  if (count_ > 0) entries_ = memory_.make<Entry>(count_);
  TaskExtension *next = std::exchange(root.found, nullptr);
  for (size_t i = 0; i < count_; i++) {
    if (entries_) entries_[i] = {next, next->serial, next->needs != nullptr};
    next = std::exchange(next->found, nullptr);
  }
  std::ranges::sort(entries(), {},
                    [](const Entry &entry) { return std::pair(entry.dependent, entry.serial); });
}

}  // namespace bobbin::core
