import type { AttachedBackend } from '../backends/attached.js';
import { callFromOwner } from '../backends/exposed.js';
import { OwnedBackend } from '../backends/owned.js';
import {
  currentExecution,
  type Execution,
  type ExecutionPool,
  TaskExecution,
} from '../runtime/execution.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { invalid } from '../util/errors.js';
import { lastContext } from '../util/task-context.js';
import { callOwner } from '../workers/owner-calls.js';
import { type TaskGroup, taskGroupOf } from './task-group.js';
import { type ThreadPool, threadPoolOf } from './thread-pool.js';

/** The functions that a pool was given as `expose`. A program may add their types to this. */
export interface Owner {
  readonly [name: string]: (...args: unknown[]) => Promise<unknown>;
}

export interface ThisThread {
  /**
   * The number of the running task's slot: below `threadCount`, or equal to it when a caller that
   * waits is running the task. Undefined outside a task.
   */
  readonly index: number | undefined;
  /** The running task's pool. Undefined outside a task. It throws with `runtime: 'process'`. */
  readonly pool: ThreadPool | undefined;
  /**
   * The running task's group, to which it can add tasks that `group.wait()` waits for. Undefined if
   * it is in none. It throws with `runtime: 'process'`.
   */
  readonly group: TaskGroup | undefined;
  /**
   * Calls the pool's `expose` functions, on the thread that made the pool, from its event loop.
   * Undefined outside a task.
   */
  readonly owner: Owner | undefined;
  /**
   * Aborts when the running task is cancelled or passes its `timeout`, as soon as the event loop
   * turns. Undefined outside a task.
   */
  readonly signal: AbortSignal | undefined;
  /**
   * Whether the running task has been cancelled or has passed its `timeout`. Synchronous code
   * cannot hear `signal`, and should poll this. False outside a task.
   */
  readonly cancelled: boolean;
  /** What the pool's `context` returned when the running task was submitted. */
  readonly context: unknown;
}

function ownerOf(pool: ExecutionPool): Owner {
  const { backend } = pool;
  // The object may be kept, and used by another task or by none.
  const caller = () => (currentExecution()?.pool === pool ? currentExecution() : undefined);
  const call = (name: string, args: unknown[]) => {
    if (pool.relay) return pool.relay.callOwner(caller(), name, args);
    return backend instanceof OwnedBackend
      ? callFromOwner(caller(), name, (task) => backend.callExposed(name, args, task))
      : callOwner((backend as AttachedBackend).transport, caller(), name, args);
  };
  return new Proxy(Object.freeze(Object.create(null)), {
    get(_, name) {
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined;
      return (...args: unknown[]) => call(name, args);
    },
  });
}

function handleOf({ pool }: Execution, property: string): PoolHandle {
  if (!pool.relay) return pool as PoolHandle;
  const expected = "read in a thread, since it needs the pool's shared memory";
  throw invalid(
    `thisThread.${property}`,
    expected,
    pool,
    "a read in a task of runtime: 'process'; use thisThread.owner",
  );
}

function currentTask(): TaskExecution | undefined {
  const execution = currentExecution();
  return execution instanceof TaskExecution ? execution : undefined;
}

/** An abandoned closure no longer counts as a task, but must still see that it was cancelled. */
function abandonedTask(): TaskExecution | undefined {
  const context = lastContext();
  return context instanceof TaskExecution && context.abandoned ? context : undefined;
}

/** Tells a task, an init or a cleanup where it is running, until its promise settles. */
export const thisThread: ThisThread = Object.freeze({
  get index() {
    return currentExecution()?.slot;
  },
  get pool() {
    const execution = currentExecution();
    return execution && threadPoolOf(handleOf(execution, 'pool'));
  },
  get group() {
    const task = currentTask();
    return task && taskGroupOf(task, threadPoolOf(handleOf(task, 'group')) as ThreadPool);
  },
  get owner() {
    const execution = currentExecution();
    return execution && ownerOf(execution.pool);
  },
  get signal() {
    return (currentTask() ?? abandonedTask())?.signal;
  },
  get cancelled() {
    return (currentTask()?.cancelRequested ?? 0) !== 0 || abandonedTask() !== undefined;
  },
  get context() {
    return currentTask()?.context;
  },
});
