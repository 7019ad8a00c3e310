// What the speed costs: CPU, delay, start-up time and memory.
import assert from 'node:assert/strict';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadKernels, shared, ThreadPool } from 'bobbin';
import { allAtOnce, built, median, nanosPerTask, threads } from './measure.js';
import { openPool } from './pools.js';

const { empty, emptyOn, calls } = loadKernels(built('bench-kernels.so'));
const MILLION = 1_000_000;

/** The process's CPU time during `run`, as a percentage of one core. @param {() => Promise<unknown>} run */
async function cpuPercent(run) {
  const [before, start] = [process.cpuUsage(), performance.now()];
  await run();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 10 / (performance.now() - start);
}

/** @param {ThreadPool} pool @param {number} count */
function detachAll(pool, count) {
  for (let i = 0; i < count; i++) pool.detachTask(empty);
  return pool.wait();
}

/** Bytes in the JavaScript heap and outside it. */
function memory() {
  globalThis.gc();
  globalThis.gc(); // the first may not have finished giving its pages back
  const { rss, heapTotal, heapUsed } = process.memoryUsage();
  return rss - heapTotal + heapUsed;
}

/** @param {string} name `kernel`, or a pool that runs JavaScript */
async function smallTask(name) {
  if (name === 'kernel') {
    const pool = new ThreadPool(threads);
    return async () => assert.equal(await pool.submitTask(empty), undefined);
  }
  const { add } = await openPool(name);
  return async () => assert.equal(await add(1, 2), 3);
}

/** @param {string} name */
export async function idleCpu(name) {
  const submit = await smallTask(name);
  return async () => {
    await allAtOnce(submit)(20_000);
    await sleep(100);
    return cpuPercent(() => sleep(500));
  };
}

/** @param {string} name */
export async function trickleCpu(name) {
  const submit = await smallTask(name);
  const trickle = async (/** @type {number} */ ms) => {
    const timer = setInterval(submit, 1);
    await sleep(ms);
    clearInterval(timer);
  };
  await allAtOnce(submit)(5000);
  await trickle(300);
  return () => cpuPercent(() => trickle(1000));
}

/** The 99th percentile, in milliseconds, from the end of the submitter's loop. */
export async function loopDelay() {
  const pool = new ThreadPool({ threads, paused: true });
  const all = allAtOnce(() => pool.submitTask(empty))(MILLION);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  await sleep(5);
  pool.unpause();
  await all;
  await sleep(5);
  assert.equal(calls(), MILLION);
  return delay.percentile(99) / 1e6;
}

export async function startMs() {
  const times = [];
  for (let i = 0; i < 21; i++) {
    const start = performance.now();
    const pool = new ThreadPool(threads);
    await pool.ready;
    times.push(performance.now() - start);
    await pool.close();
  }
  return median(times);
}

/** What each task adds to a long queue. @param {string} kind */
export async function queuedBytes(kind) {
  const pool = new ThreadPool({ threads, paused: true });
  const work = kind.endsWith('array') ? emptyOn.with(shared(Float64Array, 1)) : empty;
  const queue = (/** @type {number} */ count) => {
    for (let i = 0; i < count; i++)
      pool[kind.startsWith('detached') ? 'detachTask' : 'submitTask'](work);
    return memory();
  };
  const [before, after] = [queue(0.2 * MILLION), queue(0.5 * MILLION)];
  assert.equal(pool.tasksQueued, 0.7 * MILLION);
  return (after - before) / (0.5 * MILLION);
}

/** Megabytes gained over ten million tasks, after a first million. */
export async function growthMb() {
  const pool = new ThreadPool(threads);
  const run = async (/** @type {number} */ count) => {
    for (let done = 0; done < count; done += 10_000) {
      await (done % 100_000
        ? detachAll(pool, 10_000)
        : allAtOnce(() => pool.submitTask(empty))(10_000));
    }
  };
  await run(MILLION);
  const before = memory();
  await run(10 * MILLION);
  assert.equal(calls(), 11 * MILLION);
  return (memory() - before) / 1e6;
}

/** Nanoseconds a task, with this many times the threads. @param {string} factor */
export function crowded(factor) {
  const pool = new ThreadPool(threads * Number(factor));
  return nanosPerTask(100_000, calls, (count) => detachAll(pool, count));
}
