/* The pool from C: each slot adds into a total of its own. */
#include <bobbin/pool.h>
#include <inttypes.h>
#include <stdio.h>

enum { THREADS = 4 };

static void add(void *user, int64_t begin, int64_t end) {
  int64_t *totals = user;
  int64_t sum = 0;
  for (int64_t i = begin; i < end; i++) sum += i;
  totals[bobbin_pool_thread_index(bobbin_pool_current())] += sum;
}

int main(void) {
  bobbin_pool *pool = NULL;
  const bobbin_pool_options options = {.size = sizeof options, .threads = THREADS};
  if (bobbin_pool_create(&options, &pool) != BOBBIN_OK) return 1;

  int64_t totals[THREADS + 1] = {0}; /* the caller helps, in the last slot */
  const int status = bobbin_run_blocks(pool, 0, 1000000, 0, add, totals);
  bobbin_pool_destroy(pool);

  int64_t sum = 0;
  for (int i = 0; i <= THREADS; i++) sum += totals[i];
  printf("sum: %" PRId64 "\n", sum);
  return status;
}
