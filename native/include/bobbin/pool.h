/* The Bobbin thread pool for C99 and C++ programs. It needs no Node.
 *
 * Any thread may call any function at any time, except that nothing may overlap
 * bobbin_pool_destroy. A function that returns int gives BOBBIN_OK or an error from kernel.h.
 * Times are milliseconds, and ranges are [first, end).
 *
 * A pool carries the table of its own functions, so one lent by JavaScript (`pool.handle`) works
 * through this header alone. Only bobbin_pool_create and bobbin_pool_current need the library. */
#ifndef BOBBIN_POOL_H
#define BOBBIN_POOL_H

#include <bobbin/kernel.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Zero means the default, so this asks for no threads or no spin, and stands for no index. */
#define BOBBIN_NONE (-1)

enum {
  BOBBIN_PRIORITY_HIGHEST = 32767,
  BOBBIN_PRIORITY_HIGH = 16383,
  BOBBIN_PRIORITY_NORMAL = 0,
  BOBBIN_PRIORITY_LOW = -16384,
  BOBBIN_PRIORITY_LOWEST = -32768
};

typedef void bobbin_task_fn(void *user);

/* Called from any thread. `allocate` returns NULL when it cannot. */
typedef struct bobbin_allocator {
  size_t size;
  void *(*allocate)(void *user, size_t bytes, size_t alignment);
  void (*deallocate)(void *user, void *memory, size_t bytes, size_t alignment);
  void *user;
} bobbin_allocator;

typedef struct bobbin_pool_options {
  size_t size;
  int32_t threads;  /* 1 to 1024, or BOBBIN_NONE. Default: the CPUs that the process may use */
  int32_t paused;   /* nonzero starts the pool paused */
  const char *name; /* of the threads, for top and debuggers */
  double spin;      /* how long an idle thread spins, or BOBBIN_NONE. Default: 0.02 */
  /* Run on each thread before its first task and after its last. A caller that helps gets them
   * too, with `index` equal to the thread count. An init that returns anything but BOBBIN_OK
   * fails the pool with BOBBIN_KERNEL until it is reset, and has no cleanup. */
  int (*init)(void *user, uint32_t index);
  void (*cleanup)(void *user, uint32_t index);
  void *user;
  const bobbin_allocator *allocator; /* copied; a reset keeps the pool's first one */
} bobbin_pool_options;

/* Any work. Set `task`, or set `block` and a range. */
typedef struct bobbin_work {
  size_t size;
  bobbin_task_fn *task;
  bobbin_block_fn *block;
  void *user;
  int64_t first;
  int64_t end;
  int64_t blocks;     /* how many blocks, or */
  int64_t block_size; /* how long each is. With neither, the range is balanced at run time */
  /* Called once with `user` when accepted work has ended or been cancelled, on any thread. It
   * must be quick and must not wait for the pool. */
  bobbin_task_fn *release;
  int64_t priority; /* -32768 to 32767; higher starts first */
} bobbin_work;

/* A block counts as one task, and so does a whole balanced loop. */
typedef struct bobbin_counts {
  size_t size;
  uint64_t queued;
  uint64_t running;
  uint32_t threads;
  uint32_t paused;
} bobbin_counts;

typedef struct bobbin_thread {
  size_t size;
  uint64_t id;      /* the number that the OS shows */
  uintptr_t handle; /* the pthread_t; valid until the pool is reset or closed */
} bobbin_thread;

typedef struct bobbin_pool {
  const struct bobbin_pool_api *api;
} bobbin_pool;

typedef struct bobbin_future {
  bobbin_pool *pool;
} bobbin_future;

