#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_group.h>

#include "contender.h"
#include "work.h"

namespace {

template <class Partitioner>
Contender with() {
  using Range = tbb::blocked_range<int64_t>;
  Contender peer;
  peer.fork_join = [] { tbb::parallel_for(0, 2, [](int) { work_empty(); }, Partitioner()); };
  peer.tasks = [](int64_t count) {
    tbb::task_group group;
    for (int64_t i = 0; i < count; i++) group.run([] { work_empty(); });
    group.wait();
  };
  peer.skewed_loop = [](double *out, int64_t length) {
    const auto body = [out](const Range &range) { work_skewed(out, range.begin(), range.end()); };
    tbb::parallel_for(Range(0, length), body, Partitioner());
  };
  return peer;
}

}  // namespace

Contender make_contender(int threads, std::string_view variant) {
  static const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, threads);
  if (variant == "static") return with<tbb::static_partitioner>();
  return variant == "simple" ? with<tbb::simple_partitioner>() : with<tbb::auto_partitioner>();
}
