// Timing, the trace, and what is known of a thread.
#include "core/pool.h"

namespace bobbin::core {

// Tasks that are queued or running already are not timed.
Status Pool::start_timing() {
  const Guard guard(*this);
  if (metrics_.is_timing()) return BOBBIN_OK;
  revoke_all();
  if (!workers_.start_timing() || !metrics_.start_timing()) return BOBBIN_LIMIT;
  shared_.timed.store(true, relaxed);
  shared_.injector.shut();
  return BOBBIN_OK;
}

// Only tracked tasks are traced.
void Pool::set_trace(Trace *trace) {
  const Guard guard(*this);
  metrics_.set_trace(trace);
  if (!trace) return;
  revoke_all();
  shut_injector();
}

std::string_view Pool::label_of(const Execution &execution) {
  const Guard guard(*this);
  const TaskExtension *extension = execution.task->extension;
  return extension ? extension->label : std::string_view{};
}

Pool::Sleepers Pool::sleepers() {
  const Guard guard(*this);
  const uint32_t begun = sleeps_begun_.load(relaxed);
  const auto asleep = static_cast<int32_t>(begun - sleeps_ended_.load(relaxed));
  auto threads = static_cast<uint32_t>(std::max(asleep, 0));
  for (uint32_t i = 0; i < workers_.slot_count(); i++) threads += workers_[i].blocked ? 1 : 0;
  uint32_t unstopped = 0;
  workers_.each_execution([&](const Execution &execution) {
    if (execution.cancel_requested_at != 0 && !execution.closure) unstopped++;
  });
  return {threads, begun, unstopped, timers_.has_alarms()};
}

bool Pool::describe_thread(uint32_t index, bobbin_thread &thread) {
  const Guard guard(*this);
  if (index >= workers_.threads()) return false;
  Slot &slot = workers_[index];
  slot.named.wait();  // a thread names itself before it asks for the lock
  revoke(slot);
  thread.id = slot.id;
  thread.handle = slot.handle;
  thread.busy = milliseconds(metrics_.busy(slot));
  return true;
}

}  // namespace bobbin::core
