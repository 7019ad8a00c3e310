// A graph as the addon has it. Nothing here changes once it has been made, so runs share it.
#pragma once

#include <list>
#include <span>

#include "plugin/call.h"

namespace bobbin::addon {

// How to call the kernel of one or more nodes.
struct Recipe {
  // An argument that is the result of another kernel of the plan.
  struct Input {
    uint32_t parameter;
    uint32_t node;
  };

  // Of a node that is a loop.
  struct Loop {
    int64_t first;
    int64_t end;
    core::Shape shape;
    uint64_t count;
  };

  const plugin::Kernel *kernel = nullptr;
  std::vector<plugin::Argument> arguments;
  std::list<std::string> texts;  // what the strings among them point to
  std::vector<Input> inputs;
  plugin::Extent extent;  // unless it has inputs, or an extent function
  std::optional<Loop> loop;
  std::string label;
};

struct Plan {
  // In place of the index of a recipe: JavaScript runs the node; or, counting down from there, it
  // supplies the recipe in each run.
  static constexpr int32_t kHosted = -1;
  static constexpr int32_t kSupplied = -2;

  struct Node {
    int32_t recipe = kHosted;
    uint32_t needs = 0;
    uint32_t first_successor = 0;
    int16_t priority = 0;
  };

  uint32_t size() const { return static_cast<uint32_t>(nodes.size() - 1); }

  std::span<const uint32_t> successors_of(uint32_t node) const {
    return {successors.data() + nodes[node].first_successor,
            successors.data() + nodes[node + 1].first_successor};
  }

  std::vector<Node> nodes;  // with one more at the end
  std::vector<uint32_t> successors;
  std::vector<uint32_t> roots;  // the most urgent first, since an idle thread takes one at once
  std::vector<std::shared_ptr<const Recipe>> recipes;
  uint32_t supplied = 0;
};

}  // namespace bobbin::addon
