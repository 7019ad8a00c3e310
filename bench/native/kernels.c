#include <bobbin/kernel.h>
#include <math.h>

#include "work.h"

static int empty(bobbin_call *call, int64_t begin, int64_t end) {
  (void)call, (void)begin, (void)end;
  work_empty();
  return BOBBIN_OK;
}

static int calls(bobbin_call *call, int64_t begin, int64_t end) {
  (void)begin, (void)end;
  return bobbin_return_f64(call, (double)work_calls());
}

static int skewed(bobbin_call *call, int64_t begin, int64_t end) {
  work_skewed(call->args[0].data, begin, end);
  return BOBBIN_OK;
}

static int erf_loop(bobbin_call *call, int64_t begin, int64_t end) {
  double *out = call->args[0].data;
  const double *x = call->args[1].data;
  for (int64_t i = begin; i < end; i++) out[i] = erf(x[i]);
  return BOBBIN_OK;
}

BOBBIN_PLUGIN(host) {
  static const bobbin_kernel kernels[] = {
      {.size = sizeof *kernels, .name = "empty", .run = empty, .signature = "() -> void"},
      {.size = sizeof *kernels, .name = "emptyOn", .run = empty, .signature = "(x: f64[]) -> void"},
      {.size = sizeof *kernels, .name = "calls", .run = calls, .signature = "() -> f64"},
      {.size = sizeof *kernels,
       .name = "skewed",
       .run = skewed,
       .signature = "(out: mut f64[]) -> void"},
      {.size = sizeof *kernels,
       .name = "erfLoop",
       .run = erf_loop,
       .signature = "(out: mut f64[], x: f64[]) -> void"},
  };
  int status = BOBBIN_OK;
  for (int i = 0; i < 5 && status == BOBBIN_OK; i++) status = host->add(host, &kernels[i]);
  return status;
}
