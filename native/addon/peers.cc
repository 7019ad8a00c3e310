// A pool's peers are the JavaScript threads that use it, other than its owner. These functions let
// the threads find and notify each other, and let the owner clear up after a peer that has ended.
// Each takes the pool's id first.
#include "addon/exports.h"

namespace bobbin::addon {
namespace {

// The number that another thread passes to openPool to join the pool.
double key(Info info, PoolTable &pools) {
  return static_cast<double>(pools.at(info[0]).shared->key);
}

bool has_owner(Info info, PoolTable &pools) { return pools.at(info[0]).shared->has_owner(); }

// (pool, whether to notify every thread or only the owner)
void notify(Info info, PoolTable &pools) { pools.at(info[0]).shared->notify(boolean(info[1])); }

Napi::Value live_peers(Info info, PoolTable &pools) {
  return list_of(info.Env(), pools.at(info[0]).shared->live_peers());
}

// The peers that ended while they were attached, and for which failLostPeer has not been called.
Napi::Value lost_peers(Info info, PoolTable &pools) {
  return list_of(info.Env(), pools.at(info[0]).shared->lost_peers());
}

// (pool, objects): unpacks the failure of a detached task whose submitter has ended, and returns
// where it is. Returns undefined if there is none.
Napi::Value take_orphan(Info info, PoolTable &pools, Payloads &payloads) {
  const plugin::OwnedBlob failure = pools.at(info[0]).shared->take_orphan();
  if (!failure) return info.Env().Undefined();
  return Napi::Number::New(info.Env(), payloads.unpack(*failure, info[1]));
}

// (pool, peer, size, attachments): fails the tasks that a lost peer was running, with the error
// that is in the outbound buffer. Returns the state that the peer was in, or undefined if it is
// not lost.
Napi::Value fail_lost_peer(Info info, PoolTable &pools, const Payloads &payloads) {
  SharedPool &shared = *pools.at(info[0]).shared;
  const plugin::OwnedBlob error(payloads.pack(number(info[2]), info[3]));
  const std::unique_ptr<IsolateExecutor> executor =
      shared.take_lost(info[1].As<Napi::Number>().Uint32Value());
  if (!executor) return info.Env().Undefined();
  const bool idle = executor->idle();
  executor->fail_all(error.get());
  auto record = Napi::Object::New(info.Env());
  record.Set("idle", idle);
  record.Set("served", executor->has_started);
  record.Set("dropped", executor->dropped);
  return record;
}

}  // namespace

void export_peers(Exports &exports) {
  exports.add<key>("key");
  exports.add<has_owner>("hasOwner");
  exports.add<notify>("notify");
  exports.add<live_peers>("livePeers");
  exports.add<lost_peers>("lostPeers");
  exports.add<take_orphan>("takeOrphan");
  exports.add<fail_lost_peer>("failLostPeer");
}

}  // namespace bobbin::addon
