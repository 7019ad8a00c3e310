#include "core/policy/timers.h"

namespace bobbin::core {

bool Timers::start() {
  os::ThreadHandle thread{};
  if (!thread_ && !stopping_ && os::start_thread(thread, thread_main_, argument_)) thread_ = thread;
  return is_started();
}

std::optional<os::ThreadHandle> Timers::stop() {
  if (!thread_) return std::nullopt;
  stopping_ = true;
  Signal::wake(awake_.raise());
  return std::exchange(thread_, std::nullopt);
}

void Timers::set(Alarm &alarm, Nanos when) {
  clear(alarm);
  alarm.when = when;
  alarms_.insert(alarm);
  if (when >= wakes_) return;
  wakes_ = when;
  Signal::wake(awake_.raise());
}

void Timers::clear(Alarm &alarm) {
  if (!alarm.is_set()) return;
  alarms_.remove(alarm);
  alarm.when = kNever;
}

void Timers::start_delay(TaskExtension &extension) {
  set(extension.limit, os::now() + extension.delay);
}

void Timers::start_queueing(TaskExtension &extension, Nanos now, Nanos aging) {
  extension.queued = now;
  extension.limit.kind = Alarm::Kind::expired;
  if (extension.queue_timeout > 0) set(extension.limit, now + extension.queue_timeout);
  if (aging > 0 && start()) set(extension.age, now + aging);
}

void Timers::start_running(TaskExtension &extension) {
  clear(extension.limit);
  if (extension.timeout > 0) set(extension.limit, os::now() + extension.timeout);
}

void Timers::start_loading(TaskExtension &extension, Nanos limit) {
  if (extension.loads++ > 0 || !extension.limit.is_set()) return;
  const Nanos now = os::now();
  extension.time_left = extension.limit.when - now;
  set(extension.limit, now + std::max(limit, extension.time_left));
}

void Timers::stop_loading(TaskExtension &extension) {
  if (--extension.loads > 0 || !extension.limit.is_set()) return;
  set(extension.limit, os::now() + extension.time_left);
}

// A repeat is due at whole periods from its first time, and skips those that it has missed.
void Timers::start_resting(TaskExtension &extension) {
  clear(extension.age);
  Nanos &due = extension.last_due;
  if (due == 0) due = extension.queued;
  due += (((os::now() - due) / extension.every) + 1) * extension.every;
  extension.limit.kind = Alarm::Kind::due;
  set(extension.limit, due);
}

void Timers::clear(TaskExtension &extension) {
  clear(extension.limit);
  clear(extension.age);
}

Alarm *Timers::take_due(Nanos now) {
  wakes_ = now;
  Alarm *alarm = alarms_.first();
  if (!alarm || alarm->when > now) return nullptr;
  clear(*alarm);
  return alarm;
}

Signal &Timers::prepare_to_sleep(Nanos &deadline) {
  deadline = wakes_ = alarms_.first() ? alarms_.first()->when : kNever;
  awake_.lower();
  return awake_;
}

}  // namespace bobbin::core
