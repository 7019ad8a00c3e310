// Lists whose nodes have `next`, and `link` to what points to them, so one leaves in constant time.
#pragma once

#include <cstddef>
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

// The nodes that `next` leads to, for a range-based for. The loop may unlink the node that it is
// at.
template <class Node>
class Chain {
 public:
  explicit Chain(Node *first) : node_(first), next_(first ? first->next : nullptr) {}

  Chain begin() const { return *this; }
  std::nullptr_t end() const { return nullptr; }
  bool operator!=(std::nullptr_t) const { return node_ != nullptr; }
  Node &operator*() const { return *node_; }
  void operator++() { *this = Chain(next_); }

 private:
  Node *node_;
  Node *next_;
};

}  // namespace bobbin::core
