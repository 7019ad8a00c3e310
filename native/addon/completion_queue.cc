#include "addon/completion_queue.h"

#include <mutex>

namespace bobbin::addon {

namespace {

constinit core::Lock spares_lock;
constinit CompletionQueue *spares = nullptr;
constinit thread_local Waker::Deferral *deferral = nullptr;

}  // namespace

Waker::Deferral::Deferral() { deferral = this; }

Waker::Deferral::~Deferral() {
  deferral = nullptr;
  if (pending_) pending_->wake();
}

void Waker::wake() {
  if (deferral && !deferral->pending_) {
    deferral->pending_ = this;
    return;
  }
  const void *sleeper = nullptr;
  {
    const std::lock_guard guard(lock_);
    if (signal_) {
      sleeper = signal_->raise();
    } else if (function_) {
      napi_call_threadsafe_function(function_, nullptr, napi_tsfn_nonblocking);
    }
  }
  core::Signal::wake(sleeper);
}

void Waker::open(const Napi::Function &callback) {
  const Napi::Env env = callback.Env();
  const std::lock_guard guard(lock_);
  const napi_status status =
      napi_create_threadsafe_function(env, callback, nullptr, Napi::String::New(env, "bobbin"), 0,
                                      1, nullptr, nullptr, nullptr, nullptr, &function_);
  if (status != napi_ok) throw Napi::Error::New(env);
  keep_alive(env, false);
}

// An environment has this one threadsafe function, and releases it once, synchronously, when its
// TeardownGuard calls back. It must never be released from an object's finalizer, by when Node may
// have freed it (nodejs/node#55706).
void Waker::close() {
  const std::lock_guard guard(lock_);
  napi_release_threadsafe_function(std::exchange(function_, nullptr), napi_tsfn_abort);
}

void Waker::redirect(core::Signal *signal) {
  const std::lock_guard guard(lock_);
  signal_ = signal;
}

void Waker::keep_alive(Napi::Env env, bool alive) {
  (alive ? napi_ref_threadsafe_function : napi_unref_threadsafe_function)(env, function_);
}

CompletionQueue &CompletionQueue::open(const Napi::Function &on_wake) {
  CompletionQueue *queue = nullptr;
  {
    const std::lock_guard guard(spares_lock);
    if (spares) queue = std::exchange(spares, spares->next_spare_);
  }
  if (!queue) queue = new CompletionQueue;
  queue->waker_.open(on_wake);
  queue->posted_.open();
  static_cast<void>(queue->arm());
  return *queue;
}

void CompletionQueue::recycle() {
  const std::lock_guard guard(spares_lock);
  next_spare_ = std::exchange(spares, this);
}

Completion *CompletionQueue::next() {
  if (!unread_) unread_ = posted_.take();
  if (!unread_) return nullptr;
  return static_cast<Completion *>(std::exchange(unread_, unread_->queued.next));
}

bool CompletionQueue::spin(core::Nanos time) {
  posted_.disarm();
  return unread_ || core::spin_until(time, [&] { return !posted_.empty(); });
}

void CompletionQueue::block(core::Nanos spin_time, core::Nanos deadline) {
  spin(spin_time);
  core::Signal signal;
  waker_.redirect(&signal);
  if (arm()) signal.wait(deadline);
  posted_.disarm();
  waker_.redirect(nullptr);
}

void CompletionQueue::close(int64_t jobs, void (*last)(void *), void *user) {
  waker_.close();
  last_ = last;
  user_ = user;
  // The extra one is this thread's, so that `last` is not called before the loop below is over.
  awaited_.store(jobs + 1, core::relaxed);
  posted_.disarm();
  posted_.shut();
  int64_t arrived = 1;
  while (const Completion *completion = next()) arrived += completion->is_job() ? 1 : 0;
  count_down(arrived);
}

// Each caller releases its writes to the last, which acquires them.
void CompletionQueue::count_down(int64_t jobs) {
  if (awaited_.fetch_sub(jobs, core::acq_rel) == jobs) last_(user_);
}

}  // namespace bobbin::addon