/* The pool's side of the functions below. Call those instead. A NULL `ms` means no limit. */
struct bobbin_pool_api {
  size_t size;
  int (*submit)(bobbin_pool *pool, const bobbin_work *work, bobbin_future **future);
  int (*run)(bobbin_pool *pool, const bobbin_work *work);
  int (*wait)(bobbin_pool *pool, const double *ms);
  int (*future_wait)(bobbin_future *future, const double *ms);
  void (*future_release)(bobbin_future *future);
  int (*counts)(bobbin_pool *pool, bobbin_counts *counts);
  int (*thread)(bobbin_pool *pool, uint32_t index, bobbin_thread *thread);
  int32_t (*thread_index)(bobbin_pool *pool);
  int (*set_paused)(bobbin_pool *pool, int paused);
  int (*purge)(bobbin_pool *pool, uint64_t *dropped);
  int (*reset)(bobbin_pool *pool, const bobbin_pool_options *options);
  int (*close)(bobbin_pool *pool, int drain);
  int (*destroy)(bobbin_pool *pool);
};

#define BOBBIN_CALL_(pool, call) ((pool) ? (pool)->api->call : (int)BOBBIN_INVALID_ARGUMENT)

/* Returns once every thread has run `init`. NULL options are the defaults. */
int bobbin_pool_create(const bobbin_pool_options *options, bobbin_pool **pool);

/* The pool whose task, init or cleanup is running on this thread, or NULL. */
bobbin_pool *bobbin_pool_current(void);

/* Waits for running tasks and replaces the threads. The queue and the paused state stay. */
static inline int bobbin_pool_reset(bobbin_pool *pool, const bobbin_pool_options *options) {
  return BOBBIN_CALL_(pool, reset(pool, options));
}

/* Refuses work from outside, runs the queue (`drain`, unless paused) or cancels it, and joins the
 * threads. Safe to call twice. */
static inline int bobbin_pool_close(bobbin_pool *pool, int drain) {
  return BOBBIN_CALL_(pool, close(pool, drain));
}

/* Closes the pool, draining it, and frees it. Its futures stay valid until they are released. */
static inline int bobbin_pool_destroy(bobbin_pool *pool) {
  return pool ? pool->api->destroy(pool) : 0;
}

/* Queues any work. With a NULL `future` it is detached. */
static inline int bobbin_submit(bobbin_pool *pool, const bobbin_work *work,
                                bobbin_future **future) {
  return BOBBIN_CALL_(pool, submit(pool, work, future));
}

/* Queues any work, helps with it, and returns its status once none of it is running. */
static inline int bobbin_run(bobbin_pool *pool, const bobbin_work *work) {
  return BOBBIN_CALL_(pool, run(pool, work));
}

static inline int bobbin_submit_task(bobbin_pool *pool, bobbin_task_fn *task, void *user,
                                     int priority, bobbin_future **future) {
  const bobbin_work work = {sizeof work, task, NULL, user, 0, 0, 0, 0, NULL, priority};
  return bobbin_submit(pool, &work, future);
}

static inline int bobbin_detach_task(bobbin_pool *pool, bobbin_task_fn *task, void *user,
                                     int priority) {
  return bobbin_submit_task(pool, task, user, priority, NULL);
}

/* The range in `blocks` blocks; 0 balances it at run time. */
static inline int bobbin_submit_blocks(bobbin_pool *pool, int64_t first, int64_t end,
                                       int64_t blocks, bobbin_block_fn *block, void *user,
                                       int priority, bobbin_future **future) {
  const bobbin_work work = {sizeof work, NULL, block, user, first, end, blocks, 0, NULL, priority};
  return bobbin_submit(pool, &work, future);
}

static inline int bobbin_detach_blocks(bobbin_pool *pool, int64_t first, int64_t end,
                                       int64_t blocks, bobbin_block_fn *block, void *user,
                                       int priority) {
  return bobbin_submit_blocks(pool, first, end, blocks, block, user, priority, NULL);
}

static inline int bobbin_run_blocks(bobbin_pool *pool, int64_t first, int64_t end, int64_t blocks,
                                    bobbin_block_fn *block, void *user) {
  const bobbin_work work = {sizeof work, NULL, block, user, first, end, blocks, 0, NULL, 0};
  return bobbin_run(pool, &work);
}

