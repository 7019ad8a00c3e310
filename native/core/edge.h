#pragma once

#include "core/task_extension.h"

namespace bobbin::core {

class Pool;

// One task's wait for another, which may be of another pool. It belongs to the task that is needed,
// and travels to the dependent's pool when that has ended. So no thread holds two pools' locks.
struct Edge {
  Pool *pool = nullptr;  // the dependent's, which is kept until the edge has arrived

  // The needed task's pool lock guards these.
  Edge *next = nullptr;
  TaskExtension *from = nullptr;  // null once it has ended, and always if it is of another pool
  bool failed = false;

  // The dependent's guards these.
  TaskExtension *to = nullptr;  // null once it has ended
  Edge *next_need = nullptr;
  Edge **link = nullptr;
};

inline bool has_needs_here(const TaskExtension &extension) {
  const Edge *edge = extension.needs;
  while (edge && !edge->from) edge = edge->next_need;
  return edge != nullptr;
}

}  // namespace bobbin::core
