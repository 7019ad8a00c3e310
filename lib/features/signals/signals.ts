// The `signal` option. A signal has one listener however many tasks it has, and none once they end.

import { addAbortListener } from 'node:events';
import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import { reviewKeepAlive } from '../../events/pump.js';
import { inOrderToCancel } from '../../futures/aggregate.js';
import { Outcome } from '../../futures/outcome.js';
import type { Job, TaskExtension } from '../../runtime/job.js';

/** For each signal, the callbacks and the one listener that calls them. */
const listening = new WeakMap<AbortSignal, { calls: Set<() => void>; listener: Disposable }>();
const jobsBySignal = new WeakMap<AbortSignal, { jobs: Set<Job>; stop: () => void }>();

/** Calls back on abort, latest subscriber first. Returns a function that unsubscribes. */
export function onAbort(signal: AbortSignal, call: () => void): () => void {
  const calls = listening.get(signal)?.calls ?? new Set();
  if (calls.size === 0) {
    const listener = addAbortListener(signal, () => {
      for (const each of [...calls].reverse()) each();
    });
    listening.set(signal, { calls, listener });
  }
  calls.add(call);
  return () => {
    if (!calls.delete(call) || calls.size > 0) return;
    listening.get(signal)?.listener[Symbol.dispose]();
    listening.delete(signal);
  };
}

function abort(jobs: Job[], error: unknown): void {
  const hasStarted = (job: Job) => native.started(job.id) > 0;
  for (const job of inOrderToCancel(jobs, hasStarted))
    job.cancelWith({ outcome: Outcome.cancelled, error });
  drainCompletions();
  for (const job of jobs) if (job.id !== NONE) job.purged();
  reviewKeepAlive();
}

export function cancelOnAbort(signal: AbortSignal, job: Job, extension: TaskExtension): void {
  const jobs = jobsBySignal.get(signal)?.jobs ?? new Set();
  if (jobs.size === 0)
    jobsBySignal.set(signal, {
      jobs,
      stop: onAbort(signal, () => abort([...jobs], signal.reason)),
    });
  if (jobs.has(job)) return;
  jobs.add(job);
  extension.whenEnded.push(() => {
    jobs.delete(job);
    if (jobs.size > 0) return;
    jobsBySignal.get(signal)?.stop();
    jobsBySignal.delete(signal);
  });
}
