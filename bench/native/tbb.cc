#include <oneapi/tbb/flow_graph.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/parallel_invoke.h>
#include <oneapi/tbb/parallel_sort.h>
#include <oneapi/tbb/task_group.h>

#include <deque>
#include <memory>

#include "contender.h"
#include "work.h"

namespace {

int64_t by_invoke(int n) {
  if (n < 2) return n;
  int64_t a = 0;
  int64_t b = 0;
  tbb::parallel_invoke([&] { a = by_invoke(n - 1); }, [&] { b = by_invoke(n - 2); });
  return a + b;
}

int64_t by_group(int n) {
  if (n < 2) return n;
  int64_t a = 0;
  tbb::task_group group;
  group.run([&] { a = by_group(n - 2); });
  const int64_t b = by_group(n - 1);
  group.wait();
  return a + b;
}

// A lightweight node runs inside the one before it, with no task, and so all on one thread.
template <class... Policy>
std::function<void()> wavefront(int side) {
  using tbb::flow::continue_msg;
  struct Square {
    tbb::flow::graph graph;
    std::deque<tbb::flow::continue_node<continue_msg, Policy...>> nodes;
  };
  const auto square = std::make_shared<Square>();
  auto &nodes = square->nodes;
  for (int i = 0; i < side * side; i++) {
    nodes.emplace_back(square->graph, [](continue_msg message) noexcept {
      work_empty();
      return message;
    });
    if (i % side > 0) make_edge(nodes[i - 1], nodes[i]);
    if (i >= side) make_edge(nodes[i - side], nodes[i]);
  }
  return [square] {
    square->nodes.front().try_put({});
    square->graph.wait_for_all();
  };
}

template <class Partitioner>
Contender with() {
  using Range = tbb::blocked_range<int64_t>;
  Contender peer;
  peer.fork_join = [] { tbb::parallel_for(0, 2, [](int) { work_empty(); }, Partitioner()); };
  peer.loop = [](int64_t nanos) {
    tbb::parallel_for(0, 2, [nanos](int) { work_for(nanos); }, Partitioner());
  };
  peer.tasks = [](int64_t count) {
    tbb::task_group group;
    for (int64_t i = 0; i < count; i++) group.run([] { work_empty(); });
    group.wait();
  };
  peer.skewed_loop = [](double *out, int64_t length) {
    const auto body = [out](const Range &range) { work_skewed(out, range.begin(), range.end()); };
    tbb::parallel_for(Range(0, length), body, Partitioner());
  };
  peer.sort = [](double *first, double *end) { tbb::parallel_sort(first, end); };
  return peer;
}

}  // namespace

Contender make_contender(int threads, std::string_view variant) {
  static const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, threads);
  Contender peer = with<tbb::auto_partitioner>();
  if (variant == "static") peer = with<tbb::static_partitioner>();
  if (variant == "simple") peer = with<tbb::simple_partitioner>();
  peer.fibonacci = variant == "group" ? by_group : by_invoke;
  peer.wavefront = variant == "flow" ? wavefront<> : wavefront<tbb::flow::lightweight>;
  return peer;
}
