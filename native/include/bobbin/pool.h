/* The Bobbin thread pool for C99 and C++ programs. It needs no Node.
 *
 * Any thread may call any function at any time, except that only bobbin_serve may overlap
 * bobbin_pool_destroy. A function that returns int gives BOBBIN_OK or an error from kernel.h.
 * Times are milliseconds, and ranges are [first, end).
 *
 * A pool carries the table of its own functions, so one from JavaScript (`pool.handle`) works
 * through this header alone. Only bobbin_pool_create and bobbin_pool_current need the library. */
#ifndef BOBBIN_POOL_H
#define BOBBIN_POOL_H

#include <bobbin/kernel.h>
#include <bobbin/sync.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The release that this header belongs to. */
#define BOBBIN_VERSION_MAJOR 0
#define BOBBIN_VERSION_MINOR 1
#define BOBBIN_VERSION_PATCH 0

/* Zero means the default, so this asks for no threads or no spin, and stands for no index. */
#define BOBBIN_NONE (-1)

/* And this names a thread or a NUMA node by its number, which may be 0. */
#define BOBBIN_INDEX(number) ((number) + 1)

enum {
  BOBBIN_PRIORITY_HIGHEST = 32767,
  BOBBIN_PRIORITY_HIGH = 16383,
  BOBBIN_PRIORITY_NORMAL = 0,
  BOBBIN_PRIORITY_LOW = -16384,
  BOBBIN_PRIORITY_LOWEST = -32768
};

typedef struct bobbin_pool {
  const struct bobbin_pool_api *api;
} bobbin_pool;

typedef struct bobbin_future {
  bobbin_pool *pool;
} bobbin_future;

typedef struct bobbin_group {
  bobbin_pool *pool;
} bobbin_group;

/* Called from any thread. `allocate` returns NULL when it cannot. */
typedef struct bobbin_allocator {
  size_t size;
  void *(*allocate)(void *user, size_t bytes, size_t alignment);
  void (*deallocate)(void *user, void *memory, size_t bytes, size_t alignment);
  void *user;
} bobbin_allocator;

/* What a submission to a full queue does. */
enum {
  BOBBIN_FULL_REJECT, /* gives BOBBIN_QUEUE_FULL */
  BOBBIN_FULL_CALLER  /* runs the work at once, where the caller could help with it; or else rejects
                       */
};

/* Which of the groups that have a task of the top priority starts one next. */
enum {
  BOBBIN_GROUPS_FAIR, /* each in proportion to its weight */
  BOBBIN_GROUPS_ROUND_ROBIN,
  BOBBIN_GROUPS_RANDOM,
  BOBBIN_GROUPS_STRICT,  /* the heaviest */
  BOBBIN_GROUPS_ADAPTIVE /* each in proportion to its queue, and none starves */
};

/* Gets the `user` of two sibling groups, or NULL for their parent's own tasks. Returns less than 0
 * if `a` goes first, more than 0 if `b` does, or 0 to leave it to `group_policy`. The pool stands
 * still meanwhile, so it must be quick, and must not call the pool. */
typedef int bobbin_prefer_fn(void *user, void *a, void *b);

