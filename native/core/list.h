// Lists whose nodes have `next`, and `link` to what points to them, so one leaves in constant time.
#pragma once

#include <utility>

namespace bobbin::core {

template <class Node>
void link_in(Node &node, Node *&first) {
  node.link = &first;
  node.next = std::exchange(first, &node);
  if (node.next) node.next->link = &node.next;
}

template <class Node>
void link_out(Node &node) {
  *node.link = node.next;
  if (node.next) node.next->link = node.link;
  node.link = nullptr;
}

}  // namespace bobbin::core
