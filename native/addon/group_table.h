#pragma once

#include <unordered_map>

#include "addon/client.h"

namespace bobbin::addon {

// What any thread may know of a TaskGroup. The core's group owns it. An operation's group has none.
struct GroupInfo {
  int64_t id;
  std::string name;
  core::Atomic<bool> aborted{false};  // by the signal that its maker gave it
};

// The groups that one JavaScript thread has made or adopted, and not released. A group has the same
// id on every thread, and no id is reused.
class GroupTable {
 public:
  struct Entry {
    core::Group *group;
    Client *client;
    bool adopted = false;  // another thread made it
  };

  // Returns the group's id, or -1 if the pool cannot make it. A TaskGroup has a name.
  int64_t make(Client &client, core::GroupOptions options, std::optional<std::string> name);
  void adopt(Client &client, core::Group &group);
  // (group)
  void release(Info info);
  void release_all(const Client &client);

  // Checks an id that JavaScript has given.
  Entry at(Napi::Env env, double id) const;
  Entry at(const Napi::Value &id) const { return at(id.Env(), number(id)); }

 private:
  std::unordered_map<int64_t, Entry> groups_;
};

}  // namespace bobbin::addon
