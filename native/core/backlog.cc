#include "core/backlog.h"

#include <utility>

namespace bobbin::core {

Backlog::~Backlog() {
  if (!slots_) return;
  for (Queue *queue : slots_->queues) memory_.destroy(queue);
  memory_.destroy(slots_);
}

uint64_t Backlog::spans() const {
  const Task *task = shared.front();
  const uint64_t of_first = task ? std::max<uint64_t>(task->limit() - task->claimed(), 1) - 1 : 0;
  return of_first + shared.size() + pinned_;
}

bool Backlog::reserve(int16_t priority, uint16_t slot) {
  if (!shared.reserve(priority)) return false;
  if (slot == Task::kNoSlot) return true;
  if (!slots_) slots_ = memory_.make<Slots>();
  if (!slots_) return false;
  Queue *&queue = slots_->queues[slot];
  if (void *place = queue ? nullptr : memory_.allocate<Queue>()) queue = new (place) Queue(memory_);
  return queue && queue->reserve(priority);
}

void Backlog::push(Task &task, bool in_front) {
  if (Group *group = task.extension ? task.extension->group : nullptr) {
    group->line_up(*task.extension, in_front);
    deferred_count_++;
    return;
  }
  shared.push(task, in_front);
  if (task.extension && task.extension->wanted) owe(task);
}

void Backlog::defer(Task &task) {
  if (task.linked) remove(task);
  task.deferred = true;
  deferred_.push_back(task);
  if (!task.extension->resting) deferred_count_++;
}

void Backlog::set_aside(Task &task) {
  TaskExtension &extension = *task.extension;
  if (extension.before) {
    defer(task);
  } else if (extension.slot != Task::kNoSlot && !extension.pinned) {
    shared.remove(task);
    extension.pinned = true;
    pinned_++;
    queue_of(task).push(task);
  }
}

void Backlog::remove_extended(Task &task) {
  Group *group = task.extension->group;
  switch (std::exchange(task.extension->standing, Standing::apart)) {
    case Standing::lined:
      group->leave_line(*task.extension);
      deferred_count_--;
      return;
    case Standing::nominated:
      nominee_ = nullptr;
      group->hold_for_nominee(-1);
      group->touch();
      break;
    case Standing::booked:
      link_out(task.extension->booking);
      group->hold_for_nominee(-1);
      group->touch();
      break;
    case Standing::seated:
      if (task.extension->booking.link) link_out(task.extension->booking);
      group->hold_for_seat(-1);
      break;
    case Standing::apart:
      break;
  }
  if (task.deferred) {
    task.deferred = false;
    deferred_.remove(task);
    if (!task.extension->resting) deferred_count_--;
    return;
  }
  queue_of(task).remove(task);
  if (std::exchange(task.extension->pinned, false)) pinned_--;
}

// Whoever looks at the owed tasks of a queue can run them, so a choosy one is moved aside first.
void Backlog::owe(Task &task) {
  if (task.extension) task.extension->wanted = true;
  if (task.linked && task.choosy) set_aside(task);
  if (is_lined(task) && !task.owed) task.extension->group->touch();
  if (task.linked || is_lined(task)) queue_of(task).owe(task);
}

void Backlog::forgive(Task &task) {
  if (task.extension) task.extension->wanted = false;
  if (task.owed) queue_of(task).forgive(task);
}

// The best lined task, were the nominee to give up its place.
Task *Backlog::runner_up(const GroupPolicy &policy) {
  nominee_->extension->group->hold_for_nominee(-1);
  Task *task = next_in_line(groups, policy);
  nominee_->extension->group->hold_for_nominee(1);
  return task;
}

bool Backlog::outclassed(const GroupPolicy &policy) {
  const Task *task =
      policy.prefer || policy.rule == BOBBIN_GROUPS_STRICT ? runner_up(policy) : nullptr;
  return task && task->rank() == nominee_->rank() &&
         task->extension->group->outclasses(*nominee_->extension->group, policy);
}

Task *Backlog::challenger(const GroupPolicy &policy) {
  if (!groups.busy) return nullptr;
  if (!nominee_) return next_in_line(groups, policy);
  Task *task = runner_up(policy);
  return task && task->rank() > nominee_->rank() ? task : nullptr;
}

// One that waits for a particular slot must not keep the other groups' tasks from the other slots.
void Backlog::nominate(Task &task) {
  if (nominee_) unseat(*nominee_);
  if (task.extension->slot != Task::kNoSlot) {
    task.extension->group->is_limited() ? book(task) : seat(task);
    return;
  }
  remove(task);
  shared.push_second(task);
  task.extension->standing = Standing::nominated;
  task.extension->group->hold_for_nominee(1);
  nominee_ = &task;
  if (task.extension->wanted) owe(task);
}

// Its thread may be the one that waits for a task of the group, so its place is not a firm one.
void Backlog::book(Task &task) {
  TaskExtension &extension = *task.extension;
  seat(task);
  extension.group->hold_for_seat(-1);
  extension.group->hold_for_nominee(1);
  extension.standing = Standing::booked;
}

void Backlog::review_claims(const GroupPolicy &policy) {
  const auto is_held_back = [](const Task &task) {
    return task.extension->group->halted() || !task.extension->group->within_limits();
  };
  if (nominee_ && (is_held_back(*nominee_) || outclassed(policy))) unseat(*nominee_);
  for (const TaskExtension::Booking *next = booked_; next;) {
    Task &task = *std::exchange(next, next->next)->task;
    if (task.extension->standing == Standing::booked && is_held_back(task)) unseat(task);
  }
}

void Backlog::make_way(const Task &task) {
  const Group &group = *task.extension->group;
  for (const TaskExtension::Booking *next = booked_; next && !group.admits(task);) {
    Task &other = *std::exchange(next, next->next)->task;
    if (other.extension->standing == Standing::seated &&
        other.extension->group->common_depth(group) > 0)
      unseat(other);
  }
}

void Backlog::seat(Task &task) {
  const uint16_t lent = task.lent;
  remove(task);
  shared.push(task, task.claimed() > 0);
  task.extension->standing = Standing::seated;
  task.extension->group->hold_for_seat(1);
  task.extension->booking.task = &task;
  if (task.extension->group->is_limited()) link_in(task.extension->booking, booked_);
  if (task.extension->wanted) owe(task);
  task.lent = lent;
}

void Backlog::unseat(Task &task) {
  remove(task);
  push(task, true);
}

}  // namespace bobbin::core
