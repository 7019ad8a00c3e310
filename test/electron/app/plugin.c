#include <bobbin/kernel.h>
#include <stdio.h>
#include <unistd.h>

int answer(void) { return 42; }

static int twice(bobbin_call *call, int64_t begin, int64_t end) {
  double *x = call->args[0].data;
  for (int64_t i = begin; i < end; i++) x[i] *= 2;
  return BOBBIN_OK;
}

static int refuse(bobbin_call *call, int64_t begin, int64_t end) {
  return bobbin_fail(call, "no good");
}

// Runs until it is cancelled. It then says so on stdout, since its page or its app may be gone. It
// writes to its array all the while, which must therefore outlive it.
static int endless(bobbin_call *call, int64_t begin, int64_t end) {
  const char *name = call->args[0].data;
  while (!bobbin_cancelled(call)) {
    __atomic_store_n((int32_t *)call->args[1].data, 1, __ATOMIC_SEQ_CST);
    usleep(200);
  }
  if (*name) dprintf(STDOUT_FILENO, "\nresult [\"%s\", \"cancelled\"]\n", name);
  return BOBBIN_OK;
}

BOBBIN_PLUGIN(host) {
  static const bobbin_kernel kernels[] = {
      {sizeof(bobbin_kernel), "twice", twice, "(x: mut f64[]) -> void"},
      {sizeof(bobbin_kernel), "refuse", refuse, "() -> void"},
      {sizeof(bobbin_kernel), "endless", endless, "(name: string, started: mut i32[]) -> void"},
  };
  for (int i = 0; i < 3; i++) {
    const int status = host->add(host, &kernels[i]);
    if (status != BOBBIN_OK) return status;
  }
  return BOBBIN_OK;
}
