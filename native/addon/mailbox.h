#pragma once

#include <napi.h>

#include "addon/job.h"
#include "core/inbox.h"

namespace bobbin::addon {

// Carries mail from any thread to one JavaScript thread. While that thread is reading or polling,
// a post is one atomic step. Once it has armed the mailbox, the next post rings the doorbell, a
// threadsafe function with no payload. So a burst of completions costs one wake-up.
class Mailbox {
 public:
  // While one lasts, the first ring that its thread makes waits for its end. A thread that is woken
  // may take its waker's CPU, and would then find a lock held by a thread that is not running.
  class Hush {
   public:
    Hush();
    Hush(const Hush &) = delete;
    Hush &operator=(const Hush &) = delete;
    ~Hush();

   private:
    friend class Mailbox;
    Mailbox *owed_ = nullptr;
  };

  // A sender may still be about to ring when its mail has been read and the thread has ended. So a
  // mailbox is never freed, only used again, and a late ring is harmless.
  static Mailbox &open(Napi::Env env, const Napi::Function &doorbell);
  void recycle();

  // Any thread.
  void post(Mail &mail) {
    const core::Inbox::Push push = inbox_.push(mail);
    if (push == core::Inbox::Push::wake) ring();
    if (push == core::Inbox::Push::refused && mail.is_job()) count_down(1);
  }
  void post_once(Notice &notice) {
    // Pairs with the exchange that clears it: if this finds it set, the reader sees our news.
    if (!notice.posted.exchange(true, core::acq_rel)) post(notice);
  }

  // The rest is for the JavaScript thread.

  // The oldest mail, or null.
  Mail *next();
  // False if there is mail to read first.
  bool arm() { return !unread_ && inbox_.arm(); }
  // These wait for mail, and leave the mailbox disarmed.
  void spin(core::Nanos time);
  void block(core::Nanos spin_time, core::Nanos deadline);

  void keep_alive(Napi::Env env, bool alive);
  // Nothing rings after this. Once that many unread jobs have come, it calls `last`, on any thread.
  void close(int64_t jobs, void (*last)(void *), void *user);

 private:
  void ring();
  void count_down(int64_t jobs);

  core::Inbox inbox_;
  core::Task *unread_ = nullptr;

  core::Lock lock_;
  napi_threadsafe_function doorbell_ = nullptr;  // lock_; null once closed
  core::Signal *blocked_ = nullptr;              // lock_; what to raise in place of ringing

  // Set before the inbox is shut.
  core::Atomic<int64_t> awaited_{0};
  void (*last_)(void *) = nullptr;
  void *user_ = nullptr;
  Mailbox *next_spare_ = nullptr;
};

}  // namespace bobbin::addon
