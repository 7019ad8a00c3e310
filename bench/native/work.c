#include "work.h"

#include <time.h>

enum { MOST_THREADS = 4096, STRIDE = 16 };

static int64_t calls[MOST_THREADS * STRIDE];
static int threads;
static __thread int64_t *own;

void work_empty(void) {
  if (!own) own = &calls[(int64_t)__atomic_fetch_add(&threads, 1, __ATOMIC_RELAXED) * STRIDE];
  ++*own;
}

int64_t work_calls(void) {
  int64_t total = 0;
  for (int64_t i = 0; i < threads; i++) total += calls[i * STRIDE];
  return total;
}

static int64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return ((int64_t)time.tv_sec * 1000000000) + time.tv_nsec;
}

void work_for(int64_t nanos) {
  const int64_t until = now() + nanos;
  while (now() < until) {
  }
  work_empty();
}

void work_skewed(double *out, int64_t begin, int64_t end) {
  for (int64_t i = begin; i < end; i++) {
    double sum = 0;
    for (int64_t step = 1; step <= i; step++) sum += (double)step;
    out[i] = sum;
  }
}
