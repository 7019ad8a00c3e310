// The `signal` option. A signal has one listener however many tasks it has, and none once they end.
import { addAbortListener } from 'node:events';
import { Outcome } from '../futures/future.js';
import { inOrderToCancel } from '../futures/parts.js';
import { native } from '../native/binding.js';
import { readMail, reviewAnchors } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
import type { Control, Job } from '../pool/jobs.js';

const obeying = new WeakMap<AbortSignal, { jobs: Set<Job>; listener: Disposable }>();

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
  if (jobs.size === 0) {
    obeying.set(signal, {
      jobs,
      listener: addAbortListener(signal, () => abort([...jobs], signal.reason)),
    });
  }
  if (jobs.has(job)) return;
  jobs.add(job);
  control.whenEnded.push(() => {
    jobs.delete(job);
    if (jobs.size > 0) return;
    obeying.get(signal)?.listener[Symbol.dispose]();
    obeying.delete(signal);
  });
}
