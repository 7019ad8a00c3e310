#pragma once

#include "core/group.h"
#include "core/list.h"

namespace bobbin::core {

inline constexpr uint32_t kMaxThreads = 1024;

// Every task of the pool's threads, or of one local executor, that has spans left to start. The
// pool lock guards it.
//
// All begin in the shared queue. A task with a slot or a key is moved aside only when it is at the
// front and in somebody's way. So it keeps its turn, and other tasks pay nothing for it.
class Backlog {
 public:
  explicit Backlog(const Memory &memory, bool closures = false)
      : shared(memory), of_closures(closures), memory_(memory) {}
  Backlog(const Backlog &) = delete;
  Backlog &operator=(const Backlog &) = delete;
  ~Backlog();

  Queue shared;
  Branch groups;
  const bool of_closures;

  // Tasks in a slot's queue, and those that wait for a time, a task, their key or their group.
  size_t pinned() const { return pinned_; }
  size_t deferred() const { return deferred_count_; }
  // A repeat that is still to come is not counted.
  bool empty() const { return shared.empty() && pinned_ + deferred_count_ == 0; }
  // How many spans could start if there were slots for them; at least, with several ranges.
  uint64_t spans() const;

  // Makes room, so that nothing below can fail. False if memory has run out.
  [[nodiscard]] bool reserve(int16_t priority, uint16_t slot);

  // Null if it is empty.
  Queue *of_slot(uint32_t slot) const {
    Queue *queue = pinned_ > 0 ? slots_->queues[slot] : nullptr;
    return queue && !queue->empty() ? queue : nullptr;
  }

  Queue &queue_of(const Task &task) {
    const TaskExtension *extension = task.extension;
    if (!extension) return shared;
    if (Group *group = extension->group; group && is_lined(task))
      return group->share(*extension).line;
    return extension->pinned ? *slots_->queues[extension->slot] : shared;
  }

  // The first of the shared queue that can run in a slot which `fits`.
  template <class Fits>
  Task *front(const Fits &fits) {
    Task *task = shared.front();
    for (; task && task->choosy; task = shared.front()) {
      const TaskExtension &extension = *task->extension;
      if (!extension.before && (extension.slot == Task::kNoSlot || fits(extension.slot))) break;
      set_aside(*task);
    }
    return task;
  }

  void remove(Task &task) {
    if (task.extension) {
      remove_extended(task);
    } else {
      shared.remove(task);
    }
  }

  // Queues a task that is in no list. It has had its turn already if `in_front`.
  void push(Task &task, bool in_front);
  // Takes a task that is in no list, or in a queue.
  void defer(Task &task);
  // Lists a task as one that running work needs, now or once it has been released.
  void owe(Task &task);
  void forgive(Task &task);

  // The one task of any group that is queued on its merits. It takes turns with the other tasks.
  Task *nominee() const { return nominee_; }
  // A lined task that should be the nominee, in place of the present one if there is one.
  Task *challenger(const GroupPolicy &policy);
  void nominate(Task &task);
  void seat(Task &task);
  // Sends back the nominee and the booked tasks, where they have lost their claim.
  void review_claims(const GroupPolicy &policy);
  // Sends back seated tasks until the lined one can have a place.
  void make_way(const Task &task);
  // Puts a queued task back in its group's line.
  void unseat(Task &task);

  // `visit` may remove the task that it is given, and no other.
  template <class Visit>
  void each(const Visit &visit) const {
    for (uint32_t slot = 0; slot < kMaxThreads && pinned_ > 0; slot++) {
      if (const Queue *queue = of_slot(slot)) queue->each(visit);
    }
    shared.each(visit);
    each_lined(groups, visit);
    deferred_.each(visit);
  }

 private:
  struct Slots {
    std::array<Queue *, kMaxThreads + 1> queues{};
  };

  static bool is_lined(const Task &task) {
    return is_grouped(task) && task.extension->standing == Standing::lined;
  }

  template <class Visit>
  static void each_lined(const Branch &branch, const Visit &visit) {
    for (const Share *next = branch.busy; next;) {
      const Share &share = *std::exchange(next, next->next);
      share.line.each(visit);
      each_lined(share, visit);
    }
  }

  Task *runner_up(const GroupPolicy &policy);
  // Whether the policy puts a lined task outright before the nominee.
  bool outclassed(const GroupPolicy &policy);
  void book(Task &task);
  void set_aside(Task &task);
  void remove_extended(Task &task);

  size_t pinned_ = 0;
  size_t deferred_count_ = 0;
  Ring<&Task::queued> deferred_;
  Task *nominee_ = nullptr;
  TaskExtension::Booking *booked_ = nullptr;
  Slots *slots_ = nullptr;
  const Memory &memory_;
};

}  // namespace bobbin::core
