// The thread that rings a pool's alarms. It has no other work, so limits hold while every thread of
// the pool, and the owner too, is busy.
#include "core/pool.h"

namespace bobbin::core {

bool Pool::start_clock() {
  os::ThreadHandle thread{};
  if (!clock_.thread && !clock_.stopping && os::start_thread(thread, keep_time, this))
    clock_.thread = thread;
  return clock_.thread.has_value();
}

void Pool::stop_clock(Guard &guard) {
  const std::optional<os::ThreadHandle> thread = std::exchange(clock_.thread, std::nullopt);
  if (!thread) return;
  clock_.stopping = true;
  Signal::wake(clock_.awake.raise());
  guard.unlock();
  os::join_thread(*thread);
  guard.lock();
  clock_.stopping = false;
}

void Pool::set_alarm(Alarm &alarm, Nanos when) {
  clock_.alarms.set(alarm, when);
  if (when >= clock_.wakes) return;
  clock_.wakes = when;
  Signal::wake(clock_.awake.raise());
}

void *Pool::keep_time(void *argument) {
  constexpr int kAtOneGo = 256;  // then the others get the lock
  Pool &pool = *static_cast<Pool *>(argument);
  Clock &clock = pool.clock_;
  os::name_thread("bobbin-clock", 0);
  Guard guard(pool);
  while (!clock.stopping) {
    const Nanos now = os::now();
    clock.wakes = now;
    for (int i = 0; i < kAtOneGo && clock.alarms.first() && clock.alarms.first()->when <= now;
         i++) {
      Alarm &alarm = *clock.alarms.first();
      clock.alarms.clear(alarm);
      if (alarm.extension) {
        pool.ring(guard, *alarm.extension, alarm.kind);
      } else if (alarm.kind == Alarm::Kind::tick) {
        pool.tick(guard);
      } else if (alarm.kind == Alarm::Kind::stall) {
        pool.end_stall(guard);
      } else {
        pool.lose_patience(now);
      }
    }
    guard.flush();
    if (clock.stopping) break;
    const Nanos until = clock.wakes = clock.alarms.first() ? clock.alarms.first()->when : kNever;
    clock.awake.lower();
    guard.unlock();
    clock.awake.wait(until);
    guard.lock();
  }
  return nullptr;
}

}  // namespace bobbin::core
