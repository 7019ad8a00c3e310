// Statistics, listings and the trace. Reading the clock costs as much as a tenth of a small task,
// so nothing is timed until somebody asks.
#include "core/local_executor.h"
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
  review_injector();
  return BOBBIN_OK;
}

void Pool::set_trace(Trace *trace) {
  const Guard guard(*this);
  trace_ = trace;
}

void Pool::time_start(const Execution &execution, Slot &slot, bool starts) {
  if (!execution.closure && !execution.next) slot.busy_since = execution.started;
  const TaskExtension *extension = execution.task->extension;
  if (starts && extension && extension->queued > 0)
    timing_->wait.add(execution.started - extension->queued);
}

void Pool::time_end(const Execution &execution, Slot &slot, Status status) {
  const Nanos now = os::now();
  const bool newest = (execution.closure ? slot.closure_executions : slot.executions) == &execution;
  if (!execution.closure && newest && !execution.next) slot.busy += now - slot.busy_since;
  if (execution.started < timing_->since) return;
  timing_->run.add(now - execution.started);
  if (!trace_) return;
  const TaskExtension *extension = execution.task->extension;
  trace_->add(
      {.execution = execution,
       .ended = now,
       .waited = extension && extension->queued > 0 ? execution.started - extension->queued : -1,
       .status = status,
       .label = extension ? extension->label : std::string_view{},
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
  thread.busy =
      milliseconds(slot.busy + (timing_ && slot.executions ? os::now() - slot.busy_since : 0));
  return true;
}

bobbin_task_info Pool::describe(const Task &task, const Execution *execution) {
  const TaskExtension *extension = task.extension;
  bobbin_task_info info{};
  info.size = sizeof info;
  info.priority = task.priority;
  info.thread = extension && extension->slot != Task::kNoSlot ? extension->slot : BOBBIN_NONE;
  info.count = execution || task.balanced() ? 1 : task.parts() - task.claimed();
  info.state = execution || task.under_way() ? BOBBIN_RUNNING : BOBBIN_QUEUED;
  if (extension && extension->limit.is_set() && extension->limit.kind == Alarm::Kind::due) {
    info.state = extension->resting ? BOBBIN_RESTING : BOBBIN_DELAYED;
  }
  if (extension) {
    info.label = extension->label.data();
    info.label_length = extension->label.size();
  }
  if (execution) info.thread = execution->slot;
  const Nanos queued = extension && info.state == BOBBIN_QUEUED ? extension->queued : 0;
  const Nanos since = execution ? execution->started : queued;
  info.elapsed = since > 0 ? milliseconds(os::now() - since) : BOBBIN_NONE;
  return info;
}

}  // namespace bobbin::core
