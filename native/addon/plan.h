// A graph as the addon has it. Nothing here changes once it has been made, so runs share it.
#pragma once

#include <list>
#include <span>

#include "plugin/kernel.h"

namespace bobbin::addon {

// How to call the kernel of one or more nodes.
struct KernelCall {
  // An argument that is the result of another kernel of the plan.
  struct Input {
    uint32_t parameter;
    uint32_t node;
  };

  // The range of a node that is a loop.
  struct Loop {
    int64_t first;
    int64_t end;
    core::Shape shape;
    uint64_t count;
  };

  const plugin::Kernel *kernel = nullptr;
  std::vector<plugin::Argument> arguments;
  std::list<std::string> texts;  // the text of the arguments that are strings
  std::vector<Input> inputs;
  plugin::Extent extent;  // not set if it has inputs or an extent function
  std::optional<Loop> loop;
  std::string label;
  core::Nanos delay = 0;  // before its first run
};

struct Plan {
  // These stand in place of the index of a node's kernel call. JavaScript runs a hosted node
  // itself. For a supplied node it gives the call anew in each run: kSupplied - n is the nth such
  // node.
  static constexpr int32_t kHosted = -1;
  static constexpr int32_t kSupplied = -2;

  struct Node {
    int32_t call = kHosted;
    uint32_t needs = 0;  // how many predecessors it has
    uint32_t first_successor = 0;
    int16_t priority = 0;
  };

  uint32_t size() const { return static_cast<uint32_t>(nodes.size() - 1); }

  std::span<const uint32_t> successors_of(uint32_t node) const {
    return {successors.data() + nodes[node].first_successor,
            successors.data() + nodes[node + 1].first_successor};
  }

  std::vector<Node> nodes;  // with a sentinel, where the last successors end
  std::vector<uint32_t> successors;
  std::vector<uint32_t> roots;  // the most urgent first, since an idle thread takes one at once
  std::vector<std::shared_ptr<const KernelCall>> calls;
  uint32_t supplied = 0;  // how many nodes are supplied
};

}  // namespace bobbin::addon
