// How completions reach a JavaScript thread, and how that thread is woken for them.
#pragma once

#include <napi.h>

#include "addon/job.h"
#include "core/mpsc_queue.h"

namespace bobbin::addon {

// Wakes one JavaScript thread from any other: through its event loop, by a threadsafe function
// with no payload, or through a signal while it is blocked in native code.
class Waker {
 public:
  // While one exists, the first wake() that its thread calls is put off until it is destroyed. A
  // thread that is woken may take over its waker's CPU, and would then wait for a lock that the
  // waker still holds.
  class Deferral {
   public:
    Deferral();
    Deferral(const Deferral &) = delete;
    Deferral &operator=(const Deferral &) = delete;
    ~Deferral();

   private:
    friend class Waker;
    Waker *pending_ = nullptr;
  };

  // Any thread may call this, even after close().
  void wake();

  // The rest is for the JavaScript thread.

  void open(const Napi::Function &callback);
  void close();
  // Makes wake() raise the signal instead of calling back. Null undoes that.
  void redirect(core::Signal *signal);
  // Sets whether the threadsafe function keeps the event loop running.
  void keep_alive(Napi::Env env, bool alive);

 private:
  core::Lock lock_;                              // guards both fields
  napi_threadsafe_function function_ = nullptr;  // null once closed
  core::Signal *signal_ = nullptr;
};

// Carries completions from any thread to one JavaScript thread. While that thread is reading or
// polling, a post is one atomic step. Once it has armed the queue, the next post wakes it. So a
// burst of completions costs one wake-up.
class CompletionQueue {
 public:
  // A sender may still be about to wake the thread after its completion has been read and the
  // thread has ended. So a queue is never freed, only reused, and a late wake-up is harmless.
  static CompletionQueue &open(const Napi::Function &on_wake);
  void recycle();

  // Any thread may call these two.
  void post(Completion &completion) {
    const core::MpscQueue::Push push = posted_.push(completion);
    if (push == core::MpscQueue::Push::wake) waker_.wake();
    if (push == core::MpscQueue::Push::refused && completion.is_job()) count_down(1);
  }
  void post_once(Notice &notice) {
    // Pairs with the exchange that clears the flag. If this finds it set, the reader has yet to
    // clear it, and so will see whatever the caller has written.
    if (!notice.posted.exchange(true, core::acq_rel)) post(notice);
  }

  // The rest is for the JavaScript thread.

  // Takes the oldest completion, or returns null.
  Completion *next();
  // Asks the next post for a wake-up. Returns false if there are completions to read first.
  bool arm() { return !unread_ && posted_.arm(); }
  // These two wait for a completion, and leave the queue disarmed.
  bool spin(core::Nanos time);
  void block(core::Nanos spin_time, core::Nanos deadline);

  void keep_alive(Napi::Env env, bool alive) { waker_.keep_alive(env, alive); }
  // Stops all wake-ups. Once `jobs` more jobs have arrived, counting those that are still unread,
  // it calls `last(user)`, on any thread.
  void close(int64_t jobs, void (*last)(void *), void *user);

 private:
  void count_down(int64_t jobs);

  core::MpscQueue posted_;
  core::Task *unread_ = nullptr;  // taken from the injector, oldest first
  Waker waker_;

  // close() sets these three before it shuts the injector.
  core::Atomic<int64_t> awaited_{0};
  void (*last_)(void *) = nullptr;
  void *user_ = nullptr;

  CompletionQueue *next_spare_ = nullptr;
};

}  // namespace bobbin::addon
