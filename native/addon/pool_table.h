#pragma once

#include "addon/client.h"

namespace bobbin::addon {

// The pools that one JavaScript thread has made or joined, by id.
class PoolTable {
 public:
  PoolTable(CompletionQueue &queue, ArgumentStore &arguments)
      : queue_(queue), arguments_(arguments) {}

  // (key or undefined, this thread's id): makes a pool or, given a key, joins one. Returns its id,
  // or a negated status.
  double open(Info info);
  // (pool): frees the id of a pool that this thread has left and has read every event of.
  void destroy(Info info);
  // Destroys every client. No job or watch may be left.
  void clear();

  // These two check an id that JavaScript has given.
  Client &at(Napi::Env env, double id) {
    Client *client = clients_[integer(env, id, 0, std::ssize(clients_) - 1, "pool")];
    if (!client) misuse(env, "pool");
    return *client;
  }
  Client &at(const Napi::Value &id) { return at(id.Env(), number(id)); }

  template <class Visit>
  void each(const Visit &visit) {
    for (Client *client : clients_) {
      if (client) visit(*client);
    }
  }

 private:
  CompletionQueue &queue_;
  ArgumentStore &arguments_;
  std::vector<Client *> clients_;  // null where the id is free
};

}  // namespace bobbin::addon
