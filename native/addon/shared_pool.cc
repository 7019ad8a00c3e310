#include "addon/shared_pool.h"

#include <algorithm>
#include <random>
#include <unordered_map>

#include "addon/client.h"

namespace bobbin::addon {
namespace {

struct Registry {
  std::mutex mutex;
  std::unordered_map<uint64_t, std::weak_ptr<SharedPool>> pools;
  uint64_t next_key = uint64_t{std::random_device{}()} << 20;
};

Registry &registry() {
  // It is never destroyed, since threads may still be running when the process exits.
  static Registry &all = *new Registry;
  return all;
}

}  // namespace

std::shared_ptr<SharedPool> SharedPool::make() {
  c_api::Handle *handle = c_api::Handle::make({}, c_api::Handle::Owner::javascript);
  if (!handle) return nullptr;
  // Declared before the guard, since its destructor takes the same lock if anything below throws.
  std::shared_ptr<SharedPool> made;
  const std::lock_guard guard(registry().mutex);
  made = std::make_shared<SharedPool>(*handle, registry().next_key++);
  registry().pools[made->key] = made;
  return made;
}

std::shared_ptr<SharedPool> SharedPool::find(uint64_t key) {
  const std::lock_guard guard(registry().mutex);
  const auto found = registry().pools.find(key);
  return found == registry().pools.end() ? nullptr : found->second.lock();
}

SharedPool::~SharedPool() {
  while (take_orphan()) {
  }
  pool.release();
  const std::lock_guard guard(registry().mutex);
  registry().pools.erase(key);
}

void SharedPool::enter(Client &client) {
  const std::lock_guard guard(mutex_);
  lost_.reserve(lost_.size() + clients_.size() + 1);  // so that lose() cannot fail
  clients_.push_back(&client);
  if (client.owns) owner_ = &client;
}

void SharedPool::leave(Client &client) {
  std::vector<std::unique_ptr<IsolateExecutor>> unclaimed;
  {
    const std::lock_guard guard(mutex_);
    std::erase(clients_, &client);
    if (owner_ != &client) return;
    owner_ = nullptr;
    unclaimed.swap(lost_);
  }
  for (const auto &executor : unclaimed) executor->fail_all(nullptr);
  notify(true);
}

bool SharedPool::has_owner() {
  const std::lock_guard guard(mutex_);
  return owner_ != nullptr;
}

void SharedPool::notify(bool everyone) {
  const std::lock_guard guard(mutex_);
  if (!everyone) {
    if (owner_) owner_->on_pool_changed();
    return;
  }
  for (Client *client : clients_) client->on_pool_changed();
}

void SharedPool::notify_owner_of_cancel() {
  const std::lock_guard guard(mutex_);
  if (owner_) owner_->on_cancel_requested();
}

std::vector<uint32_t> SharedPool::live_peers() {
  const std::lock_guard guard(mutex_);
  std::vector<uint32_t> peers;
  for (const Client *client : clients_) {
    if (client != owner_) peers.push_back(client->peer);
  }
  return peers;
}

void SharedPool::keep_orphan(plugin::OwnedBlob failure) noexcept {
  const std::lock_guard guard(mutex_);
  if (!owner_ || !failure) return;
  failure->next = orphans_;
  orphans_ = failure.release();
  owner_->on_pool_changed();
}

plugin::OwnedBlob SharedPool::take_orphan() {
  const std::lock_guard guard(mutex_);
  return plugin::OwnedBlob(orphans_ ? std::exchange(orphans_, orphans_->next) : nullptr);
}

void SharedPool::lose(std::unique_ptr<IsolateExecutor> executor) {
  {
    const std::lock_guard guard(mutex_);
    if (owner_) {
      lost_.push_back(std::move(executor));
      owner_->on_pool_changed();
      return;
    }
  }
  executor->fail_all(nullptr);
}

std::vector<uint32_t> SharedPool::lost_peers() {
  const std::lock_guard guard(mutex_);
  std::vector<uint32_t> peers;
  peers.reserve(lost_.size());
  for (const auto &executor : lost_) peers.push_back(executor->peer);
  return peers;
}

std::unique_ptr<IsolateExecutor> SharedPool::take_lost(uint32_t peer) {
  const std::lock_guard guard(mutex_);
  const auto found = std::ranges::find_if(lost_, [&](auto &each) { return each->peer == peer; });
  if (found == lost_.end()) return nullptr;
  std::unique_ptr<IsolateExecutor> executor = std::move(*found);
  lost_.erase(found);
  return executor;
}

}  // namespace bobbin::addon
