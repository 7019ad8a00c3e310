#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "addon/isolate_executor.h"

namespace bobbin::addon {

class Client;

// What all the JavaScript threads that use one pool have in common.
class SharedPool {
 public:
  // Null if memory has run out.
  static std::shared_ptr<SharedPool> make();
  // Null if the pool has gone.
  static std::shared_ptr<SharedPool> find(uint64_t key);

  SharedPool(c_api::Handle &handle, uint64_t its_key) : pool(handle), key(its_key) {}
  SharedPool(const SharedPool &) = delete;
  SharedPool &operator=(const SharedPool &) = delete;
  ~SharedPool();

  // The first client to enter is the owner. One that has left is sent no more notices.
  void enter(Client &client);
  void leave(Client &client);
  bool has_owner();
  // Has the owner, or every client, read its messages and look at the pool again.
  void notify(bool everyone);
  // Lets the owner know that a running isolated task has been asked to stop.
  void notify_owner_of_cancel();
  std::vector<uint32_t> live_peers();

  // Keeps the failure of a detached task whose submitter has gone, for the owner to report.
  void keep_orphan(plugin::OwnedBlob failure) noexcept;
  plugin::OwnedBlob take_orphan();

  // Keeps the executor of a thread that has ended, until the owner fails its tasks with the reason.
  // The ending thread calls this itself, since an owner that is blocked gets no `exit` event.
  void lose(std::unique_ptr<IsolateExecutor> executor);
  std::vector<uint32_t> lost_peers();
  std::unique_ptr<IsolateExecutor> take_lost(uint32_t peer);

  c_api::Handle &pool;
  const uint64_t key;  // random, so a token from another copy of the addon finds nothing
  plugin::ThreadStates states{core::kMaxThreads + 1};

 private:
  std::mutex mutex_;  // guards the rest
  Client *owner_ = nullptr;
  std::vector<Client *> clients_;
  plugin::Blob *orphans_ = nullptr;
  std::vector<std::unique_ptr<IsolateExecutor>> lost_;
};

}  // namespace bobbin::addon
