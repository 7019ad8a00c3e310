#pragma once

#include "addon/mailbox.h"
#include "addon/shared_pool.h"
#include "addon/values.h"
#include "core/lane.h"

namespace bobbin::addon {

// A pool as one JavaScript thread has it: the lane of its closures, its server if it runs
// isolated tasks, and the kernel hooks if it is the owner.
class Client final : public core::Lane {
 public:
  // A kernel that runs as init or as cleanup.
  struct Hook {
    const plugin::Kernel *kernel = nullptr;
    ArgumentStore::Stored arguments;
    int64_t extent = 0;
    core::Atomic<bool> withdrawn{false};            // its arrays have gone, so it must not run
    core::Atomic<plugin::Blob *> failure{nullptr};  // the first thread that fails sets it
  };

  // `id` is the pool's on this thread, and `thread` the thread's in JavaScript.
  Client(std::shared_ptr<SharedPool> of, bool owner, Mailbox &to, ArgumentStore &store, uint32_t id,
         uint32_t thread);
  static void destroy(Client *client);

  // Any thread.
  void nudge() { mailbox.post_once(news_); }
  void ring_server() { mailbox.post_once(bell_); }
  void alert() override { mailbox.post_once(alert_); }

  // Only while the pool has no threads.
  void set_hook(Hook &hook, const plugin::Kernel *kernel, ArgumentStore::Stored arguments,
                int64_t extent);
  core::Status start(core::Options options);
  // For an owner that is ending. It waits for kernels alone.
  void stop_threads();

  // Whether it could be destroyed without waiting, and with nothing left that points to it.
  bool finished() const;

  // Pool threads read these.
  const std::shared_ptr<SharedPool> shared;
  c_api::Handle &pool;
  plugin::ThreadStates &states;
  Mailbox &mailbox;
  const bool owns;
  const uint32_t peer;
  core::Atomic<bool> gone{false};  // its thread is ending
  Hook init;
  Hook cleanup;

  // The JavaScript thread alone uses these, for every task.
  alignas(core::kCacheLine) uint64_t jobs = 0;  // and watches
  bool started = false;
  std::unique_ptr<Server> server;

 private:
  ~Client() override;
  void ring() override { mailbox.post_once(notice_); }
  core::Status run_hook(Hook &hook);

  ArgumentStore &store_;
  Notice notice_;
  Notice bell_;
  Notice news_;
  Notice alert_;
};

inline core::Lane *lane_of(const Job &job) { return job.is_closure() ? job.client : nullptr; }

}  // namespace bobbin::addon
