/* The work that every contender runs. */
#ifndef BENCH_WORK_H
#define BENCH_WORK_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* An empty task. It counts its calls on a cache line of the calling thread's own. */
void work_empty(void);
int64_t work_calls(void);

/* Keeps its thread busy for this long, and counts as one call of work_empty. */
void work_for(int64_t nanos);

/* Iteration i takes i steps, and leaves i * (i + 1) / 2 in out[i]. */
void work_skewed(double *out, int64_t begin, int64_t end);

#ifdef __cplusplus
}
#endif

#endif
