#include "core/worker_set.h"

#include <span>

namespace bobbin::core {

WorkerSet::~WorkerSet() {
  for (Slot *slot : std::span(slots_).first(slot_count_)) {
    memory_.destroy(slot->times);
    memory_.destroy(slot);
  }
}

WorkerSet::Use WorkerSet::use_of(const Slot &slot) {
  if (slot.lease && !slot.has_guest && !slot.lease->is_running()) return {};
  return {slot.has_guest || (slot.working && !slot.starting), slot.isolated};
}

bool WorkerSet::make_slots(uint32_t count) {
  while (slot_count_ < count) {
    Slot *slot = memory_.make<Slot>();
    if (slot && timed_) slot->times = memory_.make<TaskTimes>();
    if (!slot || (timed_ && !slot->times)) {
      memory_.destroy(slot);
      return false;
    }
    slot->pool = pool_;
    slot->index = slot_count_;
    slot->closed = options_.gated;
    slots_[slot_count_++] = slot;
  }
  return true;
}

bool WorkerSet::start_timing() {
  for (Slot *slot : std::span(slots_).first(slot_count_)) {
    if (!slot->times) slot->times = memory_.make<TaskTimes>();
    if (!slot->times) return false;
  }
  timed_ = true;
  return true;
}

bool WorkerSet::open() {
  size = options_.size;
  for (Slot *slot : std::span(slots_).first(slot_count_)) {
    slot->closed = options_.gated;
    slot->top_priority.store(kNoPriority, relaxed);
  }
  open_ = make_slots(1);
  return open_;
}

// A thread that was about to leave stays, and runs init again if it has begun its cleanup. But a
// lent one goes, and end_loan() starts its successor.
bool WorkerSet::start_thread(Slot &slot) {
  if (!slot.has_thread) {
    slot.named.lower();
    if (!os::start_thread(slot.handle, thread_main_, &slot, options_.stack_bytes)) return false;
    slot.has_thread = slot.joinable = true;
    alive_++;
  } else if (!slot.leaving || slot.starting || slot.lent) {
    return true;
  }
  slot.starting = slot.working = true;
  starting_++;
  return true;
}

bool WorkerSet::grow(uint32_t count) {
  uint32_t threads = threads_;
  while (threads < count && make_slots(threads + 2) && start_thread(*slots_[threads])) {
    Slot &slot = *slots_[threads++];
    if (!slot.recalled) slot.top_priority.store(kNoPriority, relaxed);
  }
  if (threads > threads_) set_threads(threads);
  return threads >= count;
}

void WorkerSet::shrink(uint32_t count) {
  for (uint32_t i = count; i < threads_; i++)
    slots_[i]->top_priority.store(SharedState::kHalted, relaxed);
  set_threads(count);
}

// Two of the counts are of the threads' slots alone.
void WorkerSet::set_threads(uint32_t count) {
  threads_ = width_ = count;
  isolated_slots_ = closures_ = 0;
  for (const Slot *slot : std::span(slots_).first(count)) {
    isolated_slots_ += slot->isolated > 0 ? 1 : 0;
    closures_ += slot->closures;
  }
}

void WorkerSet::init_done(Slot &slot) {
  starting_--;
  slot.starting = slot.working = false;
}

std::optional<os::ThreadHandle> WorkerSet::thread_exits(Slot &slot, bool retiring) {
  slot.has_thread = false;
  alive_--;
  if (retiring || slot.index < threads_) return std::nullopt;
  slot.joinable = false;
  return std::exchange(departed_, slot.handle);
}

std::optional<os::ThreadHandle> WorkerSet::next_to_join() {
  set_threads(0);
  for (Slot *slot : std::span(slots_).first(slot_count_)) {
    if (std::exchange(slot->joinable, false)) return slot->handle;
  }
  return std::exchange(departed_, std::nullopt);
}

bool WorkerSet::is_trimmed() const {
  return std::all_of(slots_.begin() + width_, slots_.begin() + slot_count_,
                     [](const Slot *slot) { return slot->vacant(); });
}

Slot *WorkerSet::begin_loan() {
  if (threads_ == kMaxThreads || !make_slots(threads_ + 2)) return nullptr;
  Slot &slot = *slots_[threads_];
  slot.lent = slot.has_thread = slot.starting = slot.working = true;
  slot.handle = 0;
  slot.id = os::thread_id();
  Signal::wake(slot.named.raise());
  slot.top_priority.store(kNoPriority, relaxed);
  lent_++;
  alive_++;
  starting_++;
  set_threads(threads_ + 1);
  size.min = size.max = threads_;
  return &slot;
}

void WorkerSet::recall() {
  for (Slot *slot : std::span(slots_).first(slot_count_)) {
    slot->recalled = slot->lent;
    if (slot->recalled) slot->top_priority.store(SharedState::kHalted, relaxed);
  }
}

bool WorkerSet::end_loan(Slot &slot, bool retiring) {
  const bool is_replaced = slot.recalled && slot.index < threads_ && !retiring;
  slot.lent = slot.recalled = slot.has_thread = false;
  lent_--;
  alive_--;
  if (!is_replaced) return true;
  slot.top_priority.store(kNoPriority, relaxed);
  return start_thread(slot);
}

Slot *WorkerSet::guest_slot() const {
  Slot *slot = open_ ? slots_[width_] : nullptr;
  return slot && !slot->working && !slot->has_thread ? slot : nullptr;
}

void WorkerSet::guest_enters(Slot &slot) {
  slot.working = slot.has_guest = true;
  guests_++;
}

// The pool may have grown into the slot meanwhile, and then its thread is waiting for this.
void WorkerSet::guest_leaves(Slot &slot) {
  slot.has_guest = false;
  slot.working = slot.has_thread;
  if (slot.has_thread) Signal::wake(slot.awake.raise());
  guests_--;
}

Status WorkerSet::attach(IsolateEntry &isolate, uint32_t index) {
  if (isolate.owns_slot) {
    if (is_elastic()) return BOBBIN_INVALID_ARGUMENT;
    index = threads_;
    while (index < slot_count_ && (slots_[index]->isolate || slots_[index]->has_thread)) index++;
    if (index >= kMaxThreads || !make_slots(index + 2)) return BOBBIN_LIMIT;
    width_ = std::max(width_, index + 1);
    slots_[index]->top_priority.store(kNoPriority, relaxed);
  } else if (index >= slot_count_ || slots_[index]->isolate) {
    return BOBBIN_INVALID_ARGUMENT;
  }
  isolate.slot = slots_[index];
  isolate.slot->isolate = &isolate;
  return BOBBIN_OK;
}

void WorkerSet::detach(IsolateEntry &isolate) {
  set_isolated(*isolate.slot, 0);
  std::exchange(isolate.slot, nullptr)->isolate = nullptr;
  const auto is_owned = [](const Slot &slot) { return slot.isolate && slot.isolate->owns_slot; };
  while (width_ > threads_ && !is_owned(*slots_[width_ - 1])) width_--;
}

void WorkerSet::set_isolated(Slot &slot, uint32_t load) {
  if (slot.index < threads_) isolated_slots_ += (load > 0 ? 1 : 0) - (slot.isolated > 0 ? 1 : 0);
  slot.isolated = load;
}

void WorkerSet::add_closures(Slot &slot, int32_t change) {
  slot.closures += change;
  if (slot.index < threads_) closures_ += change;
}

void WorkerSet::grant(Lease &lease, Slot &slot, const Lease::Conditions &conditions) {
  lease.grant(slot, conditions);
  slot.lease = &lease;
  link_in(lease, leases_);
  if (lease.holder == Lease::Holder::thread) slot.working = true;
  if (lease.holder == Lease::Holder::isolate) set_isolated(slot, 1);
}

Lease::Report WorkerSet::revoke(Lease &lease) {
  const Lease::Report report = lease.revoke();
  Slot &slot = lease.slot();
  slot.lease = nullptr;
  link_out(lease);
  if (report.running) return report;
  if (lease.holder == Lease::Holder::thread) slot.working = false;
  if (lease.holder == Lease::Holder::isolate) set_isolated(slot, 0);
  return report;
}

Slot *WorkerSet::find_fork(int32_t priority) {
  for (uint32_t i = 0; i < slot_count_; i++) {
    next_victim_ = (next_victim_ + 1) % slot_count_;
    if (slots_[next_victim_]->forks.top_priority() >= priority) return slots_[next_victim_];
  }
  return nullptr;
}

int32_t WorkerSet::top_fork_priority() const {
  int32_t top = kNoPriority;
  for (const Slot *slot : std::span(slots_).first(slot_count_))
    top = std::max(top, slot->forks.top_priority());
  return top;
}

}  // namespace bobbin::core
