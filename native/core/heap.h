#pragma once

#include <utility>

namespace bobbin::core {

template <class Node>
struct HeapLinks {
  Node *child = nullptr;
  Node *next = nullptr;
  Node *previous = nullptr;  // or the parent, of a first child
};

// A pairing heap, which needs no memory beyond its nodes. A node has HeapLinks named `heap`, and a
// method `goes_before(other)`. What that compares must not change while the node is in the heap.
template <class Node>
class PairingHeap {
 public:
  Node *first() const { return first_; }

  void insert(Node &node) { first_ = meld(first_, &node); }

  void remove(Node &node) {
    HeapLinks<Node> &links = node.heap;
    if (&node == first_) {
      first_ = nullptr;
    } else {
      HeapLinks<Node> &previous = links.previous->heap;
      (previous.child == &node ? previous.child : previous.next) = links.next;
      if (links.next) links.next->heap.previous = links.previous;
    }
    first_ = meld(first_, meld_all(std::exchange(links.child, nullptr)));
  }

 private:
  // Joins two heaps. Either may be null, and `a` wins a tie.
  static Node *meld(Node *a, Node *b) {
    if (!a || !b) return a ? a : b;
    if (b->goes_before(*a)) std::swap(a, b);
    b->heap.previous = a;
    b->heap.next = std::exchange(a->heap.child, b);
    if (b->heap.next) b->heap.next->heap.previous = b;
    return a;
  }

  // Joins siblings in pairs, and then the pairs from last to first.
  static Node *meld_all(Node *sibling) {
    Node *pairs = nullptr;
    while (Node *a = sibling) {
      Node *b = a->heap.next;
      sibling = b ? b->heap.next : nullptr;
      Node *pair = meld(a, b);
      pair->heap.next = std::exchange(pairs, pair);
    }
    Node *all = nullptr;
    while (pairs) all = meld(all, std::exchange(pairs, pairs->heap.next));
    return all;
  }

  Node *first_ = nullptr;
};

}  // namespace bobbin::core
