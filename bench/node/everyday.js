// The everyday rows that send records. Each function takes a pool's name, measures once and gives
// nanoseconds. Nothing here loads one of Node's modules before the timing ends, because a pool that
// needs that module would get it for free. That rules out `performance`, which is loaded on first use.
import { limits } from './bare/limits.js';
import { openPool, threadsUp } from './pools.js';
import { makeRecords } from './records.js';
import { invoice } from './tasks.js';

const now = process.hrtime.bigint;
const since = (/** @type {bigint} */ start) => Number(now() - start);

/** @param {string} name */
const open = (name, burst = false) => limits[name]?.() ?? openPool(name, burst);

/** @param {string} name */
async function openAndStart(name, burst = false) {
  const pool = await open(name, burst);
  await (pool.started?.() ?? threadsUp(pool));
  return pool;
}

/** @param {unknown[]} results @param {import('./records.js').Order[]} records */
async function check(results, records) {
  const { default: assert } = await import('node:assert/strict');
  assert.equal(results.length, records.length);
  for (const [i, record] of records.entries()) assert.deepEqual(results[i], invoice(record));
}

/** @param {import('./pools.js').Pool} pool @param {unknown[]} values */
async function roundTrips(pool, values, task = 'invoice') {
  const results = [];
  for (const value of values) results.push(await pool.run(task, value));
  return results;
}

/** From the import of the pool's package to the 100th result. @param {string} name */
export async function cold(name) {
  const records = makeRecords(100);
  const start = now();
  const results = await roundTrips(await open(name), records);
  const nanos = since(start);
  await check(results, records);
  return nanos;
}

/** The mean of the round trips from `first` up to `end`. @param {string} name @param {number} first @param {number} end */
async function meanTrip(name, first, end) {
  const records = makeRecords(end);
  const [untimed, timed] = [records.slice(0, first), records.slice(first)];
  const pool = await openAndStart(name);
  const earlier = await roundTrips(pool, untimed);
  const start = now();
  const results = await roundTrips(pool, timed);
  const nanos = since(start);
  await check([...earlier, ...results], records);
  return nanos / timed.length;
}

/** @param {string} name */
export const early = (name) => meanTrip(name, 0, 500);

/** @param {string} name */
export const youngTrips = (name) => meanTrip(name, 2000, 8000);

/** The mean task of the first two bursts. @param {string} name */
export async function youngBursts(name) {
  const records = makeRecords(10_000);
  const pool = await openAndStart(name, true);
  const burst = () => Promise.all(records.map((record) => pool.run('invoice', record)));
  const start = now();
  const bursts = [await burst(), await burst()];
  const nanos = since(start);
  for (const results of bursts) await check(results, records);
  return nanos / (bursts.length * records.length);
}

/** The median round trip, when a pause before each has let the threads fall asleep. @param {string} name */
export async function trickle(name) {
  const records = makeRecords(100);
  const pool = await openAndStart(name);
  const [results, times] = [[], []];
  for (const record of records) {
    await new Promise((resolve) => setTimeout(resolve, 2));
    const start = now();
    results.push(await pool.run('invoice', record));
    times.push(since(start));
  }
  await check(results, records);
  return (await import('./measure.js')).median(times);
}

/** The mean round trip of 200 arrays of 100 records. @param {string} name */
export async function pages(name) {
  const [count, size] = [200, 100];
  const records = makeRecords(count * size);
  const arrays = Array.from({ length: count }, (_, i) => records.slice(i * size, (i + 1) * size));
  const pool = await openAndStart(name);
  const start = now();
  const results = await roundTrips(pool, arrays, 'invoicePage');
  const nanos = since(start);
  await check(results.flat(), records);
  return nanos / count;
}
