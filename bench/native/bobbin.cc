#include <bobbin/pool.h>

#include <stdexcept>

#include "contender.h"
#include "work.h"

namespace {

bobbin_pool *pool = nullptr;

// Replaces an index with its Fibonacci number.
void fibonacci(void *user) {
  int64_t &n = *static_cast<int64_t *>(user);
  if (n < 2) return;
  int64_t a = n - 1;
  int64_t b = n - 2;
  bobbin_run_both(pool, fibonacci, &a, fibonacci, &b);
  n = a + b;
}

}  // namespace

Contender make_contender(int threads, std::string_view /*variant*/) {
  bobbin_pool_options options{};
  options.size = sizeof options;
  options.threads = threads > 1 ? threads - 1 : BOBBIN_NONE;
  if (bobbin_pool_create(&options, &pool) != BOBBIN_OK) throw std::runtime_error("no pool");

  Contender bobbin;
  bobbin.fork_join = [] {
    bobbin_run_blocks(pool, 0, 2, 2, [](void *, int64_t, int64_t) { work_empty(); }, nullptr);
  };
  bobbin.loop = [](int64_t nanos) {
    const auto block = [](void *user, int64_t, int64_t) {
      work_for(*static_cast<int64_t *>(user));
    };
    bobbin_run_blocks(pool, 0, 2, 2, block, &nanos);
  };
  bobbin.tasks = [](int64_t count) {
    for (int64_t i = 0; i < count; i++) {
      bobbin_detach_task(pool, [](void *) { work_empty(); }, nullptr, 0);
    }
    bobbin_wait(pool);
  };
  bobbin.fibonacci = [](int64_t n) {
    fibonacci(&n);
    return n;
  };
  return bobbin;
}
