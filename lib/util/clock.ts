import { mainGlobal } from './realm.js';

// Taken once, so that a test's fake timers do not stop the pool. `performance.now` would load
// node:perf_hooks into every isolate, which takes milliseconds.
const { uptime } = process;

/** scripts/bundle.js puts this in place of the global, wherever lib/ uses that. */
export const { queueMicrotask } = mainGlobal;

/** Milliseconds on a monotonic clock. */
export function now(): number {
  return uptime() * 1000;
}
