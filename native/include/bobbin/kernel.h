/* Everything a Bobbin plug-in needs. C99; a plug-in links against nothing.
 *
 * Compatibility: each struct starts with its size and only grows at the end, and a zero field
 * means the default. bobbin_arg is the exception: it is an array element, so its size is fixed. */
#ifndef BOBBIN_KERNEL_H
#define BOBBIN_KERNEL_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The one table of errors. BOBBIN_CLOSED here is ERR_BOBBIN_CLOSED in JavaScript. */
#define BOBBIN_ERRORS(X)                                 \
  X(1, INVALID_ARGUMENT, "an argument is not valid")     \
  X(2, CLOSED, "the pool is closed")                     \
  X(3, CANCELLED, "the task was cancelled")              \
  X(4, TIMEOUT, "the time limit passed")                 \
  X(5, DEADLOCK, "the wait could never end")             \
  X(6, QUEUE_FULL, "the queue is full")                  \
  X(7, KERNEL, "native work failed")                     \
  X(8, LOAD, "the code could not be loaded")             \
  X(9, THREAD_LOST, "the thread was lost")               \
  X(10, DEPENDENCY, "a task that this one needs failed") \
  X(11, CYCLE, "the dependencies form a cycle")          \
  X(12, LIMIT, "out of memory, threads or stack, or past a limit")

/* BOBBIN_AGAIN is what a kernel returns, as a node of a graph, to be queued again. Anywhere else it
 * is a failure. */
#define BOBBIN_ENUMERATE_(number, name, text) , BOBBIN_##name = (number)
enum { BOBBIN_OK = 0 BOBBIN_ERRORS(BOBBIN_ENUMERATE_), BOBBIN_AGAIN = 100 };
#undef BOBBIN_ENUMERATE_

/* One argument. The signature says which fields are set; the others are zero. */
typedef struct bobbin_arg {
  /* An array's first element, a string's UTF-8 bytes with a NUL after them, or a channel or a latch
   * of <bobbin/sync.h>. */
  void *data;
  int64_t length;  /* of an array in elements, of a string in bytes */
  double number;   /* f64, f32, i32, u32, bool */
  int64_t integer; /* i64, and the bits of a u64 */
  uint64_t reserved[2];
} bobbin_arg;

typedef void bobbin_task_fn(void *user);

/* Work on the indices [begin, end). */
typedef void bobbin_block_fn(void *user, int64_t begin, int64_t end);

typedef struct bobbin_call bobbin_call;

/* The host's side of the functions below. Call those instead. */
typedef struct bobbin_call_api {
  size_t size;
  int (*fail)(bobbin_call *call, const char *why);
  int (*return_f64)(bobbin_call *call, double value);
  int (*return_i64)(bobbin_call *call, int64_t value);
  int (*return_utf8)(bobbin_call *call, const char *bytes, int64_t length);
  int (*return_array)(bobbin_call *call, const void *data, int64_t length);
  int (*cancelled)(const bobbin_call *call);
  uint32_t (*thread_index)(const bobbin_call *call);
  void **(*thread_state)(const bobbin_call *call);
  int (*fork_blocks)(const bobbin_call *call, int64_t first, int64_t end, int64_t blocks,
                     bobbin_block_fn *block, void *user);
  int (*fork_both)(const bobbin_call *call, bobbin_task_fn *first, void *first_user,
                   bobbin_task_fn *second, void *second_user);
} bobbin_call_api;

/* One run of a kernel. It is valid until the kernel returns. */
struct bobbin_call {
  size_t size;
  const bobbin_call_api *api;
  const bobbin_arg *args; /* already checked against the signature */
  size_t arg_count;
  void *user; /* the kernel's own `user` */
};

typedef struct bobbin_kernel {
  size_t size;
  const char *name; /* kernels of one name are overloads, chosen by their array types */
  /* Works on [begin, end), on any thread, and on several at once. Returns BOBBIN_OK. */
  int (*run)(bobbin_call *call, int64_t begin, int64_t end);
  const char *signature; /* such as "(x: mut f64[], k: f64) -> void" */
  /* How many indices the arguments allow, or a negative number to refuse them. It runs on the
   * submitting thread, and for a node of a graph again on whichever makes the node ready. Default:
   * the length of the arrays, which must then be equal. */
  int64_t (*extent)(const bobbin_call *call);
  void *user;
} bobbin_kernel;

