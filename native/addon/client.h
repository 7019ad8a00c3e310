#pragma once

#include "addon/completion_queue.h"
#include "addon/shared_pool.h"
#include "addon/values.h"
#include "core/local_executor.h"

namespace bobbin::addon {

// One JavaScript thread's share of a pool. It is the executor of that thread's closures. It also
// holds the thread's IsolateExecutor if it runs isolated tasks, and the hooks if it owns the pool.
class Client final : public core::LocalExecutor {
 public:
  // A kernel that each pool thread runs as its init or as its cleanup.
  struct Hook {
    const plugin::Kernel *kernel = nullptr;
    ArgumentStore::Stored arguments;
    int64_t extent = 0;
    core::Atomic<bool> withdrawn{false};            // its arrays have gone, so it must not run
    core::Atomic<plugin::Blob *> failure{nullptr};  // the first thread that fails sets it
  };

  // `id` is the pool's in this thread's PoolTable, and `thread` is the thread's id in JavaScript.
  Client(std::shared_ptr<SharedPool> of, bool owner, CompletionQueue &to, ArgumentStore &store,
         uint32_t id, uint32_t thread);
  static void destroy(Client *client);

  // Any thread may call these three. Each posts a notice to this client's thread.
  void on_pool_changed() { queue.post_once(pool_changed_); }
  void on_isolated_ready() { queue.post_once(isolated_ready_); }
  void on_cancel_requested() override { queue.post_once(cancel_requested_); }

  // The pool must have no threads.
  void set_hook(Hook &hook, const plugin::Kernel *kernel, ArgumentStore::Stored arguments,
                int64_t extent);
  core::Status start(core::Options options);
  // Takes this thread's executors out of the pool. If it is the owner, it abandons the pool.
  void withdraw();
  // Joins the threads of a pool whose owner is ending. It waits for kernels, but not for isolates.
  void stop_threads();

  // Whether it can be destroyed: it has withdrawn, has no threads, and nothing points to it.
  bool finished() const;

  // Checks the index of a slot that JavaScript has given.
  uint32_t slot_at(Napi::Env env, double slot) const;

  // Pool threads read these.
  const std::shared_ptr<SharedPool> shared;
  c_api::Handle &pool;
  plugin::ThreadStates &states;
  CompletionQueue &queue;
  const bool owns;
  const uint32_t peer;             // its thread's id in JavaScript
  core::Atomic<bool> gone{false};  // set by withdraw()
  Hook init;
  Hook cleanup;

  // Only the JavaScript thread uses these. It writes to them for every task, so they have a cache
  // line of their own.
  alignas(core::kCacheLine) uint64_t jobs = 0;  // how many jobs and watches point here
  bool last_was_isolated = false;               // of the jobs that this thread has submitted
  bool started = false;                         // whether there are threads to join
  std::unique_ptr<IsolateExecutor> isolate;     // null unless the thread is attached

 private:
  ~Client() override;
  void wake() override { queue.post_once(closures_ready_); }
  core::Status run_hook(Hook &hook);

  ArgumentStore &store_;
  Notice closures_ready_;
  Notice isolated_ready_;
  Notice pool_changed_;
  Notice cancel_requested_;
};

// The executor that the job was submitted to, or null if it went to the pool's own queue.
inline core::LocalExecutor *local_executor_of(const Job &job) {
  return job.is_closure() ? job.client : nullptr;
}

}  // namespace bobbin::addon
