// What a thread does, and how threads start and stop.
#include <utility>

#include "core/local_executor.h"
#include "core/pool.h"

namespace bobbin::core {
namespace {

// How long a stream of small tasks is left to build up into a batch.
constexpr Nanos kGathering = 2 * kGlance;

}  // namespace

void Pool::serve(Guard &guard, Slot &slot) {
  bool fresh = false;  // it has just worked, or been woken, so more may be on its way
  Pace pace;
  for (;;) {
    refill(guard, pace);
    if (may_have_forks() && slot.isolated == 0 && usable(slot)) steal_fork();
    if (Task *task = native_task_for(slot)) {
      slot.working = true;
      execute(guard, *task, slot, false, kNever);
      slot.working = false;
      fresh = true;
    } else if (guard.holds_tasks()) {
      searching_++;
      guard.flush();
      searching_--;
    } else if (retiring_ || slot.index >= threads_) {
      return;
    } else if (fresh && may_spin(slot)) {
      fresh = spin(guard, slot, false);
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
  return spinning_ < max_spinning_ && !halted() && backlog_.shared.empty() && !slot.working &&
         slot.isolated == 0 && slot.bar.load(relaxed) == Queue::kEmpty &&
         !backlog_.of_slot(slot.index);
}

// Returns whether it saw work. A loop that its caller finishes between two glances is over sooner
// than it could have been shared.
bool Pool::spin(Guard &guard, Slot &slot, bool is_isolate) {
  const Nanos time = slot.spin.next(spin_time(), is_isolate ? longest_spin() : 0);
  if (time == 0) return false;
  searching_++;
  spinning_++;
  guard.unlock();
  bool found = false;
  for (Nanos left = time; left > 0 && !found; left -= kGlance) {
    found = spin_until(std::min(left, kGlance), [&] { return !injector_.empty(); }) ||
            std::max(bar_.load(relaxed), slot.bar.load(relaxed)) != Queue::kEmpty;
    if (is_isolate && !found) spinner_cpus_.yield_if_shared(SpinnerCpus::Side::isolate);
  }
  guard.lock();
  spinning_--;
  searching_--;
  if (found) {
    slot.spin.hit();
  } else {
    slot.spin.missed(time);
  }
  return found;
}

// Collects the injector if anything in it could come first.
void Pool::refill(Guard &guard, Pace &pace) {
  if (fallen_) {  // what the last task has set free may be the most urgent
    searching_++;
    guard.flush();
    searching_--;
  }
  review_groups();
  if (queue().top() >= 0) return;
  if (pace.is_due() && queue().empty()) {
    gather(guard, pace);
  } else if (collect()) {
    pace.collected();
  }
}

// A thread that keeps up with a stream takes each task as it comes, and so stalls the submitter for
// each. But the wait is lost on a submitter that waits too, and only trying tells the two apart.
void Pool::gather(Guard &guard, Pace &pace) {
  const Nanos now = os::now();
  const Nanos due = pace.is_stream() ? pace.gathered + kGathering : now + kGathering;
  const Nanos wait = std::clamp<Nanos>(due - now, 0, spin_time());
  pace.gathered = now + wait;
  if (wait > 0) {
    searching_++;
    guard.unlock();
    spin_until(wait, [] { return false; });
    guard.lock();
    searching_--;
  }
  const uint64_t before = live_;
  collect();
  pace.tried(live_ - before > 1);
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
  if (status != BOBBIN_OK) fail_init(guard);
  return status == BOBBIN_OK;
}

void Pool::run_cleanup(Guard &guard, uint32_t slot) {
  if (!options_.cleanup) return;
  guard.unlock();
  try {
    const Frame frame(*this, slot, nullptr);
    options_.cleanup(options_.user, slot);
  } catch (...) {  // NOLINT(bugprone-empty-catch): nobody is left to tell
  }
  guard.lock();
}

// From init to cleanup. A caller may have been helping in the slot when the pool grew into it.
void Pool::work_in(Guard &guard, Slot &slot) {
  while (slot.visiting) {
    slot.awake.lower();
    guard.unlock();
    slot.awake.wait();
    guard.lock();
  }
  if (std::exchange(slot.visited, false)) run_cleanup(guard, slot.index);
  const bool ready = run_init(guard, slot);
  guard.flush();
  starting_--;
  slot.starting = slot.working = false;
  if (!ready) return;
  serve(guard, slot);
  slot.working = slot.leaving = true;
  run_cleanup(guard, slot.index);
  slot.working = slot.starting;
  slot.leaving = false;
}

void Pool::adopt_thread(uint32_t slot) {
  const Guard guard(*this);
  place_thread(slot);
}

bool Pool::place_thread(uint32_t slot) const {
  const auto &[cpus, niceness] = options_.placement;
  os::name_thread(name_.data(), slot);
  return (cpus.none() || os::set_affinity(cpus)) && (!niceness || os::set_niceness(*niceness));
}

// A thread that leaves a running pool joins the one that left before it, so at most one is left
// over.
void *Pool::thread_main(void *argument) {
  Slot &slot = *static_cast<Slot *>(argument);
  Pool &pool = *slot.pool;
  slot.placed = pool.place_thread(slot.index);
  slot.id = os::thread_id();
  Signal::wake(slot.named.raise());

  std::optional<os::ThreadHandle> previous;
  {
    Guard guard(pool);
    while (slot.starting) pool.work_in(guard, slot);
    slot.staffed = false;
    pool.alive_--;
    pool.nudge_helpers();
    if (!pool.retiring_ && slot.index >= pool.threads_) {
      slot.joinable = false;
      previous = std::exchange(pool.departed_, slot.handle);
    }
  }
  if (previous) os::join_thread(*previous);
  return nullptr;
}

// Gives a slot a thread. One that was about to leave stays, and starts again if it must.
bool Pool::staff(Slot &slot) {
  if (!slot.staffed) {
    slot.named.lower();
    if (!os::start_thread(slot.handle, thread_main, &slot, options_.stack_bytes)) return false;
    slot.staffed = slot.joinable = true;
    alive_++;
  } else if (!slot.leaving || slot.starting) {
    return true;
  }
  slot.starting = slot.working = true;
  starting_++;
  return true;
}

bool Pool::make_slots(uint32_t count) {
  for (; slot_count_ < count; slot_count_++) {
    Slot *slot = slots_[slot_count_] = memory_.make<Slot>();
    if (!slot) return false;
    slot->pool = this;
    slot->index = slot_count_;
    slot->closed = options_.gated;
  }
  return true;
}

Pool::~Pool() {
  {
    Guard guard(*this);
    stop_clock(guard);
  }
  for (uint32_t i = 0; i < slot_count_; i++) memory_.destroy(slots_[i]);
  while (spare_extensions_)
    memory_.destroy(std::exchange(spare_extensions_, spare_extensions_->next));
  while (spare_edges_) memory_.destroy(std::exchange(spare_edges_, spare_edges_->next));
  memory_.destroy(timing_);
}

Status Pool::start(const Options &options) {
  const uint32_t cpus = os::cpu_count();
  // The lock is held throughout, so that nobody sees a thread that may yet be refused.
  Guard guard(*this);
  options_ = options;
  size_ = options.size;
  name_ = {};
  (options.name.empty() ? "bobbin" : options.name).copy(name_.data(), name_.size() - 1);
  // A spinner must leave a CPU to the thread whose work it is waiting for.
  max_spinning_ = options.spin_ms > 0 ? cpus / 2 : 0;
  spin_.store(max_spinning_ > 0 ? static_cast<Nanos>(options.spin_ms * 1e6) : 0, relaxed);
  longest_spin_.store(options.spin_grows && max_spinning_ > 0 ? kLongestSpin : 0, relaxed);
  broken_ = false;
  needed_ = {};
  for (uint32_t i = 0; i < slot_count_; i++) {
    slots_[i]->closed = options.gated;
    slots_[i]->bar.store(Queue::kEmpty, relaxed);
  }
  // A placement can be tried only by a thread.
  const bool placed = options.placement.cpus.any() || options.placement.niceness;
  open_ = make_slots(1);
  const bool whole = open_ && (!elastic() || start_clock()) &&
                     grow(std::max(size_.min, placed ? std::min(size_.max, 1U) : 0));
  if (!whole) size_.min = size_.max = threads_;
  review_injector();
  reroute(guard);
  if (!whole) return BOBBIN_LIMIT;
  if (!placed || threads_ == 0) return BOBBIN_OK;
  slots_[0]->named.wait();
  return slots_[0]->placed ? BOBBIN_OK : BOBBIN_INVALID_ARGUMENT;
}

void Pool::retire(bool for_good) {
  const Guard guard(*this);
  retiring_ = true;
  drained_ = for_good;
  while (sleepers_) Signal::wake(rouse(&sleepers_));
}

void Pool::join() {
  Guard guard(*this);
  const auto join_thread = [&](os::ThreadHandle handle) {
    guard.unlock();
    os::join_thread(handle);
    guard.lock();
  };
  threads_ = width_ = 0;  // their handles are about to go
  for (uint32_t i = 0; i < slot_count_; i++) {
    if (std::exchange(slots_[i]->joinable, false)) join_thread(slots_[i]->handle);
  }
  if (const auto departed = std::exchange(departed_, std::nullopt)) join_thread(*departed);
  for (uint32_t i = 0; i < slot_count_; i++) {
    if (std::exchange(slots_[i]->visited, false)) run_cleanup(guard, i);
  }
  open_ = false;
  retiring_ = false;
  // No task is running, so none is owed, and a slot that was lent no longer exists.
  for (LocalExecutor *executor = local_executors_; executor; executor = executor->next_) {
    while (Task *task = executor->backlog_.shared.first_owed()) executor->backlog_.forgive(*task);
  }
  // A reset that a close has overtaken leaves tasks to drain, which may be delayed.
  if (sealed_ && (live_ == 0 || abandoned())) stop_clock(guard);
}

}  // namespace bobbin::core
