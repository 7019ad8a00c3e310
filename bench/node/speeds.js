// The rows that run in Node. Each function returns nanoseconds.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Graph, loadKernels, shared, ThreadPool } from 'bobbin';
import {
  allAtOnce,
  built,
  median,
  medianNanos,
  nanosPerTask,
  oneByOne,
  threads,
  wavefront,
} from './measure.js';

const BURST = 20_000;

/** @param {string} name */
function kernelPool(name) {
  if (name === 'libuv') return createRequire(import.meta.url)(built('bench-libuv.node'));
  const { empty, calls } = loadKernels(built('bench-kernels.so'));
  const pool = new ThreadPool(threads);
  return {
    calls,
    submit: () => pool.submitTask(empty),
    detach: () => pool.detachTask(empty),
    wait: () => pool.wait(),
  };
}

/** @param {string} name */
export function kernelLatency(name) {
  const { submit, calls } = kernelPool(name);
  return nanosPerTask(2000, calls, oneByOne(submit));
}

/** @param {string} name */
export function kernelBurst(name) {
  const { submit, calls } = kernelPool(name);
  return nanosPerTask(BURST, calls, allAtOnce(submit));
}

/** @param {string} name */
export function kernelBurstDetached(name) {
  const { detach, wait, calls } = kernelPool(name);
  return nanosPerTask(BURST, calls, (count) => {
    for (let i = 0; i < count; i++) detach();
    return wait();
  });
}

/** @param {string} name */
export async function closureBurst(name) {
  let calls = 0;
  const closure = async () => ++calls;
  let submit;
  if (name === 'p-queue') {
    const queue = new (await import('p-queue')).default({ concurrency: threads });
    submit = () => queue.add(closure);
  } else {
    const pool = new ThreadPool(threads);
    submit = () => pool.submitTask(closure);
  }
  return nanosPerTask(BURST, () => calls, allAtOnce(submit));
}

/** @param {string} name */
export async function scaling(name) {
  const { inC, misspellings, suggest, suggestSerially } = await import(
    '../../examples/spelling/search.js'
  );
  const pool = new ThreadPool(threads);
  const queries = misspellings.slice(0, 8);
  let found;
  const nanos = await medianNanos(async () => {
    found =
      name === 'serial'
        ? queries.map(suggestSerially)
        : await Promise.all(queries.map((word) => suggest(pool, inC, word)));
  }, 2);
  assert.deepEqual(found, queries.map(suggestSerially));
  return nanos;
}

export async function skewedLoop() {
  const { skewed } = loadKernels(built('bench-kernels.so'));
  const pool = new ThreadPool(threads);
  const out = shared(Float64Array, 10_000);
  const nanos = await medianNanos(() => pool.submitLoop(0, out.length, skewed.with(out)));
  assert.ok(out.every((sum, i) => sum === (i * (i + 1)) / 2));
  return nanos;
}

export function graph() {
  const { empty, calls } = loadKernels(built('bench-kernels.so'));
  const pool = new ThreadPool(threads);
  const square = wavefront(new Graph(), empty, 256, 256);
  return nanosPerTask(square.size, calls, async (count) =>
    assert.equal((await pool.run(square)).size, count),
  );
}

/** Only the sort is timed. The built-in takes seconds, so it runs once. @param {string} name */
export async function sort(name) {
  const pool = new ThreadPool(threads);
  const values = new Float64Array(10_000_000);
  const words = new Int32Array(values.buffer);
  const checksum = () => words.reduce((sum, word) => (sum + word) | 0, 0);
  const times = [];
  while (times.length < (name === 'bobbin' ? 3 : 1)) {
    for (let i = 0; i < values.length; i++) values[i] = Math.random();
    const before = checksum();
    const start = performance.now();
    await (name === 'bobbin' ? pool.sort(values) : values.sort());
    times.push((performance.now() - start) * 1e6);
    assert.ok(
      values.every((value, i) => i === 0 || values[i - 1] <= value) && checksum() === before,
    );
  }
  return median(times);
}

export async function awaitedPromise() {
  const count = 10_000;
  return (await medianNanos(() => oneByOne(() => Promise.resolve())(count))) / count;
}
