/* The native twins of tasks.js. */
#include <bobbin/kernel.h>
#include <bobbin/sync.h>
#include <poll.h>
#include <sched.h>

enum { PLAIN, FAIL, YIELD, FORK, HOLD };

static int64_t integer(const bobbin_call *call, int index) {
  return (int64_t)call->args[index].number;
}

static int32_t *own_cells(const bobbin_call *call) {
  return (int32_t *)call->args[0].data + integer(call, 1);
}

static void count(void *cells, int64_t begin, int64_t end) {
  for (int64_t i = begin; i < end; i++) {
    __atomic_fetch_add((int32_t *)cells + i, 1, __ATOMIC_SEQ_CST);
  }
}

static int mark(bobbin_call *call, int64_t begin, int64_t end) {
  const int64_t mode = integer(call, 3);
  if (mode != FORK) {
    count(own_cells(call), begin, end);
  } else {
    const int status = bobbin_fork_blocks(call, begin, end, 3, count, own_cells(call));
    if (status != BOBBIN_OK) return status;
  }
  if (mode == FAIL) return bobbin_fail(call, "planned");
  if (mode == YIELD) sched_yield();
  while (mode == HOLD && !bobbin_cancelled(call)) poll(NULL, 0, 1);
  return bobbin_return_f64(call, (double)(integer(call, 1) + begin));
}

static int step(bobbin_call *call, int64_t begin, int64_t end) {
  count(own_cells(call) + (integer(call, 2) * integer(call, 3)), begin, end);
  return bobbin_return_f64(call, call->args[3].number + 1);
}

static int follow(bobbin_call *call, int64_t begin, int64_t end) {
  const int32_t seen = __atomic_load_n(own_cells(call) - integer(call, 2), __ATOMIC_SEQ_CST);
  count(own_cells(call), begin, end);
  return bobbin_return_f64(call, seen);
}

static int produce(bobbin_call *call, int64_t begin, int64_t end) {
  for (int32_t i = (int32_t)begin; i < end; i++) {
    count(own_cells(call), i, i + 1);
    if (bobbin_channel_push(call->args[3].data, &i, sizeof i) != BOBBIN_OK) {
      return bobbin_fail(call, "planned");
    }
  }
  return BOBBIN_OK;
}

static int arrive(bobbin_call *call, int64_t begin, int64_t end) {
  count(own_cells(call), begin, end);
  bobbin_latch_count_down(call->args[3].data, (uint64_t)(end - begin));
  return BOBBIN_OK;
}

static int64_t given(const bobbin_call *call) { return integer(call, 2); }

static int64_t one(const bobbin_call *call) {
  (void)call;
  return 1;
}

#define KERNEL(function, rest, how_many) \
  {sizeof(bobbin_kernel), #function, function, "(cells: mut i32[], at: i32, " rest, how_many, NULL}

BOBBIN_PLUGIN(host) {
  static const bobbin_kernel kernels[] = {
      KERNEL(mark, "count: i32, mode: i32) -> f64", given),
      KERNEL(step, "stride: i32, x: f64) -> f64", one),
      KERNEL(follow, "back: i32) -> f64", one),
      KERNEL(produce, "count: i32, out: channel) -> void", given),
      KERNEL(arrive, "count: i32, all: latch) -> void", given),
  };
  for (size_t i = 0; i < sizeof kernels / sizeof *kernels; i++) host->add(host, &kernels[i]);
  return BOBBIN_OK;
}
