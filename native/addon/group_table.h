#pragma once

#include <unordered_map>

#include "addon/client.h"

namespace bobbin::addon {

// The groups that one JavaScript thread has made and not released, by id. No id is reused.
class GroupTable {
 public:
  struct Entry {
    core::Group *group;
    Client *client;
  };

  // Returns the group's id, or -1 if the pool cannot make it.
  int64_t make(Client &client, const core::GroupOptions &options);
  // (group)
  void release(Info info);
  void release_all(const Client &client);

  // Checks an id that JavaScript has given.
  Entry at(Napi::Env env, double id) const;
  Entry at(const Napi::Value &id) const { return at(id.Env(), number(id)); }

 private:
  std::unordered_map<int64_t, Entry> groups_;
  int64_t last_id_ = 0;
};

}  // namespace bobbin::addon