/* A task for each index, which `block` gets as [i, i + 1). */
static inline int bobbin_submit_sequence(bobbin_pool *pool, int64_t first, int64_t end,
                                         bobbin_block_fn *block, void *user, int priority,
                                         bobbin_future **future) {
  const bobbin_work work = {sizeof work, NULL, block, user, first, end, 0, 1, NULL, priority};
  return bobbin_submit(pool, &work, future);
}

static inline int bobbin_detach_sequence(bobbin_pool *pool, int64_t first, int64_t end,
                                         bobbin_block_fn *block, void *user, int priority) {
  return bobbin_submit_sequence(pool, first, end, block, user, priority, NULL);
}

/* Blocks, helping, until the work has ended. Gives BOBBIN_CANCELLED if any of it was dropped, and
 * BOBBIN_KERNEL if it threw. BOBBIN_DEADLOCK and BOBBIN_LIMIT are failures of the wait itself. */
static inline int bobbin_future_wait(bobbin_future *future) {
  return BOBBIN_CALL_(future ? future->pool : NULL, future_wait(future, NULL));
}

/* The same without helping, or BOBBIN_TIMEOUT. 0 asks whether the work has ended. */
static inline int bobbin_future_wait_for(bobbin_future *future, double ms) {
  return BOBBIN_CALL_(future ? future->pool : NULL, future_wait(future, &ms));
}

/* Frees the future, once. Work that has not ended goes on. */
static inline void bobbin_future_release(bobbin_future *future) {
  if (future) future->pool->api->future_release(future);
}

/* Blocks, helping, until no task is left or, while paused, none is running. From one of the
 * pool's own tasks this, reset, close and destroy give BOBBIN_DEADLOCK. */
static inline int bobbin_wait(bobbin_pool *pool) { return BOBBIN_CALL_(pool, wait(pool, NULL)); }

/* The same without helping, or BOBBIN_TIMEOUT. */
static inline int bobbin_wait_for(bobbin_pool *pool, double ms) {
  return BOBBIN_CALL_(pool, wait(pool, &ms));
}

/* Running tasks finish, with the work that they fork and wait for, and no other starts. */
static inline int bobbin_pause(bobbin_pool *pool) {
  return BOBBIN_CALL_(pool, set_paused(pool, 1));
}

static inline int bobbin_unpause(bobbin_pool *pool) {
  return BOBBIN_CALL_(pool, set_paused(pool, 0));
}

/* Cancels the queued tasks. `dropped`, unless NULL, gets how many. */
static inline int bobbin_purge(bobbin_pool *pool, uint64_t *dropped) {
  return BOBBIN_CALL_(pool, purge(pool, dropped));
}

/* Fills `counts`, whose size the caller has set. */
static inline int bobbin_pool_counts(bobbin_pool *pool, bobbin_counts *counts) {
  return BOBBIN_CALL_(pool, counts(pool, counts));
}

/* Fills `thread`, whose size the caller has set. */
static inline int bobbin_pool_thread(bobbin_pool *pool, uint32_t index, bobbin_thread *thread) {
  return BOBBIN_CALL_(pool, thread(pool, index, thread));
}

/* The calling thread's slot in the pool, from 0 to the thread count, or BOBBIN_NONE. */
static inline int32_t bobbin_pool_thread_index(bobbin_pool *pool) {
  return pool ? pool->api->thread_index(pool) : BOBBIN_NONE;
}

/* What a status means, in a few words. */
static inline const char *bobbin_status_message(int status) {
#define BOBBIN_DESCRIBE_(number, name, text) \
  case number:                               \
    return text;
  switch (status) {
    BOBBIN_ERRORS(BOBBIN_DESCRIBE_)
    case BOBBIN_OK:
      return "no error";
    default:
      return "unknown status";
  }
#undef BOBBIN_DESCRIBE_
}

#undef BOBBIN_CALL_

#ifdef __cplusplus
}
#endif

#endif