typedef struct bobbin_host {
  size_t size;
  /* Copies the description. Any failure fails the whole load, with the cause. */
  int (*add)(const struct bobbin_host *host, const bobbin_kernel *kernel);
} bobbin_host;

/* Fails this run with ERR_BOBBIN_KERNEL: `return bobbin_fail(call, "why");`. */
static inline int bobbin_fail(bobbin_call *call, const char *why) {
  return call->api->fail(call, why);
}

/* The bobbin_return functions copy the result and give the status for the kernel to return. The
 * one that is called must match the signature. */
static inline int bobbin_return_f64(bobbin_call *call, double value) {
  return call->api->return_f64(call, value);
}

static inline int bobbin_return_i64(bobbin_call *call, int64_t value) {
  return call->api->return_i64(call, value);
}

/* A string of `length` bytes, which may hold NULs. */
static inline int bobbin_return_utf8(bobbin_call *call, const char *bytes, int64_t length) {
  return call->api->return_utf8(call, bytes, length);
}

/* A UTF-8 string that ends at its NUL. */
static inline int bobbin_return_string(bobbin_call *call, const char *text) {
  return bobbin_return_utf8(call, text, text ? (int64_t)strlen(text) : -1);
}

/* `length` elements of the type that the signature names. */
static inline int bobbin_return_array(bobbin_call *call, const void *data, int64_t length) {
  return call->api->return_array(call, data, length);
}

/* Nonzero once nobody wants the result. A long kernel should ask now and then, and return. */
static inline int bobbin_cancelled(const bobbin_call *call) { return call->api->cancelled(call); }

/* This thread's slot: 0 to threadCount, the last being a caller that helps. 0 in a direct call. */
static inline uint32_t bobbin_thread_index(const bobbin_call *call) {
  return call->api->thread_index(call);
}

/* A pointer that belongs to this plug-in in this slot. It starts as NULL. */
static inline void **bobbin_thread_state(const bobbin_call *call) {
  return call->api->thread_state(call);
}

/* Runs [first, end) in `blocks` blocks (0 balances) on the kernel's own pool, helps, and returns
 * once none is running. In a direct call they run one after another. A block may use `call` to
 * ask and to fork, but not to fail or to return a result. */
static inline int bobbin_fork_blocks(const bobbin_call *call, int64_t first, int64_t end,
                                     int64_t blocks, bobbin_block_fn *block, void *user) {
  return call->api->fork_blocks(call, first, end, blocks, block, user);
}

/* Runs both functions, and returns when both have. An idle thread may steal the second. It is cheap
 * enough to use at each level of a recursion. With BOBBIN_LIMIT the stack was too low, and neither
 * has run. They may use `call` as a block may. */
static inline int bobbin_fork_both(const bobbin_call *call, bobbin_task_fn *first, void *first_user,
                                   bobbin_task_fn *second, void *second_user) {
  return call->api->fork_both(call, first, first_user, second, second_user);
}

#ifdef __cplusplus
}
#define BOBBIN_LINKAGE_ extern "C"
#else
#define BOBBIN_LINKAGE_ extern
#endif

#ifdef _WIN32
#define BOBBIN_EXPORT_ BOBBIN_LINKAGE_ __declspec(dllexport)
#else
#define BOBBIN_EXPORT_ BOBBIN_LINKAGE_ __attribute__((visibility("default")))
#endif

/* Opens the definition of the entry point, which runs once a process and adds the kernels. */
#define BOBBIN_PLUGIN(host)                                 \
  BOBBIN_EXPORT_ int bobbin_plugin_v1(const bobbin_host *); \
  BOBBIN_EXPORT_ int bobbin_plugin_v1(const bobbin_host *const host)

#endif
