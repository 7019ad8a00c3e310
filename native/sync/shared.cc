#include "sync/shared.h"

#include <unordered_map>

#include "core/ending.h"
#include "core/pool.h"

namespace bobbin::sync {
namespace {

struct Registry {
  core::Lock lock;
  std::unordered_map<uint64_t, Shared *> objects;
  uint64_t last_id = 0;
};

Registry &registry() {
  static Registry &all = *new Registry;  // never destroyed: threads may outlive main
  return all;
}

struct Sleeper : Waiter {
  Sleeper() {
    notify = [](Waiter &waiter) {
      core::Signal::wake(static_cast<Sleeper &>(waiter).signal.raise());
    };
  }

  core::Signal signal;
};

// Tells the calling task's pool, for a scope, that the task waits with no deadline.
class CountedSleep {
 public:
  explicit CountedSleep(Nanos deadline)
      : frame_(deadline == core::kNever ? core::Frame::innermost() : nullptr) {
    if (frame_) frame_->pool.count_sleep(true);
  }
  CountedSleep(const CountedSleep &) = delete;
  CountedSleep &operator=(const CountedSleep &) = delete;
  ~CountedSleep() {
    if (frame_) frame_->pool.count_sleep(false);
  }

 private:
  const core::Frame *const frame_;
};

bool caller_must_stop() {
  const core::Frame *frame = core::Frame::innermost();
  return (frame && (frame->pool.abandoned() || core::cancel_requested_within(frame->task))) ||
         core::Ending::of_this_thread().is_ending();
}

}  // namespace

Shared::Shared(bool channel) : is_channel(channel) {
  const std::lock_guard guard(registry().lock);
  id_ = ++registry().last_id;
  registry().objects[id_] = this;
}

Shared *Shared::find(uint64_t id) {
  const std::lock_guard guard(registry().lock);
  const auto found = registry().objects.find(id);
  if (found == registry().objects.end()) return nullptr;
  core::Atomic<uint64_t> &references = found->second->references_;
  uint64_t count = references.load(core::relaxed);
  while (count > 0 && !references.compare_exchange_weak(count, count + 1, core::relaxed)) {
  }
  return count > 0 ? found->second : nullptr;
}

void Shared::release() {
  // Each holder releases its writes to the last, which acquires them.
  if (references_.fetch_sub(1, core::acq_rel) > 1) return;
  {
    const std::lock_guard guard(registry().lock);
    registry().objects.erase(id_);
  }
  delete this;
}

void Shared::watch(Side side, Waiter &waiter) {
  const std::lock_guard guard(lock_);
  if (ready(side)) {
    waiter.notify(waiter);
  } else {
    core::link_in(waiter, waiters_[static_cast<size_t>(side)]);
  }
}

bool Shared::unwatch(Waiter &waiter) {
  const std::lock_guard guard(lock_);
  if (!waiter.link) return false;
  core::link_out(waiter);
  return true;
}

// All of them, since one that is woken may be a JavaScript thread that is busy, or gives up.
void Shared::wake(Side side) {
  while (Waiter *waiter = waiters_[static_cast<size_t>(side)]) {
    core::link_out(*waiter);
    waiter->notify(*waiter);
  }
}

// Cancelling a task wakes nobody, nor does asking a thread to end. So one that may be asked looks
// now and then.
Status Shared::await(std::unique_lock<core::Lock> &held, Side side, Nanos deadline) {
  constexpr Nanos kPollPeriod = 25'000'000;
  if (ready(side)) return BOBBIN_OK;
  const CountedSleep counted(deadline);
  while (!ready(side)) {
    const Nanos now = os::now();
    if (now >= deadline) return BOBBIN_TIMEOUT;
    if (caller_must_stop()) return BOBBIN_CANCELLED;
    Sleeper sleeper;
    core::link_in<Waiter>(sleeper, waiters_[static_cast<size_t>(side)]);
    held.unlock();
    const bool may_be_stopped =
        core::Frame::innermost() || core::Ending::of_this_thread().may_end();
    sleeper.signal.wait(may_be_stopped ? std::min(deadline, now + kPollPeriod) : deadline);
    held.lock();
    if (sleeper.link) core::link_out<Waiter>(sleeper);
  }
  return BOBBIN_OK;
}

}  // namespace bobbin::sync
