// Statistics, listings and the trace. Reading the clock costs as much as a tenth of a small task,
// so nothing is timed until somebody asks.
#include "core/lane.h"
#include "core/pool.h"
#include "core/trace.h"

namespace bobbin::core {

Status Pool::start_timing() {
  const Guard guard(*this);
  if (timing_) return BOBBIN_OK;
  timing_ = memory_.make<Timing>();
  if (!timing_) return BOBBIN_LIMIT;
  timing_->since = os::now();
  timed_.store(true, relaxed);
  for (uint32_t i = 0; i < slot_count_; i++) slots_[i]->busy_since = timing_->since;
  review_inbox();
  return BOBBIN_OK;
}

void Pool::set_trace(Trace *trace) {
  const Guard guard(*this);
  trace_ = trace;
}

void Pool::time_start(const Turn &turn, Slot &slot, bool starts) {
  if (!turn.closure && !turn.next) slot.busy_since = turn.started;
  const Terms *terms = turn.task->terms;
  if (starts && terms && terms->queued > 0) timing_->wait.add(turn.started - terms->queued);
}

void Pool::time_end(const Turn &turn, Slot &slot, Status status) {
  const Nanos now = os::now();
  const bool newest = (turn.closure ? slot.closure_turns : slot.turns) == &turn;
  if (!turn.closure && newest && !turn.next) slot.busy += now - slot.busy_since;
  if (turn.started < timing_->since) return;
  timing_->run.add(now - turn.started);
  if (!trace_) return;
  const Terms *terms = turn.task->terms;
  trace_->add({.turn = turn,
               .ended = now,
               .waited = terms && terms->queued > 0 ? turn.started - terms->queued : -1,
               .status = status,
               .label = terms ? terms->label : std::string_view{},
               .nested = newest});
}

bobbin_stats Pool::stats() {
  const Guard guard(*this);
  collect();
  const uint64_t waiting = queued();
  return {.size = sizeof(bobbin_stats),
          .queued = waiting,
          .running = running_,
          .completed = tally_.completed + (queued_ - waiting),
          .failed = tally_.failed,
          .cancelled = tally_.cancelled,
          .timed_out = tally_.timed_out,
          .refused = tally_.refused,
          .peak_queued = tally_.peak_queued,
          .peak_running = tally_.peak_running,
          .timed = timing_ ? milliseconds(os::now() - timing_->since) : 0,
          .wait = timing_ ? timing_->wait.summary() : bobbin_times{},
          .run = timing_ ? timing_->run.summary() : bobbin_times{}};
}

bool Pool::describe_thread(uint32_t index, bobbin_thread &thread) {
  const Guard guard(*this);
  if (index >= threads_) return false;
  Slot &slot = *slots_[index];
  slot.named.wait();  // a thread names itself before it asks for the lock
  thread.id = slot.id;
  thread.handle = slot.handle;
  thread.busy = milliseconds(slot.busy + (timing_ && slot.turns ? os::now() - slot.busy_since : 0));
  return true;
}

bobbin_task_info Pool::describe(const Task &task, const Turn *turn) {
  const Terms *terms = task.terms;
  bobbin_task_info info{};
  info.size = sizeof info;
  info.priority = task.priority;
  info.thread = terms && terms->slot != Task::kNoSlot ? terms->slot : BOBBIN_NONE;
  info.count = turn || task.balanced() ? 1 : task.parts() - task.claimed();
  info.state = turn || task.under_way() ? BOBBIN_RUNNING : BOBBIN_QUEUED;
  if (terms && terms->limit.is_set() && terms->limit.kind == Alarm::Kind::due) {
    info.state = terms->resting ? BOBBIN_RESTING : BOBBIN_DELAYED;
  }
  if (terms) {
    info.label = terms->label.data();
    info.label_length = terms->label.size();
  }
  if (turn) info.thread = turn->slot;
  const Nanos queued = terms && info.state == BOBBIN_QUEUED ? terms->queued : 0;
  const Nanos since = turn ? turn->started : queued;
  info.elapsed = since > 0 ? milliseconds(os::now() - since) : BOBBIN_NONE;
  return info;
}

}  // namespace bobbin::core
