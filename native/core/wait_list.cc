#include "core/wait_list.h"

namespace bobbin::core {

bool WaitList::is_watched(const Task &task) const {
  const auto [helping, passive] = lists_[index(Goal::task)];
  for (Watch *first : {helping, passive}) {
    for (const Watch &watch : Chain(first)) {
      if (watch.task == &task) return true;
    }
  }
  return false;
}

void WaitList::add(Watch &watch) {
  if (watch.goal == Goal::snapshot) snapshots.add(watch);
  Lists &lists = lists_[index(watch.goal)];
  link_in(watch, watch.helps ? lists.helping : lists.passive);
  goals_ |= bit(watch.goal);
}

void WaitList::remove(Watch &watch) {
  if (watch.goal == Goal::snapshot) snapshots.remove(watch);
  link_out(watch);
  const Lists &lists = lists_[index(watch.goal)];
  if (!lists.helping && !lists.passive) goals_ &= ~bit(watch.goal);
}

void WaitList::notify(Watch &watch, bool reached) {
  remove(watch);
  watch.reached = reached;
  watch.notify(watch);
}

void WaitList::notify_all(Goal goal) {
  for (Watch &watch : helpers(goal)) notify(watch, true);
  notify_passive(goal);
}

void WaitList::notify_passive(Goal goal) {
  for (Watch &watch : Chain(lists_[index(goal)].passive)) notify(watch, true);
}

void WaitList::notify_snapshots() {
  while (Watch *watch = snapshots.complete()) notify(*watch, true);
}

// The task may have been freed already, so only its address is used.
void WaitList::notify_end(const Task *ended) {
  const auto [helping, passive] = lists_[index(Goal::task)];
  for (Watch *first : {helping, passive}) {
    for (Watch &watch : Chain(first)) {
      if (watch.task == ended || watch.outer == ended) notify(watch, watch.task == ended);
    }
  }
}

// A snapshot stays listed, since it is what counts the tasks.
void WaitList::wake_helpers(Goal goal) {
  for (Watch &watch : helpers(goal))
    goal == Goal::snapshot ? watch.notify(watch) : notify(watch, false);
}

}  // namespace bobbin::core