typedef struct bobbin_pool_options {
  size_t size;
  int32_t threads;  /* 1 to 1024, or BOBBIN_NONE. Default: the CPUs that the process may use */
  int32_t paused;   /* nonzero starts the pool paused */
  const char *name; /* of the threads, for top and debuggers */
  double spin;      /* how long an idle thread spins, or BOBBIN_NONE. Default: 0.02, and 0.3 for
                     * a caller that waits for the last blocks of a loop */
  /* Run on each thread before its first task and after its last. A caller that helps gets them
   * too, with `index` equal to the thread count. An init that returns anything but BOBBIN_OK
   * fails the pool with BOBBIN_KERNEL until it is reset, and has no cleanup. */
  int (*init)(void *user, uint32_t index);
  void (*cleanup)(void *user, uint32_t index);
  void *user;
  const bobbin_allocator *allocator; /* copied; a reset keeps the pool's first one */

  /* With `max_threads` above `threads`, the pool grows with its backlog, and shrinks again to
   * `threads` when they have not been needed for `idle_timeout`. Default: 10,000. With
   * `max_threads`, `threads` defaults to 1. */
  int32_t max_threads;
  int32_t lifo; /* nonzero starts the newest of a priority first */
  double idle_timeout;
  double aging; /* a task that has waited this long goes next, whatever its priority */
  /* How many submissions may wait, or BOBBIN_NONE to accept only what can start now. The pool's
   * own tasks, and bobbin_run, are never refused. Default: no bound. */
  int64_t max_queued;
  int32_t when_full;
  int32_t os_priority;  /* the threads' niceness, from -20 to 19. Default: as their parent's */
  const uint32_t *cpus; /* the `cpu_count` CPUs that the threads may run on, or */
  uint32_t cpu_count;
  uint32_t numa_node; /* those of BOBBIN_INDEX(node) */
  size_t stack_size;  /* 256 KiB to 1 GiB. Default: 8 MiB */
  const char *trace;  /* a file to write Chrome trace events to */
  int64_t group_policy;
  bobbin_prefer_fn *prefer; /* it gets `user` */
  /* Nonzero pins each thread to one of the CPUs that the caller may use (and that `cpus` or
   * `numa_node` has): one of each physical core first, then their siblings, then round again. */
  int64_t spread;
} bobbin_pool_options;

/* When, where and for how long work runs. */
typedef struct bobbin_terms {
  size_t size;
  double delay; /* before it joins the queue */
  /* For a task: it runs again at this period, without overlap, until it is cancelled or calls
   * bobbin_stop_repeating. Waits for the pool ignore repeats to come; purge and close end them. */
  double every;
  double timeout;       /* from its start, after which it is cancelled with BOBBIN_TIMEOUT */
  double queue_timeout; /* the same for its time in the queue */
  uint64_t key;      /* work of one key runs one at a time, in order, on one thread. 0 is no key */
  int64_t thread;    /* BOBBIN_INDEX(the thread to run on), for work with no key */
  const char *label; /* its name in traces and listings. Copying it takes an allocation */
  /* It waits until these, of any pools, have succeeded. If one fails, it does with
   * BOBBIN_DEPENDENCY. They may be released as soon as it has been submitted. An empty range
   * waits too, and counts as one task. */
  bobbin_future *const *after;
  size_t after_count;
  bobbin_group *group;
} bobbin_terms;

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
  const bobbin_terms *terms;
} bobbin_work;

/* A block counts as one task, and so does a whole balanced loop. */
typedef struct bobbin_counts {
  size_t size;
  uint64_t queued;
  uint64_t running;
  uint32_t threads;
  uint32_t paused;
  uint64_t
      withheld; /* submissions among the queued that wait for a delay, a task, a key or a group */
} bobbin_counts;

typedef struct bobbin_thread {
  size_t size;
  uint64_t id;      /* the number that the OS shows */
  uintptr_t handle; /* the pthread_t or HANDLE; valid until a reset, a resize or the close. It is
                     * 0 for a thread in bobbin_serve */
  double busy;      /* how long it has been running tasks since timing began */
} bobbin_thread;

/* A summary of many times. A percentile is at most a sixteenth too high. Its size is fixed. */
typedef struct bobbin_times {
  uint64_t count;
  double total;
  double p50;
  double p90;
  double p99;
  double max;
} bobbin_times;

typedef struct bobbin_stats {
  size_t size;
  uint64_t queued;
  uint64_t running;
  uint64_t completed; /* this and the rest are since the pool was made */
  uint64_t failed;
  uint64_t cancelled;
  uint64_t timed_out;
  uint64_t refused; /* submissions that a full queue turned away */
  uint64_t peak_queued;
  uint64_t peak_running;
  double timed; /* how long ago timing began, which is what the next two cover */
  bobbin_times wait;
  bobbin_times run;
} bobbin_stats;

