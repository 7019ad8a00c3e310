#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "addon/server.h"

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

  // The first client to enter is the owner. One that has left is sent no more news.
  void enter(Client &client);
  void leave(Client &client);
  bool has_owner();
  // Tells the owner, or every client, to read its messages and look at the pool again.
  void nudge(bool everyone);
  void alert_owner();
  std::vector<uint32_t> live_peers();

  // Keeps the failure of a detached task whose submitter has gone, for the owner to report.
  void keep_orphan(plugin::OwnedBlob failure) noexcept;
  plugin::OwnedBlob take_orphan();

  // Keeps the server of a thread that has ended until the owner can say why it did.
  void lose(std::unique_ptr<Server> server);
  std::vector<uint32_t> lost_peers();
  std::unique_ptr<Server> take_lost(uint32_t peer);

  c_api::Handle &pool;
  const uint64_t key;  // random, so a token from another copy of the addon finds nothing
  plugin::ThreadStates states{core::kMaxThreads + 1};

 private:
  std::mutex mutex_;  // guards the rest
  Client *owner_ = nullptr;
  std::vector<Client *> clients_;
  plugin::Blob *orphans_ = nullptr;
  std::vector<std::unique_ptr<Server>> lost_;
};

}  // namespace bobbin::addon
