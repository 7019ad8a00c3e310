// Which buffers this thread's kernels have borrowed. Nothing is counted until a buffer is first
// moved, so programs that never move one pay nothing.
import { recipients } from '../native/mailbox.js';
import type { Job } from '../pool/jobs.js';
import { bufferOf } from '../views.js';

let borrowers: WeakMap<object, number> | undefined;

export function countBorrowers(args: readonly unknown[], change: number): void {
  if (!borrowers) return;
  for (const arg of args) {
    if (ArrayBuffer.isView(arg))
      borrowers.set(bufferOf(arg), (borrowers.get(bufferOf(arg)) ?? 0) + change);
  }
}

/** The arrays of the graphs that are running, and of the inits and cleanups that may. */
const loans = new Set<{ readonly args: readonly unknown[] }>();

/** Counts them as borrowed, until what it returns is called. */
export function lend(args: readonly unknown[]): () => void {
  const loan = { args };
  loans.add(loan);
  countBorrowers(args, 1);
  return () => {
    if (loans.delete(loan)) countBorrowers(args, -1);
  };
}

export function isBorrowed(buffer: object): boolean {
  if (!borrowers) {
    borrowers = new WeakMap();
    for (const job of recipients as (Job | undefined)[])
      if (Array.isArray(job?.held)) countBorrowers(job.held, 1);
    for (const { args } of loans) countBorrowers(args, 1);
  }
  return (borrowers.get(buffer) ?? 0) > 0;
}