enum { BOBBIN_QUEUED, BOBBIN_RUNNING, BOBBIN_DELAYED, BOBBIN_RESTING /* between two repeats */ };

/* One running task, or what is waiting of one submission. */
typedef struct bobbin_task_info {
  size_t size;
  int32_t state;
  int32_t priority;
  int64_t thread;    /* where it runs or must run, or BOBBIN_NONE */
  uint64_t count;    /* how many tasks it stands for */
  double elapsed;    /* in this state, or BOBBIN_NONE if it was not timed */
  const char *label; /* with no NUL at its end */
  size_t label_length;
} bobbin_task_info;

typedef void bobbin_visit_fn(void *user, const bobbin_task_info *task);

typedef struct bobbin_group_options {
  size_t size;
  bobbin_group *parent; /* groups nest at most 64 deep */
  uint64_t limit; /* how many of its tasks, and its descendants', may run at once. Default: any */
  double weight;  /* its share beside its siblings', from 1e-6 to 1e6. Default: 1 */
  void *user;     /* for the pool's `prefer` */
} bobbin_group_options;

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
  int (*submit_when_room)(bobbin_pool *pool, const bobbin_work *work, bobbin_future **future,
                          const double *ms);
  int (*broadcast)(bobbin_pool *pool, bobbin_task_fn *task, void *user);
  int (*future_cancel)(bobbin_future *future);
  int (*cancel_all)(bobbin_pool *pool, uint64_t *cancelled);
  int (*task_cancelled)(bobbin_pool *pool);
  int (*stop_repeating)(bobbin_pool *pool);
  int (*wait_snapshot)(bobbin_pool *pool);
  int (*resize)(bobbin_pool *pool, uint32_t min, uint32_t max, double idle_timeout);
  int (*stats)(bobbin_pool *pool, bobbin_stats *stats);
  int (*tasks)(bobbin_pool *pool, bobbin_visit_fn *visit, void *user);
  int (*run_both)(bobbin_pool *pool, bobbin_task_fn *first, void *first_user,
                  bobbin_task_fn *second, void *second_user);
  int (*group_create)(bobbin_pool *pool, const bobbin_group_options *options, bobbin_group **group);
  void (*group_release)(bobbin_group *group);
  int (*group_wait)(bobbin_group *group, const double *ms);
  int (*group_set_paused)(bobbin_group *group, int paused);
  int (*group_cancel_all)(bobbin_group *group, uint64_t *cancelled);
  int (*group_counts)(bobbin_group *group, bobbin_counts *counts);
  int (*serve)(bobbin_pool *pool);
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
 * threads. Safe to call twice. Gives BOBBIN_LIMIT if its trace could not all be written. */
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

/* The same, but if the queue is full it blocks until there is room, helping if the pool has no
 * threads. With a `max_queued` of BOBBIN_NONE, such a pool gives BOBBIN_QUEUE_FULL, and so does
 * work that has a delay or dependencies. */
static inline int bobbin_submit_blocking(bobbin_pool *pool, const bobbin_work *work,
                                         bobbin_future **future) {
  return BOBBIN_CALL_(pool, submit_when_room(pool, work, future, NULL));
}

/* The same, or BOBBIN_TIMEOUT. */
static inline int bobbin_submit_within(bobbin_pool *pool, const bobbin_work *work,
                                       bobbin_future **future, double ms) {
  return BOBBIN_CALL_(pool, submit_when_room(pool, work, future, &ms));
}

/* Runs the task once on each thread, and returns when all have, with the first error. */
static inline int bobbin_broadcast(bobbin_pool *pool, bobbin_task_fn *task, void *user) {
  return BOBBIN_CALL_(pool, broadcast(pool, task, user));
}

/* Queues any work, helps with it, and returns its status once none of it is running. */
static inline int bobbin_run(bobbin_pool *pool, const bobbin_work *work) {
  return BOBBIN_CALL_(pool, run(pool, work));
}

