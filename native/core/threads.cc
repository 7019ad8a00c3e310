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
  bool fresh = false;  // it has just worked, or been woken, so more may be on its way
  Pace pace;
  for (;;) {
    refill(guard, pace);
    Task *task = slot.isolated == 0 ? next_for(slot) : nullptr;
    if (task && !task->isolated()) {
      slot.working = true;
      execute(guard, *task, slot, false, kNever);
      slot.working = false;
      fresh = true;
    } else if (guard.holds_tasks()) {
      searching_++;
      guard.flush();
      searching_--;
    } else if (retiring_) {
      return;
    } else if (fresh && may_spin(slot)) {
      fresh = spin(guard);
    } else {
      slot.awake.lower();
      slot.next_sleeper = sleepers_;
      sleepers_ = &slot;
      guard.unlock();
      slot.awake.wait();
      guard.lock();
      searching_--;  // rouse() counted it
      fresh = true;
    }
  }
}

bool Pool::may_spin(const Slot &slot) const {
  return spinning_ < max_spinning_ && !halted() && queue_.empty() && !slot.working &&
         slot.isolated == 0;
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

// Collects the inbox if anything in it could come first. A stream of small tasks is first left to
// build up into a batch.
void Pool::refill(Guard &guard, Pace &pace) {
  if (queue_.top() >= 0) return;
  if (pace.streak >= kStream && queue_.empty()) {
    const Nanos now = os::now();
    const Nanos wait = std::min(pace.collected + kGlance - now, spin_time());
    pace.collected = now + std::max<Nanos>(wait, 0);
    if (wait > 0) {
      searching_++;
      guard.unlock();
      spin_until(wait, [] { return false; });
      guard.lock();
      searching_--;
    }
  }
  pace.streak = collect() ? std::min(pace.streak + 1, kStream) : 0;
}

const void *Pool::rouse(Slot **sleeper) {
  Slot &slot = **sleeper;
  *sleeper = slot.next_sleeper;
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
  slot.working = false;
  if (ready) {
    pool.serve(guard, slot);
    guard.unlock();
    pool.run_cleanup(slot.index);
    guard.lock();
  }
  pool.alive_--;
  return nullptr;
}

bool Pool::make_slots(uint32_t count) {
  for (; slot_count_ < count; slot_count_++) {
    Slot *slot = slots_[slot_count_] = memory_.make<Slot>();
    if (!slot) return false;
    slot->pool = this;
    slot->index = slot_count_;
  }
  return true;
}

Pool::~Pool() {
  for (uint32_t i = 0; i < slot_count_; i++) memory_.destroy(slots_[i]);
}

Status Pool::start(const Options &options) {
  const uint32_t cpus = os::cpu_count();
  const uint32_t count = options.threads;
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
  open_ = make_slots(count + 1);
  if (!open_) return BOBBIN_LIMIT;

  for (; threads_ < count; threads_++) {
    Slot &slot = *slots_[threads_];
    slot.named.lower();
    if (!os::start_thread(slot.handle, thread_main, &slot)) break;
    slot.working = true;
  }
  width_ = starting_ = alive_ = threads_;
  return threads_ == count ? BOBBIN_OK : BOBBIN_LIMIT;
}

void Pool::retire() {
  const Guard guard(*this);
  retiring_ = true;
  while (sleepers_) Signal::wake(rouse(&sleepers_));
}

void Pool::join() {
  Guard guard(*this);
  const uint32_t threads = std::exchange(threads_, 0);  // their handles are about to go
  width_ = 0;
  guard.unlock();
  for (uint32_t i = 0; i < threads; i++) os::join_thread(slots_[i]->handle);
  guard.lock();
  for (uint32_t i = 0; i < slot_count_; i++) {
    if (!std::exchange(slots_[i]->visited, false)) continue;
    guard.unlock();
    run_cleanup(i);
    guard.lock();
  }
  open_ = false;
  retiring_ = false;
  // No task is running, so none is owed, and a slot that was lent no longer exists.
  for (Lane *lane = lanes_; lane; lane = lane->next_) {
    while (Task *task = lane->queue_.first_owed()) lane->queue_.forgive(*task);
  }
}

bool Pool::describe_thread(uint32_t index, bobbin_thread &thread) {
  const Guard guard(*this);
  if (index >= threads_) return false;
  Slot &slot = *slots_[index];
  slot.named.wait();  // a thread names itself before it asks for the lock
  thread.id = slot.id;
  thread.handle = slot.handle;
  return true;
}

}  // namespace bobbin::core
