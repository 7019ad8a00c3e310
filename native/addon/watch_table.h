#pragma once

#include <functional>
#include <unordered_map>

#include "addon/client.h"
#include "sync/shared.h"

namespace bobbin::addon {

// A wait that does not block: it posts itself to the completion queue when its goal is reached. It
// waits either on a pool, or on a channel or a latch.
struct Watch : core::Watch, Completion {
  // What a channel or a latch keeps in its list of waiters.
  struct Waiter : sync::Waiter {
    Watch *watch = nullptr;
  };

  // Stops waiting. Returns false if it has been posted already.
  bool withdraw() {
    return client ? client->pool.unwatch(*this) : shared && shared->unwatch(waiter);
  }

  CompletionQueue *queue = nullptr;
  Client *client = nullptr;
  sync::Shared *shared = nullptr;  // the watch holds a reference to it
  Waiter waiter;
};

// The watches that have not been reported to JavaScript yet, by id.
class WatchTable {
 public:
  // `is_reserved` says whether the id of an earlier watch is still in use for something else.
  WatchTable(CompletionQueue &queue, std::function<bool(uint32_t)> is_reserved)
      : queue_(queue), is_reserved_(std::move(is_reserved)) {}

  // The caller gives the watch to the pool, or with no client to a channel or a latch.
  Watch &make(Client *client);
  void free(Watch &watch);
  bool contains(uint32_t id) const { return watches_.contains(id); }

  // (watch): frees the watch, unless it has been posted already, in which case it is still
  // reported.
  void unwatch(Info info);

  void withdraw_all();
  void clear();

 private:
  CompletionQueue &queue_;
  std::function<bool(uint32_t)> is_reserved_;
  std::unordered_map<uint32_t, Watch> watches_;
  uint32_t last_id_ = 0;  // it may wrap around
};

}  // namespace bobbin::addon
