// Pools that a program need not keep hold of.

import { OwnedBackend } from '../backends/owned.js';
import { poolsById } from '../events/completion-queue.js';
import type { SingleTaskOptions } from '../features/task-options/options.js';
import type { Future } from '../futures/future.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { Work } from '../tasks/work.js';
import { ThreadPool } from './thread-pool.js';

const DEFAULT_NAME = 'default';

let common: ThreadPool | undefined;

/**
 * Returns this thread's shared pool, named `'default'`. The pool is created at the first call, and
 * again if it has been closed.
 */
export function defaultPool(): ThreadPool {
  if (!common || common.closing) common = new ThreadPool({ name: DEFAULT_NAME });
  return common;
}

/**
 * Returns the open, named pools that this thread has created, by name. If two pools share a name,
 * the map holds either of them.
 */
export function pools(): Map<string, ThreadPool> {
  const byName = new Map<string, ThreadPool>();
  for (const pool of poolsById as (PoolHandle | undefined)[]) {
    if (!(pool?.backend instanceof OwnedBackend) || pool.closing) continue;
    const { name } = pool.backend.settings;
    if (name !== '' && pool.owner) byName.set(name, pool.owner as ThreadPool);
  }
  return byName;
}

/**
 * Runs one task on a new thread, which ends with the task. A closure still runs on the calling
 * thread. It fails as {@link ThreadPool.submitTask} does.
 */
export function spawn<R>(work: Work<[], R>, options?: SingleTaskOptions): Future<Awaited<R>> {
  const pool = new ThreadPool(1);
  try {
    const future = pool.submitTask(work, options);
    future.settled().then(() => pool.close());
    return future;
  } catch (error) {
    pool.close();
    throw error;
  }
}
