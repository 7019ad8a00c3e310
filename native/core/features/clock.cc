// The clock thread, which acts on the pool's alarms.
#include "core/pool.h"

namespace bobbin::core {

void *Pool::keep_time(void *argument) {
  constexpr int kAtOneGo = 256;  // then the others get the lock
  Pool &pool = *static_cast<Pool *>(argument);
  os::name_thread("bobbin-clock", 0);
  const Guard guard(pool);
  while (!pool.timers_.is_stopping()) {
    const Nanos now = os::now();
    for (int i = 0; i < kAtOneGo; i++) {
      Alarm *alarm = pool.timers_.take_due(now);
      if (!alarm) break;
      pool.on_alarm(*alarm, now);
    }
    pool.flush();
    if (pool.timers_.is_stopping()) break;
    Nanos deadline = kNever;
    Signal &awake = pool.timers_.prepare_to_sleep(deadline);
    const Unlocked unlocked(pool);
    awake.wait(deadline);
  }
  return nullptr;
}

void Pool::on_alarm(Alarm &alarm, Nanos now) {
  switch (alarm.kind) {
    case Alarm::Kind::due:
    case Alarm::Kind::expired:
    case Alarm::Kind::aged:
      return on_task_alarm(*alarm.extension, alarm.kind);
    case Alarm::Kind::injector_aged:
      return shut_injector();  // which gives each task an alarm of its own
    case Alarm::Kind::tick:
      return shrink_to_demand();
    case Alarm::Kind::isolates_late:
      // The alarm is not moved at each wake-up, so it may be for an isolate that has long since
      // come.
      return now < isolates_due_ ? timers_.set(alarm, isolates_due_) : idle_.limit_notified(0);
    case Alarm::Kind::stall:
      relock(unlock(false));  // to act on the alarms that came before this one
      if (paused_ || shared_.idle.any_searching() || scaler_.was_refused()) return;
      collect();
      return deadlocks_.resolve();
  }
}

void Pool::stop_clock() {
  const std::optional<os::ThreadHandle> thread = timers_.stop();
  if (!thread) return;
  {
    const Unlocked unlocked(*this);
    os::join_thread(*thread);
  }
  timers_.stopped();
}

}  // namespace bobbin::core
