// Which buffers this thread's kernels have borrowed, and which `move` must therefore refuse.
// Nothing is counted until a buffer is first moved, so programs that never move one pay nothing.
import { jobsById } from '../events/completion-queue.js';
import { bufferOf } from '../util/views.js';

let pinCounts: WeakMap<object, number> | undefined;

export function countPins(args: readonly unknown[], change: number): void {
  if (!pinCounts) return;
  for (const arg of args) {
    if (ArrayBuffer.isView(arg))
      pinCounts.set(bufferOf(arg), (pinCounts.get(bufferOf(arg)) ?? 0) + change);
  }
}

/** The arrays of the graphs that are running, and of the inits and cleanups that may. */
const longPins = new Set<{ readonly args: readonly unknown[] }>();

/** Pins the arguments' buffers. Returns a function that unpins them. */
export function pin(args: readonly unknown[]): () => void {
  const entry = { args };
  longPins.add(entry);
  countPins(args, 1);
  return () => {
    if (longPins.delete(entry)) countPins(args, -1);
  };
}

export function isPinned(buffer: object): boolean {
  if (!pinCounts) {
    pinCounts = new WeakMap();
    for (const job of jobsById) if (Array.isArray(job?.held)) countPins(job.held, 1);
    for (const { args } of longPins) countPins(args, 1);
  }
  return (pinCounts.get(buffer) ?? 0) > 0;
}