/* Runs both, and returns when both have. An idle thread may steal the second. Inside a task it is
 * cheap enough to use at each level of a recursion, and gives BOBBIN_LIMIT, having run neither, if
 * the stack is too low. */
static inline int bobbin_run_both(bobbin_pool *pool, bobbin_task_fn *first, void *first_user,
                                  bobbin_task_fn *second, void *second_user) {
  return BOBBIN_CALL_(pool, run_both(pool, first, first_user, second, second_user));
}

static inline int bobbin_submit_task(bobbin_pool *pool, bobbin_task_fn *task, void *user,
                                     int priority, bobbin_future **future) {
  const bobbin_work work = {sizeof work, task, NULL, user, 0, 0, 0, 0, NULL, priority, NULL};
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
  const bobbin_work work = {sizeof work, NULL, block, user,     first, end,
                            blocks,      0,    NULL,  priority, NULL};
  return bobbin_submit(pool, &work, future);
}

static inline int bobbin_detach_blocks(bobbin_pool *pool, int64_t first, int64_t end,
                                       int64_t blocks, bobbin_block_fn *block, void *user,
                                       int priority) {
  return bobbin_submit_blocks(pool, first, end, blocks, block, user, priority, NULL);
}

static inline int bobbin_run_blocks(bobbin_pool *pool, int64_t first, int64_t end, int64_t blocks,
                                    bobbin_block_fn *block, void *user) {
  const bobbin_work work = {sizeof work, NULL, block, user, first, end, blocks, 0, NULL, 0, NULL};
  return bobbin_run(pool, &work);
}

/* A task for each index, which `block` gets as [i, i + 1). */
static inline int bobbin_submit_sequence(bobbin_pool *pool, int64_t first, int64_t end,
                                         bobbin_block_fn *block, void *user, int priority,
                                         bobbin_future **future) {
  const bobbin_work work = {sizeof work, NULL, block, user, first, end, 0, 1, NULL, priority, NULL};
  return bobbin_submit(pool, &work, future);
}

static inline int bobbin_detach_sequence(bobbin_pool *pool, int64_t first, int64_t end,
                                         bobbin_block_fn *block, void *user, int priority) {
  return bobbin_submit_sequence(pool, first, end, block, user, priority, NULL);
}

/* Blocks, helping, until the work has ended. Gives BOBBIN_CANCELLED or BOBBIN_TIMEOUT if it was
 * cancelled, BOBBIN_THREAD_LOST if its thread was removed, and BOBBIN_KERNEL if it threw.
 * BOBBIN_DEADLOCK and BOBBIN_LIMIT are failures of the wait itself. */
static inline int bobbin_future_wait(bobbin_future *future) {
  return BOBBIN_CALL_(future ? future->pool : NULL, future_wait(future, NULL));
}

/* The same without helping, or BOBBIN_TIMEOUT. 0 asks whether the work has ended. */
static inline int bobbin_future_wait_for(bobbin_future *future, double ms) {
  return BOBBIN_CALL_(future ? future->pool : NULL, future_wait(future, &ms));
}

/* Drops what is queued of the work, and tells what is running. It never waits. */
static inline int bobbin_future_cancel(bobbin_future *future) {
  return BOBBIN_CALL_(future ? future->pool : NULL, future_cancel(future));
}

/* Nonzero once the calling task has been asked to stop. A long task should ask now and then. */
static inline int bobbin_task_cancelled(bobbin_pool *pool) {
  return pool ? pool->api->task_cancelled(pool) : 0;
}

