// The `signal` option.

import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import { reviewKeepAlive } from '../../events/pump.js';
import { inOrderToCancel } from '../../futures/aggregate.js';
import { Outcome } from '../../futures/outcome.js';
import type { Job, TaskExtension } from '../../runtime/job.js';
import { AbortWatch } from '../../util/abort-watch.js';

function abort(jobs: Job[], error: unknown): void {
  const hasStarted = (job: Job) => native.started(job.id) > 0;
  for (const job of inOrderToCancel(jobs, hasStarted))
    job.cancelWith({ outcome: Outcome.cancelled, error });
  drainCompletions();
  for (const job of jobs) if (job.id !== NONE) job.purged();
  reviewKeepAlive();
}

// A job is listed twice if its group has the same signal as it does.
const watch = new AbortWatch<Job>((jobs, reason) => abort([...new Set(jobs)], reason));

export function cancelOnAbort(signal: AbortSignal, job: Job, extension: TaskExtension): void {
  extension.removeWhenEnded(watch.add(signal, job));
}
