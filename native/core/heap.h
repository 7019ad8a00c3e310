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

  // Nodes tend to come in order, as timers of one length and turns of a round do. Those are chained
  // below one another, and then each is removed in constant time.
  void insert(Node &node) {
    if (last_ && !node.goes_before(*last_)) {
      adopt(*std::exchange(last_, &node), node);
    } else {
      first_ = meld(first_, &node);
      if (!last_) last_ = &node;
    }
  }

  void remove(Node &node) {
    HeapLinks<Node> &links = node.heap;
    if (&node == last_) last_ = nullptr;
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
  static void adopt(Node &parent, Node &child) {
    child.heap.previous = &parent;
    child.heap.next = std::exchange(parent.heap.child, &child);
    if (child.heap.next) child.heap.next->heap.previous = &child;
  }

  // Joins two heaps. Either may be null, and `a` wins a tie.
  static Node *meld(Node *a, Node *b) {
    if (!a || !b) return a ? a : b;
    if (b->goes_before(*a)) std::swap(a, b);
    adopt(*a, *b);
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
  Node *last_ = nullptr;  // the end of the in-order chain, or null once that has been removed
};

}  // namespace bobbin::core
