// The bound on the queue, and what a submitter can do when it is full.
#include "core/pool.h"
#include "core/waiter.h"

namespace bobbin::core {

// A full queue takes a task's children, or the task could wait for room that only it can make.
bool Pool::has_room(const Backlog &backlog, const Task &task, const TaskOptions *options) {
  if (task.forked || task.forced) return true;
  shut_injector();
  return admission_.has_room(backlog, task, options, paused_);
}

// The injector stays shut and empty for as long as anybody waits for room.
void Pool::review_room() {
  const bool is_unbounded = !admission_.is_bounded();
  for (Watch &watch : waits_.helpers(Goal::room)) {
    if (is_unbounded || has_room(backlog_, *watch.task, watch.options)) waits_.notify(watch, true);
  }
  if (reached(Goal::room)) waits_.notify_passive(Goal::room);
}

uint64_t Pool::room() {
  const Guard guard(*this);
  if (admission_.is_bounded() && options_.max_queued > 0U)
    return admission_.headroom(shared_.injector.parts());
  return admission_.places_left(paused_);  // a bound of 0 gives the injector no credit
}

bool Pool::takes_isolated() {
  const Guard guard(*this);
  if (!options_.max_queued || admission_.headroom(shared_.injector.parts()) > 0) return true;
  shut_injector();
  return admission_.takes_isolated(paused_);
}

void Pool::count_refusal() {
  const Guard guard(*this);
  metrics_.add_refused();
}

Status Pool::submit_or_run(Task &task, const TaskOptions *options) {
  const Guard guard(*this);
  const Status status = admit(backlog_, task, options);
  const bool particular =
      options && (options->delay > 0 || options->key || options->thread != Task::kNoSlot ||
                  options->holds > 0 || options->group);
  if (status != BOBBIN_QUEUE_FULL || particular || halted() || !workers_.guest_slot())
    return status;
  task.forced = true;
  if (const Status refused = admit(backlog_, task, options)) return refused;
  while (task.linked && try_help(&task, kNever)) {
  }
  return BOBBIN_OK;
}

Status Pool::submit_when_room(Task &task, const TaskOptions *options, Nanos deadline) {
  const Guard guard(*this);
  for (;;) {
    flush();
    const Status status = admit(backlog_, task, options);
    if (status != BOBBIN_QUEUE_FULL) return status;
    const bool cannot_start =
        workers_.size.max == 0 || (options && (options->delay > 0 || options->holds > 0));
    if (cannot_start && options_.max_queued == 0U) return status;
    if (os::now() >= deadline) return BOBBIN_TIMEOUT;
    if (help_without_threads()) continue;
    Waiter waiter({.goal = Goal::room, .helps = true, .task = &task});
    waiter.options = options;
    add_watch(waiter);
    Status slept = BOBBIN_OK;
    {
      const Unlocked unlocked(*this);
      slept = waiter.sleep({this, nullptr, Task::kNoSlot}, deadline, true);
    }
    if (waiter.link) waits_.remove(waiter);
    if (slept == BOBBIN_DEADLOCK && !waiter.reached) return slept;
  }
}

}  // namespace bobbin::core
