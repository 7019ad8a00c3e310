import { readdirSync } from 'node:fs';
import { shared } from 'bobbin';
import { beforeEach, expect, onTestFinished } from 'vitest';
import { inProcesses, ThreadPool } from './runtime.js';
import { until } from './waits.js';

export { until };

export const THREAD_COUNTS = [0, 1, 2, 7, 64];

/** A pool that is closed when the test ends. */
export function makePool(options) {
  const pool = new ThreadPool(options);
  onTestFinished(() => pool.close({ drain: false }).catch(() => {}));
  return pool;
}

let skip;
beforeEach((context) => {
  ({ skip } = context);
});

/** Leaves the test out of the run in processes. @param {string} what that it needs, and they lack */
export function needsThreads(what) {
  if (inProcesses) skip?.(`it needs ${what}`);
}

export function cells(length) {
  needsThreads('shared memory');
  return shared(Int32Array, length);
}

export const range = (first, end) => Array.from({ length: end - first }, (_, i) => first + i);

/** What the `note` probe has written. */
export const steps = (trail) => [...trail.subarray(1, trail[0] + 1)];

/** Where the `hold` probe waits. It opens when the test ends. */
export function makeGate() {
  const gate = cells(3);
  gate.open = () => Atomics.store(gate, 1, 1);
  gate.reachedBy = (count, options) =>
    until(() => Atomics.load(gate, 0) >= count, {
      what: () => `${count} to reach the gate (${Atomics.load(gate, 0)} did)`,
      ...options,
    });
  onTestFinished(gate.open);
  return gate;
}

/** Collects garbage until something has gone. */
export function collectUntil(gone, options) {
  const collect = () => {
    globalThis.gc();
    return gone();
  };
  return until(collect, { what: `${gone}`, ...options });
}

export const osThreads = () => readdirSync('/proc/self/task').map(Number);

/** Matches a BobbinError. */
export const error = (code, message = '') =>
  expect.objectContaining({
    name: 'BobbinError',
    code: `ERR_BOBBIN_${code}`,
    message: expect.stringMatching(message),
  });

/** The eight methods, each as (pool, first, end, work, options). */
export const forms = Object.fromEntries(
  ['detach', 'submit'].flatMap((verb) => [
    [`${verb}Task`, (pool, _first, _end, ...rest) => pool[`${verb}Task`](...rest)],
    ...['Loop', 'Blocks', 'Sequence'].map((shape) => [
      verb + shape,
      (pool, ...rest) => pool[verb + shape](...rest),
    ]),
  ]),
);
