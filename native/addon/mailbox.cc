#include "addon/mailbox.h"

#include <mutex>

namespace bobbin::addon {

namespace {

constinit core::Lock spares_lock;
constinit Mailbox *spares = nullptr;
constinit thread_local Mailbox::Hush *hush = nullptr;

}  // namespace

Mailbox::Hush::Hush() { hush = this; }

Mailbox::Hush::~Hush() {
  hush = nullptr;
  if (owed_) owed_->ring();
}

Mailbox &Mailbox::open(Napi::Env env, const Napi::Function &doorbell) {
  Mailbox *box = nullptr;
  {
    const std::lock_guard guard(spares_lock);
    if (spares) box = std::exchange(spares, spares->next_spare_);
  }
  if (!box) box = new Mailbox;
  const std::lock_guard guard(box->lock_);
  const napi_status status =
      napi_create_threadsafe_function(env, doorbell, nullptr, Napi::String::New(env, "bobbin"), 0,
                                      1, nullptr, nullptr, nullptr, nullptr, &box->doorbell_);
  if (status != napi_ok) throw Napi::Error::New(env);
  box->keep_alive(env, false);
  box->inbox_.open();
  static_cast<void>(box->arm());
  return *box;
}

void Mailbox::recycle() {
  const std::lock_guard guard(spares_lock);
  next_spare_ = std::exchange(spares, this);
}

void Mailbox::ring() {
  if (hush && !hush->owed_) {
    hush->owed_ = this;
    return;
  }
  const void *sleeper = nullptr;
  {
    const std::lock_guard guard(lock_);
    if (blocked_) {
      sleeper = blocked_->raise();
    } else if (doorbell_) {
      napi_call_threadsafe_function(doorbell_, nullptr, napi_tsfn_nonblocking);
    }
  }
  core::Signal::wake(sleeper);
}

Mail *Mailbox::next() {
  if (!unread_) unread_ = inbox_.take();
  if (!unread_) return nullptr;
  return static_cast<Mail *>(std::exchange(unread_, unread_->queued.next));
}

void Mailbox::spin(core::Nanos time) {
  inbox_.disarm();
  if (!unread_) core::spin_until(time, [&] { return !inbox_.empty(); });
}

void Mailbox::block(core::Nanos spin_time, core::Nanos deadline) {
  spin(spin_time);
  core::Signal signal;
  const auto redirect = [&](core::Signal *to) {
    const std::lock_guard guard(lock_);
    blocked_ = to;
  };
  redirect(&signal);
  if (arm()) signal.wait(deadline);
  inbox_.disarm();
  redirect(nullptr);
}

void Mailbox::keep_alive(Napi::Env env, bool alive) {
  (alive ? napi_ref_threadsafe_function : napi_unref_threadsafe_function)(env, doorbell_);
}

void Mailbox::close(int64_t jobs, void (*last)(void *), void *user) {
  {
    const std::lock_guard guard(lock_);
    napi_release_threadsafe_function(std::exchange(doorbell_, nullptr), napi_tsfn_abort);
  }
  last_ = last;
  user_ = user;
  awaited_.store(jobs + 1, core::relaxed);
  inbox_.disarm();
  inbox_.shut();
  int64_t unread = 1;  // this thread's own share
  while (const Mail *mail = next()) unread += mail->is_job() ? 1 : 0;
  count_down(unread);
}

// Each caller releases its writes to the last, which acquires them.
void Mailbox::count_down(int64_t jobs) {
  if (awaited_.fetch_sub(jobs, core::acq_rel) == jobs) last_(user_);
}

}  // namespace bobbin::addon
