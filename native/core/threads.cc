// What a thread does, and how threads start and stop.
#include <utility>

#include "core/lane.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

// Looking at a cache line takes it from the thread that is writing it, which then stalls for as
// long as a small task takes. So lines that may be busy are looked at only this often.
constexpr Nanos kGlance = 2000;

// An inbox that is never found empty this many times in a row is being fed a stream.
constexpr uint32_t kStream = 4;

}  // namespace

void Pool::serve(Guard &guard, Slot &slot) {
  bool may_spin = false;
  uint32_t streak = 0;
  Nanos collected = 0;
  for (;;) {
    if (queue_.top() < 0) {  // otherwise nothing in the inbox could come first
      if (streak >= kStream && queue_.empty()) gather(guard, collected);
      streak = collect() ? std::min(streak + 1, kStream) : 0;
    }
    if (Task *task = next_task(queue_)) {
      execute(guard, *task, slot, false, kNever);
      may_spin = true;
    } else if (guard.holds_tasks()) {
      searching_++;
      guard.flush();
      searching_--;
    } else if (retiring_) {
      return;
    } else if (may_spin && !halted() && spinning_ < max_spinning_) {
      may_spin = spin(guard);
    } else {
      slot.awake.lower();
      slot.next_sleeper = sleepers_;
      sleepers_ = &slot;
      guard.unlock();
      slot.awake.wait();
      guard.lock();
      searching_--;  // rouse() counted it
      may_spin = true;
    }
  }
}

// Returns whether it saw work. A loop that its caller finishes between two glances is over sooner
// than it could have been shared.
bool Pool::spin(Guard &guard) {
  searching_++;
  spinning_++;
  guard.unlock();
  bool found = false;
  for (Nanos left = spin_time(); left > 0 && !found; left -= kGlance) {
    found = spin_until(std::min(left, kGlance), [&] { return !inbox_.empty(); }) ||
            bar_.load(relaxed) != Queue::kEmpty;
  }
  guard.lock();
  spinning_--;
  searching_--;
  return found;
}

// Lets a stream of small tasks build up into a batch.
void Pool::gather(Guard &guard, Nanos &collected) {
  const Nanos now = os::now();
  const Nanos wait = std::min(collected + kGlance - now, spin_time());
  collected = now + std::max<Nanos>(wait, 0);
  if (wait <= 0) return;
  searching_++;
  guard.unlock();
  spin_until(wait, [] { return false; });
  guard.lock();
  searching_--;
}

const void *Pool::rouse() {
  Slot &slot = *sleepers_;
  sleepers_ = slot.next_sleeper;
  searching_++;
  return slot.awake.raise();
}

bool Pool::run_init(Guard &guard, Slot &slot) {
  if (!options_.init) return true;
  guard.unlock();
  Status status = BOBBIN_OK;
  try {
    const Frame frame(*this, slot.index, nullptr);
    status = options_.init(options_.user, slot.index);
  } catch (...) {
    status = BOBBIN_KERNEL;
  }
  guard.lock();
  if (status != BOBBIN_OK) break_down(guard);
  return status == BOBBIN_OK;
}

void Pool::run_cleanup(uint32_t slot) {
  if (!options_.cleanup) return;
  try {
    const Frame frame(*this, slot, nullptr);
    options_.cleanup(options_.user, slot);
  } catch (...) {
    return;  // nobody is left to tell, and the thread must still be joined
  }
}

void *Pool::thread_main(void *argument) {
  Slot &slot = *static_cast<Slot *>(argument);
  Pool &pool = *slot.pool;
  os::name_thread(pool.name_.data(), slot.index);
  slot.id = os::thread_id();
  Signal::wake(slot.named.raise());

  Guard guard(pool);
  const bool ready = pool.run_init(guard, slot);
  guard.flush();
  pool.starting_--;
  if (ready) {
    pool.serve(guard, slot);
    guard.unlock();
    pool.run_cleanup(slot.index);
    guard.lock();
  }
  pool.alive_--;
  return nullptr;
}

Status Pool::start(const Options &options) {
  const uint32_t cpus = os::cpu_count();
  const uint32_t count = options.threads;
  Slot *slots = memory_.make<Slot>(count + 1);
  // The lock is held throughout, so that nobody sees a thread that may yet be refused.
  const Guard guard(*this);
  options_ = options;
  name_ = {};
  (options.name.empty() ? "bobbin" : options.name).copy(name_.data(), name_.size() - 1);
  // A spinner must leave a CPU to the thread whose work it is waiting for.
  max_spinning_ = options.spin_ms > 0 ? cpus / 2 : 0;
  spin_.store(max_spinning_ > 0 ? static_cast<Nanos>(options.spin_ms * 1e6) : 0, relaxed);
  broken_ = false;
  if (!sealed_) inbox_.open();
  if (!slots) return BOBBIN_LIMIT;

  slots_ = slots;
  slot_count_ = count + 1;
  for (uint32_t i = 0; i <= count; i++) {
    slots[i].pool = this;
    slots[i].index = i;
  }
  while (threads_ < count &&
         os::start_thread(slots[threads_].handle, thread_main, &slots[threads_])) {
    threads_++;
  }
  starting_ = alive_ = threads_;
  return threads_ == count ? BOBBIN_OK : BOBBIN_LIMIT;
}

void Pool::retire() {
  const Guard guard(*this);
  retiring_ = true;
  while (sleepers_) Signal::wake(rouse());
}

void Pool::join() {
  Guard guard(*this);
  const uint32_t threads = threads_;
  const bool had_guest = std::exchange(guest_ready_, false);
  threads_ = 0;  // their handles are about to go
  guard.unlock();
  for (uint32_t i = 0; i < threads; i++) os::join_thread(slots_[i].handle);
  if (had_guest) run_cleanup(threads);
  guard.lock();

  for (uint32_t i = 0; i < slot_count_; i++) queued_ -= slots_[i].claims.load(relaxed);
  memory_.destroy(std::exchange(slots_, nullptr), std::exchange(slot_count_, 0));
  retiring_ = false;
  // No task is running, so none is owed, and a slot that was lent no longer exists.
  for (Lane *lane = lanes_; lane; lane = lane->next_) {
    while (Task *task = lane->queue_.first_owed()) lane->queue_.forgive(*task);
  }
  if (sealed_) drop_all(guard, BOBBIN_CANCELLED);  // what a cleanup submitted
}

bool Pool::describe_thread(uint32_t index, bobbin_thread &thread) {
  const Guard guard(*this);
  if (index >= threads_) return false;
  Slot &slot = slots_[index];
  slot.named.wait();  // a thread names itself before it asks for the lock
  thread.id = slot.id;
  thread.handle = slot.handle;
  return true;
}

}  // namespace bobbin::core
