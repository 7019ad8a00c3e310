/* Gives each thread a random number generator of its own, so that no two share one. */
#include <bobbin/kernel.h>
#include <stdlib.h>

static int seed(bobbin_call *call, int64_t begin, int64_t end) {
  (void)begin, (void)end;
  uint64_t *state = malloc(sizeof *state);
  if (!state) return bobbin_fail(call, "out of memory");
  *state = (uint64_t)call->args[0].integer + bobbin_thread_index(call);
  *bobbin_thread_state(call) = state;
  return BOBBIN_OK;
}

static int forget(bobbin_call *call, int64_t begin, int64_t end) {
  (void)begin, (void)end;
  free(*bobbin_thread_state(call));
  return BOBBIN_OK;
}

static int roll(bobbin_call *call, int64_t begin, int64_t end) {
  uint8_t *dice = call->args[0].data;
  uint64_t *state = *bobbin_thread_state(call);
  if (!state) return bobbin_fail(call, "this thread has not been seeded");
  for (int64_t i = begin; i < end; i++) {
    *state = (*state * 6364136223846793005U) + 1;
    dice[i] = (uint8_t)(1 + ((*state >> 33) % 6));
  }
  return BOBBIN_OK;
}

BOBBIN_PLUGIN(host) {
  static const bobbin_kernel kernels[] = {
      {.size = sizeof *kernels, .name = "seed", .run = seed, .signature = "(base: u64) -> void"},
      {.size = sizeof *kernels, .name = "forget", .run = forget, .signature = "() -> void"},
      {.size = sizeof *kernels,
       .name = "roll",
       .run = roll,
       .signature = "(dice: mut u8[]) -> void"},
  };
  int status = BOBBIN_OK;
  for (int i = 0; i < 3 && status == BOBBIN_OK; i++) status = host->add(host, &kernels[i]);
  return status;
}
