#pragma once

#include <optional>

#include "core/task_extension.h"

namespace bobbin::core {

// A pool's alarms, and the clock thread that waits for the first of them. That thread has no other
// work, so time limits hold while every thread of the pool, and its owner too, is busy.
class Timers {
 public:
  Timers(void *(*thread_main)(void *), void *argument)
      : thread_main_(thread_main), argument_(argument) {}

  // Starts the thread, unless it is running. False if the OS refuses.
  bool start();
  bool is_started() const { return thread_.has_value(); }
  // Tells the thread to stop. The caller must join it, and then call stopped().
  std::optional<os::ThreadHandle> stop();
  void stopped() { stopping_ = false; }

  void set(Alarm &alarm, Nanos when);
  // It need not be set.
  void clear(Alarm &alarm);
  bool has_alarms() const { return alarms_.first() != nullptr; }

  // The steps of a task's life that set its alarms.
  void start_delay(TaskExtension &extension);
  void start_queueing(TaskExtension &extension, Nanos now, Nanos aging);
  void start_running(TaskExtension &extension);
  // A task's timeout stands still while any of its executions loads, for at most `limit`.
  void start_loading(TaskExtension &extension, Nanos limit);
  void stop_loading(TaskExtension &extension);
  void start_resting(TaskExtension &extension);
  void clear(TaskExtension &extension);

  // For the thread.

  bool is_stopping() const { return stopping_; }
  // Clears and returns the first alarm, if it is due.
  Alarm *take_due(Nanos now);
  // Returns the signal to wait for with no lock held, and sets the deadline of that wait.
  Signal &prepare_to_sleep(Nanos &deadline);

 private:
  PairingHeap<Alarm> alarms_;
  Nanos wakes_ = kNever;  // when the thread will next look at the alarms, at the latest
  Signal awake_;
  std::optional<os::ThreadHandle> thread_;
  bool stopping_ = false;
  void *(*const thread_main_)(void *);
  void *const argument_;
};

}  // namespace bobbin::core
