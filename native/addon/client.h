#pragma once

#include "addon/mailbox.h"
#include "addon/values.h"
#include "core/lane.h"

namespace bobbin::addon {

// A pool as one JavaScript thread has it: the lane of its closures, and its kernel hooks.
class Client final : public core::Lane {
 public:
  // A kernel that runs as init or as cleanup.
  struct Hook {
    const plugin::Kernel *kernel = nullptr;
    ArgumentStore::Stored arguments;
    int64_t extent = 0;
    core::Atomic<plugin::Blob *> failure{nullptr};  // the first thread that fails sets it
  };

  Client(c_api::Handle &handle, Mailbox &to, ArgumentStore &store, uint32_t id);
  ~Client() override;

  // Only while the pool has no threads.
  void set_hook(Hook &hook, const plugin::Kernel *kernel, ArgumentStore::Stored arguments,
                int64_t extent);
  core::Status start(uint32_t threads, double spin_ms, std::string_view name);

  // Whether it could be destroyed without waiting, and with nothing left that points to it.
  bool finished() const { return !started && jobs == 0 && !notice_.posted.load(core::relaxed); }

  // Pool threads read these.
  c_api::Handle &pool;
  Mailbox &mailbox;
  plugin::ThreadStates states;
  Hook init;
  Hook cleanup;

  // The JavaScript thread alone uses these, for every task.
  alignas(core::kCacheLine) uint64_t jobs = 0;  // and watches
  bool started = false;

 private:
  void ring() override { mailbox.post_once(notice_); }
  core::Status run_hook(Hook &hook);

  ArgumentStore &store_;
  Notice notice_;
};

}  // namespace bobbin::addon
