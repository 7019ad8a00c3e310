// Opening, controlling and closing a pool. A free function takes the pool's id first. One that has
// no comment only passes its arguments to the method of its name, which the core describes.
#include "addon/pool_table.h"

#include <algorithm>

#include "addon/exports.h"

namespace bobbin::addon {

double PoolTable::open(Info info) {
  const auto id = static_cast<uint32_t>(std::ranges::find(clients_, nullptr) - clients_.begin());
  if (id == clients_.size()) clients_.push_back(nullptr);
  const bool owns = info[0].IsUndefined();
  auto shared =
      owns ? SharedPool::make() : SharedPool::find(info[0].As<Napi::Number>().Int64Value());
  if (!owns && !(shared && shared->has_owner())) return -BOBBIN_CLOSED;
  if (!shared) return -BOBBIN_LIMIT;
  Client *client = clients_[id] = new (std::nothrow)
      Client(shared, owns, queue_, arguments_, id, info[1].As<Napi::Number>().Uint32Value());
  if (!client) return -BOBBIN_LIMIT;
  shared->enter(*client);
  return id;
}

void PoolTable::destroy(Info info) {
  Client &client = at(info[0]);
  if (!client.finished()) misuse(info.Env(), "time to destroy a pool");
  *std::ranges::find(clients_, &client) = nullptr;
  Client::destroy(&client);
}

void PoolTable::clear() {
  for (Client *client : clients_) Client::destroy(client);
  clients_.clear();
}

namespace {

// Ends this thread's part in the pool. No notice is posted after this, so the pool can be destroyed
// once the completion queue has been read.
void leave(Info info, PoolTable &pools, GroupTable &groups) {
  Client &client = pools.at(info[0]);
  client.withdraw();
  groups.release_all(client);
  client.shared->leave(client);
}

void set_expecting(Info info, PoolTable &pools) {
  pools.at(info[0]).set_expecting(boolean(info[1]));
}

void retire(Info info, PoolTable &pools) { pools.at(info[0]).pool.retire(boolean(info[1])); }

void join(Info info, PoolTable &pools) {
  Client &client = pools.at(info[0]);
  client.pool.join();
  client.started = false;
}

void set_held(Info info, PoolTable &pools) { pools.at(info[0]).pool.set_held(boolean(info[1])); }

void set_paused(Info info, PoolTable &pools) {
  pools.at(info[0]).pool.set_paused(boolean(info[1]));
}

void seal(Info info, PoolTable &pools) { pools.at(info[0]).pool.seal(boolean(info[1])); }

void fail_init(Info info, PoolTable &pools) { pools.at(info[0]).pool.fail_init(); }

double refusal(Info info, PoolTable &pools) { return pools.at(info[0]).pool.refusal(); }

double room(Info info, PoolTable &pools) {
  return static_cast<double>(pools.at(info[0]).pool.room());
}

bool takes_isolated(Info info, PoolTable &pools) { return pools.at(info[0]).pool.takes_isolated(); }

void count_refusal(Info info, PoolTable &pools) { pools.at(info[0]).pool.count_refusal(); }

// Returns the pool as an external, for other addons. The external keeps the pool's memory, so an
// addon that uses it after the pool has closed gets BOBBIN_CLOSED.
Napi::Value export_handle(Info info, PoolTable &pools) {
  c_api::Handle &pool = pools.at(info[0]).pool;
  const auto external = Napi::External<bobbin_pool>::New(
      info.Env(), &pool,
      [](Napi::Env /*env*/, bobbin_pool *held) { static_cast<c_api::Handle *>(held)->release(); });
  pool.retain();
  return external;
}

}  // namespace

void export_pool_table(Exports &exports) {
  exports.add<&PoolTable::open>("openPool");
  exports.add<&PoolTable::destroy>("destroyPool");
  exports.add<leave>("leave");
  exports.add<set_expecting>("setExpecting");
  exports.add<retire>("retire");
  exports.add<join>("join");
  exports.add<set_held>("setHeld");
  exports.add<set_paused>("setPaused");
  exports.add<seal>("seal");
  exports.add<fail_init>("failInit");
  exports.add<refusal>("refusal");
  exports.add<room>("room");
  exports.add<takes_isolated>("takesIsolated");
  exports.add<count_refusal>("countRefusal");
  exports.add<export_handle>("exportHandle");
}

}  // namespace bobbin::addon
