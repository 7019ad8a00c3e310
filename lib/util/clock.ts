// Taken once, so that a test's fake timers do not stop the pool. `performance.now` would load
// node:perf_hooks into every isolate, which takes milliseconds.
const { uptime } = process;

/** Milliseconds on a monotonic clock. */
export function now(): number {
  return uptime() * 1000;
}