/* Makes this run of the calling task its last. */
static inline int bobbin_stop_repeating(bobbin_pool *pool) {
  return BOBBIN_CALL_(pool, stop_repeating(pool));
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

/* Blocks until the work that has been submitted so far has ended. It helps only if the pool has no
 * threads. */
static inline int bobbin_wait_snapshot(bobbin_pool *pool) {
  return BOBBIN_CALL_(pool, wait_snapshot(pool));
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

/* Cancels the queued tasks, and tells the running ones. `cancelled`, unless NULL, gets how many. */
static inline int bobbin_cancel_all(bobbin_pool *pool, uint64_t *cancelled) {
  return BOBBIN_CALL_(pool, cancel_all(pool, cancelled));
}

/* Changes the number of threads, and waits for no task. Here 0 is no threads. With `max` above
 * `min` the pool is elastic, and an `idle_timeout` of 0 is the default. */
static inline int bobbin_pool_resize(bobbin_pool *pool, uint32_t min, uint32_t max,
                                     double idle_timeout) {
  return BOBBIN_CALL_(pool, resize(pool, min, max, idle_timeout));
}

/* Makes the calling thread one more of the pool's threads, until the pool is reset, resized or
 * closed. The thread runs `init` and `cleanup`, and keeps its own name, CPUs and priority.
 *
 * Gives BOBBIN_OK when that ends, BOBBIN_CLOSED or BOBBIN_KERNEL if the pool takes no work or this
 * `init` fails, BOBBIN_DEADLOCK from one of the pool's own tasks, BOBBIN_INVALID_ARGUMENT for an
 * elastic pool or one from JavaScript, and BOBBIN_LIMIT if threads or memory have run out.
 *
 * The pool may be destroyed once its thread count includes the caller, and its memory is then freed
 * by whichever call returns last. Otherwise close it, join this thread, and then destroy it. */
static inline int bobbin_serve(bobbin_pool *pool) {
  if (pool && pool->api->size <= offsetof(struct bobbin_pool_api, serve)) pool = NULL;
  return BOBBIN_CALL_(pool, serve(pool));
}

/* Fills `stats`, whose size the caller has set. Timing begins at the first call, or with a trace.
 */
static inline int bobbin_pool_stats(bobbin_pool *pool, bobbin_stats *stats) {
  return BOBBIN_CALL_(pool, stats(pool, stats));
}

/* Visits the running tasks, and then the waiting ones. The pool stands still meanwhile, so `visit`
 * must be quick, and must not call it. */
static inline int bobbin_pool_tasks(bobbin_pool *pool, bobbin_visit_fn *visit, void *user) {
  return BOBBIN_CALL_(pool, tasks(pool, visit, user));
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

/* Makes a group, which work joins by its terms. NULL options are the defaults. */
static inline int bobbin_group_create(bobbin_pool *pool, const bobbin_group_options *options,
                                      bobbin_group **group) {
  return BOBBIN_CALL_(pool, group_create(pool, options, group));
}

/* Frees the group, once. Its work goes on, but if it is paused, what is queued is cancelled. */
static inline void bobbin_group_release(bobbin_group *group) {
  if (group) group->pool->api->group_release(group);
}

/* These are as the pool's own, for the tasks of the group and of its descendants. Any task may wait
 * for a group that it is not in. */
static inline int bobbin_group_wait(bobbin_group *group) {
  return BOBBIN_CALL_(group ? group->pool : NULL, group_wait(group, NULL));
}

static inline int bobbin_group_wait_for(bobbin_group *group, double ms) {
  return BOBBIN_CALL_(group ? group->pool : NULL, group_wait(group, &ms));
}

static inline int bobbin_group_pause(bobbin_group *group) {
  return BOBBIN_CALL_(group ? group->pool : NULL, group_set_paused(group, 1));
}

static inline int bobbin_group_unpause(bobbin_group *group) {
  return BOBBIN_CALL_(group ? group->pool : NULL, group_set_paused(group, 0));
}

static inline int bobbin_group_cancel_all(bobbin_group *group, uint64_t *cancelled) {
  return BOBBIN_CALL_(group ? group->pool : NULL, group_cancel_all(group, cancelled));
}

static inline int bobbin_group_counts(bobbin_group *group, bobbin_counts *counts) {
  return BOBBIN_CALL_(group ? group->pool : NULL, group_counts(group, counts));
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
