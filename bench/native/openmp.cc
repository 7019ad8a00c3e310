#include "contender.h"
#include "work.h"

Contender make_contender(int threads, std::string_view /*variant*/) {
  Contender peer;
  peer.fork_join = [threads] {
#pragma omp parallel for schedule(static) num_threads(threads)
    for (int i = 0; i < 2; i++) work_empty();
  };
  peer.loop = [threads](int64_t nanos) {
#pragma omp parallel for schedule(static) num_threads(threads)
    for (int i = 0; i < 2; i++) work_for(nanos);
  };
  peer.tasks = [threads](int64_t count) {
#pragma omp parallel num_threads(threads)
#pragma omp single
    for (int64_t i = 0; i < count; i++) {
#pragma omp task
      work_empty();
    }
  };
  return peer;
}
