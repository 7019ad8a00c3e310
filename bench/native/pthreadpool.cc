#include <pthreadpool.h>

#include "contender.h"
#include "work.h"

Contender make_contender(int threads, std::string_view /*variant*/) {
  static pthreadpool *const pool = pthreadpool_create(threads);
  Contender peer;
  peer.fork_join = [] {
    pthreadpool_parallelize_1d(pool, [](void *, size_t) { work_empty(); }, nullptr, 2, 0);
  };
  peer.loop = [](int64_t nanos) {
    const auto block = [](void *user, size_t) { work_for(*static_cast<int64_t *>(user)); };
    pthreadpool_parallelize_1d(pool, block, &nanos, 2, 0);
  };
  return peer;
}
