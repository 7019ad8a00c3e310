#include "core/policy/metrics.h"

namespace bobbin::core {

Metrics::~Metrics() {
  for (Page *page : pages_) memory_.destroy(page);
  memory_.destroy(times_);
}

bool Metrics::reserve_page(int16_t priority) {
  Page *&page = pages_[index_of(priority) / kPage];
  if (void *place = page ? nullptr : memory_.allocate<Page>()) page = new (place) Page{};
  return page != nullptr;
}

void Metrics::add_claims(Slot &slot) {
  const uint64_t claims = slot.claims.load(relaxed);
  if (claims == 0) return;
  slot.claims.store(0, relaxed);
  remove_queued(slot.claims_priority, claims);
  completed_ += claims;
}

void Metrics::add(const Lease::Report &report, Slot &slot) {
  completed_ += report.completed;
  failed_ += report.failed;
  peak_queued_ = std::max(peak_queued_, report.peak_queued);
  slot.busy += report.busy;
}

uint64_t Metrics::queued() const {
  uint64_t queued = queued_;
  for (uint32_t i = 0; i < workers_.slot_count(); i++) queued -= workers_[i].claims.load(relaxed);
  return queued;
}

uint64_t Metrics::unclaimed(int16_t priority, uint64_t parts) const {
  for (uint32_t i = 0; i < workers_.slot_count(); i++) {
    if (workers_[i].claims_priority == priority) parts -= workers_[i].claims.load(relaxed);
  }
  return parts;
}

bool Metrics::start_timing() {
  times_ = memory_.make<TaskTimes>();
  if (!times_) return false;
  timing_since_ = os::now();
  for (uint32_t i = 0; i < workers_.slot_count(); i++) workers_[i].busy_since = timing_since_;
  return true;
}

void Metrics::time_start(const Execution &execution, Slot &slot, bool starts) {
  if (!execution.closure && !execution.next)
    slot.busy_since = std::max(execution.started, timing_since_);
  const TaskExtension *extension = execution.task->extension;
  if (starts && extension && extension->queued > 0)
    times_->wait.add(execution.started - extension->queued);
}

void Metrics::time_end(const Execution &execution, Slot &slot, Status status) {
  const Nanos now = os::now();
  const bool newest = (execution.closure ? slot.closure_executions : slot.executions) == &execution;
  if (!execution.closure && newest && !execution.next) slot.busy += now - slot.busy_since;
  if (execution.started < timing_since_) return;
  times_->run.add(now - execution.started);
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

bobbin_stats Metrics::stats() const {
  bobbin_stats stats{};
  stats.size = sizeof stats;
  stats.queued = queued();
  stats.completed = completed_ + (queued_ - stats.queued);
  stats.failed = failed_;
  stats.cancelled = cancelled_;
  stats.timed_out = timed_out_;
  stats.refused = refused_;
  stats.peak_queued = peak_queued_;
  if (!times_) return stats;
  stats.timed = milliseconds(os::now() - timing_since_);
  const auto summary = [&](Histogram TaskTimes::*which) {
    Histogram all = times_->*which;
    for (uint32_t i = 0; i < workers_.slot_count(); i++) all.merge(workers_[i].times->*which);
    return all.summary();
  };
  stats.wait = summary(&TaskTimes::wait);
  stats.run = summary(&TaskTimes::run);
  return stats;
}

Nanos Metrics::busy(const Slot &slot) const {
  return slot.busy + (times_ && slot.executions ? os::now() - slot.busy_since : 0);
}

bobbin_task_info describe(const Task &task, const Execution *execution) {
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
