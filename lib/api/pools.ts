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
 * This thread's shared pool, named `'default'`. It is made at the first call, and again if closed.
 */
export function defaultPool(): ThreadPool {
  if (!common || common.closing) common = new ThreadPool({ name: DEFAULT_NAME });
  return common;
}

/** The open pools that this thread has made and named. Of two with one name, it gives either. */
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
 * Runs one task on a thread of its own, which ends with it. A closure still runs on this thread.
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
