// Gives up on a pool that has an isolate which cannot be stopped. The addon counts that isolate's
// tasks as running for ever, so their jobs are ended here without it.

import { native, statusOf } from '../binding/addon.js';
import { CANCEL_REQUESTED } from '../binding/protocol.js';
import { addJob, drainCompletions, endJob, type JobListener } from '../events/completion-queue.js';
import { reviewKeepAlive } from '../events/pump.js';
import { type Job, jobOf } from '../runtime/job.js';
import type { PoolHandle } from '../runtime/pool-handle.js';

function ignore(): void {}

/** Takes a job's place, in case the addon reports on it after all. */
const ABANDONED: JobListener = {
  held: undefined,
  result: ignore,
  kernelFailed: ignore,
  isolatedEnded: ignore,
  stopped: ignore,
  end: ignore,
};

/** The pool must already refuse new tasks. */
export function abandonPool(pool: PoolHandle, error: unknown): void {
  drainCompletions();
  for (const id of [...pool.jobs.ids()]) {
    const job: Job | undefined = jobOf(id);
    // Closures, and kernels that have borrowed memory, end as they always do.
    if (!job || job.isClosure || Array.isArray(job.held)) continue;
    native.cancel(id);
    endJob(id, statusOf('ERR_BOBBIN_THREAD_LOST') | CANCEL_REQUESTED, true);
    addJob(id, ABANDONED);
  }
  pool.abandon(error);
  reviewKeepAlive();
}
