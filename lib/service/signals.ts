// The `signal` option. A signal has one listener however many tasks it has, and none once they end.
import { addAbortListener } from 'node:events';
import { Outcome } from '../futures/future.js';
import { inOrderToCancel } from '../futures/parts.js';
import { native } from '../native/binding.js';
import { readMail, reviewAnchors } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
import type { Control, Job } from '../pool/jobs.js';

/** For each signal, one listener that calls them all. */
const listening = new WeakMap<AbortSignal, { calls: Set<() => void>; listener: Disposable }>();
const obeying = new WeakMap<AbortSignal, { jobs: Set<Job>; stop: () => void }>();

/** Calls back at the abort, the latest first. Returns what unsubscribes. */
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
  readMail();
  for (const job of jobs) if (job.id !== NONE) job.purged();
  reviewAnchors();
}

export function obey(signal: AbortSignal, job: Job, control: Control): void {
  const jobs = obeying.get(signal)?.jobs ?? new Set();
  if (jobs.size === 0)
    obeying.set(signal, { jobs, stop: onAbort(signal, () => abort([...jobs], signal.reason)) });
  if (jobs.has(job)) return;
  jobs.add(job);
  control.whenEnded.push(() => {
    jobs.delete(job);
    if (jobs.size > 0) return;
    obeying.get(signal)?.stop();
    obeying.delete(signal);
  });
}
