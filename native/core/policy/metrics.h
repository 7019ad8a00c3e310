#pragma once

#include "core/policy/trace.h"
#include "core/task_extension.h"
#include "core/worker_set.h"

namespace bobbin::core {

// The counts and times of tracked tasks, and of leases that are over. A part counts as one task.
// Reading the clock costs as much as a tenth of a small task, so nothing is timed until somebody
// asks.
class Metrics {
 public:
  Metrics(const Memory &memory, const WorkerSet &workers) : memory_(memory), workers_(workers) {}
  Metrics(const Metrics &) = delete;
  Metrics &operator=(const Metrics &) = delete;
  ~Metrics();

  // Makes sure that tasks of this priority can be counted. False if memory has run out.
  [[nodiscard]] bool reserve(int16_t priority) { return priority == 0 || reserve_page(priority); }

  void add_queued(int16_t priority, uint64_t parts) {
    queued_ += parts;
    queued_of(priority) += parts;
  }
  void remove_queued(int16_t priority, uint64_t parts) { add_queued(priority, 0 - parts); }
  void add_ended(Status status, uint64_t parts) { ended(status) += parts; }
  void add_refused() { refused_++; }
  // Counts the parts that the slot's thread has claimed without the lock. Each followed one that
  // had completed.
  void add_claims(Slot &slot);
  void add(const Lease::Report &report, Slot &slot);

  uint64_t queued() const;
  uint64_t peak_queued() const { return peak_queued_; }
  // `more` is how many tasks are queued that these counts leave out.
  void note_peak(uint64_t more = 0) {
    if (queued_ + more > peak_queued_) peak_queued_ = std::max(peak_queued_, queued() + more);
  }

  // Calls back with each priority that has queued parts, and their number.
  template <class Visit>
  void each_priority(const Visit &visit) const;

  bool is_timing() const { return times_ != nullptr; }
  // False if memory has run out.
  bool start_timing();
  void set_trace(Trace *trace) { trace_ = trace; }
  bool is_tracing() const { return trace_ != nullptr; }
  // While timing. An execution that `starts` its task ends the task's wait.
  void time_start(const Execution &execution, Slot &slot, bool starts);
  void time_end(const Execution &execution, Slot &slot, Status status);

  // These need every lease to have been revoked. `running` and its peak are left for the caller.
  bobbin_stats stats() const;
  Nanos busy(const Slot &slot) const;

 private:
  static constexpr uint32_t kPage = 256;
  using Page = std::array<uint64_t, kPage>;

  static uint32_t index_of(int16_t priority) { return priority - INT16_MIN; }
  bool reserve_page(int16_t priority);
  uint64_t unclaimed(int16_t priority, uint64_t parts) const;

  uint64_t &queued_of(int16_t priority) {
    const uint32_t index = index_of(priority);
    return priority == 0 ? queued_default_ : (*pages_[index / kPage])[index % kPage];
  }

  uint64_t &ended(Status status) {
    if (status == BOBBIN_OK) return completed_;
    if (status == BOBBIN_TIMEOUT) return timed_out_;
    return status == BOBBIN_CANCELLED ? cancelled_ : failed_;
  }

  uint64_t queued_ = 0;  // parts not yet claimed, plus the slots' `claims`
  uint64_t queued_default_ = 0;
  uint64_t peak_queued_ = 0;
  uint64_t completed_ = 0;
  TaskTimes *times_ = nullptr;
  uint64_t failed_ = 0;
  uint64_t cancelled_ = 0;
  uint64_t timed_out_ = 0;
  uint64_t refused_ = 0;
  Nanos timing_since_ = 0;
  Trace *trace_ = nullptr;
  const Memory &memory_;
  const WorkerSet &workers_;
  std::array<Page *, kPage> pages_{};  // `queued_` by priority, each made when first used
};

template <class Visit>
void Metrics::each_priority(const Visit &visit) const {
  const auto report = [&](int16_t priority, uint64_t parts) {
    if (const uint64_t left = parts > 0 ? unclaimed(priority, parts) : 0) visit(priority, left);
  };
  report(0, queued_default_);
  for (uint32_t page = 0; page < kPage; page++) {
    for (uint32_t i = 0; i < kPage && pages_[page]; i++)
      report(static_cast<int16_t>((page * kPage) + i + INT16_MIN), (*pages_[page])[i]);
  }
}

// One line of a listing: a running execution, or with null the task's spans that are waiting.
bobbin_task_info describe(const Task &task, const Execution *execution);

}  // namespace bobbin::core
