// What the measurements share. Each runs in a process of its own and returns a number, or a
// function that gives one for each round.
import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';

export { threads } from './threads.js';

/** @param {string} file */
export const built = (file) => fileURLToPath(new URL(`../../out/dev/bin/${file}`, import.meta.url));

/** @param {number[]} values */
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Repeats `batch` for this long, and at least once.
 * @param {() => unknown} batch
 * @returns {Promise<number>} the median nanoseconds
 */
export async function medianNanos(batch, ms = 150) {
  const times = [];
  for (const until = performance.now() + ms; times.length === 0 || performance.now() < until; ) {
    const start = performance.now();
    await batch();
    times.push((performance.now() - start) * 1e6);
  }
  return median(times);
}

/**
 * Warms up, and gives a round: the nanoseconds for each of the `count` things that a batch does.
 * @param {() => unknown} batch
 * @param {{ count?: number, warmUp?: number, ms?: number, check?: () => void }} options `check` is not timed
 */
export async function timed(batch, { count = 1, warmUp = 400, ms, check } = {}) {
  await medianNanos(batch, warmUp);
  return async () => {
    const nanos = await medianNanos(batch, ms);
    check?.();
    return nanos / count;
  };
}

/**
 * The same for a batch of tasks, each of which must run once.
 * @param {number} count @param {() => number} calls @param {(count: number) => Promise<unknown>} batch
 */
export function nanosPerTask(count, calls, batch) {
  const counted = async () => {
    const before = calls();
    await batch(count);
    assert.equal(calls() - before, count);
  };
  return timed(counted, { count });
}

/**
 * A grid in which each node is after those to its left and above it.
 * @param {import('bobbin').Graph} graph @param {import('bobbin').Work<[], unknown>} work @param {number} width @param {number} height
 */
export function wavefront(graph, work, width, height) {
  const nodes = [];
  for (let i = 0; i < width * height; i++) {
    const after = [i % width > 0 && nodes[i - 1], nodes[i - width]].filter(Boolean);
    nodes.push(graph.add(work, { after }));
  }
  return graph;
}

/** @param {() => Promise<unknown>} submit */
export const oneByOne = (submit) => async (/** @type {number} */ count) => {
  for (let i = 0; i < count; i++) await submit();
};

/** @param {(i: number) => Promise<unknown>} submit */
export const allAtOnce = (submit) => (/** @type {number} */ count) => {
  const promises = [];
  for (let i = 0; i < count; i++) promises.push(submit(i));
  return Promise.all(promises);
};
