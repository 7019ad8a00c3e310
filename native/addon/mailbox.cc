#include "addon/mailbox.h"

#include <mutex>

namespace bobbin::addon {

Mailbox::Mailbox(Napi::Env env, const Napi::Function &doorbell) {
  const napi_status status =
      napi_create_threadsafe_function(env, doorbell, nullptr, Napi::String::New(env, "bobbin"), 0,
                                      1, nullptr, nullptr, nullptr, nullptr, &doorbell_);
  if (status != napi_ok) throw Napi::Error::New(env);
  keep_alive(env, false);
  static_cast<void>(arm());
}

void Mailbox::ring() {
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

void Mailbox::close() {
  const std::lock_guard guard(lock_);
  napi_release_threadsafe_function(std::exchange(doorbell_, nullptr), napi_tsfn_abort);
}

}  // namespace bobbin::addon
