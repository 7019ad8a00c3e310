#pragma once

#include "addon/topology.h"
#include "addon/watch_table.h"

namespace bobbin::addon {

// The runs of graphs that one JavaScript thread has made and not freed. A topology has the id of
// the watch that reports its end, and keeps that id after the watch has gone.
class TopologyTable {
 public:
  explicit TopologyTable(WatchTable &watches) : watches_(watches) {}

  // Returns the topology's id. Its tasks will be in `group`.
  uint32_t make(std::shared_ptr<const Plan> plan, Client &client, core::Group &group);
  // (topology): frees one whose end has been reported.
  void free(Info info);

  // Checks an id that JavaScript has given.
  Topology &at(const Napi::Value &id);
  bool contains(uint32_t id) const { return topologies_.contains(id); }

  void stop_all();
  // Blocks until none has a kernel left. Call stop_all() first.
  void await_all() const;

 private:
  WatchTable &watches_;
  std::unordered_map<uint32_t, std::shared_ptr<Topology>> topologies_;
};

}  // namespace bobbin::addon
