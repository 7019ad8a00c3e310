#pragma once

#include "addon/job_table.h"
#include "addon/payload.h"
#include "addon/pool_table.h"
#include "addon/watch_table.h"
#include "core/spin.h"

namespace bobbin::addon {

// Reads the completion queue, and turns what it finds into events, a batch at a time. A job gives
// an event for each result that it has kept and then one for its end, at which it is freed.
// lib/events/completion-queue.ts is the other side.
class EventReader {
 public:
  EventReader(Events &events, CompletionQueue &queue, PoolTable &pools, JobTable &jobs,
              WatchTable &watches, Payloads &payloads)
      : events_(events),
        queue_(queue),
        pools_(pools),
        jobs_(jobs),
        watches_(watches),
        payloads_(payloads) {}

  // (objects, the pool to spin for or -1, whether the last result led straight to this wait):
  // fills the events, and returns how many there are. Results that are not numbers are appended to
  // `objects`.
  double poll(Info info);
  // Asks for a wake-up at the next completion. Returns false if there are events to poll first.
  bool arm(Info /*info*/) { return !current_ && queue_.arm(); }
  // (the pool to spin for or -1, ms): waits for a completion. JavaScript gives a short time and
  // calls again, since a Worker cannot be terminated while it is in here.
  void block(Info info);
  // (job, follow): makes the next events report the parts that have finished so far. If `follow`,
  // each later part is reported as it finishes. The caller must have just read every event.
  void report_parts(Info info);

  // Whether it has taken an ended job from the queue, and has not freed it yet.
  bool holds_ended_job() const { return current_ && current_has_ended_; }

 private:
  void spin(const Client &client, bool chained);
  bool next_event(Info info, Event &event);
  Event result_event(const Job &job, uint32_t part, const plugin::Result &result,
                     const Napi::Value &objects);

  Events &events_;
  CompletionQueue &queue_;
  PoolTable &pools_;
  JobTable &jobs_;
  WatchTable &watches_;
  Payloads &payloads_;

  Job *current_ = nullptr;  // the job whose results are being reported, which may span batches
  bool current_has_ended_ = false;
  core::AdaptiveSpin spin_;
};

}  // namespace bobbin::addon
