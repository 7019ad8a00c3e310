// What a process holds between rounds, and whether that is growing.
import { readdirSync, readlinkSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';

/** @typedef {Record<keyof typeof ALLOWANCES, number>} Sample */

/** How much each figure may rise. The allocator keeps freed memory, so RSS wanders most. */
const ALLOWANCES = { 'RSS MB': 64, 'heap MB': 4, threads: 2, descriptors: 2 };

export const FEWEST_SAMPLES = 20;

/** Node 20 never closes the modules that a Worker was reading when it was terminated. */
function isModule(fd) {
  try {
    return readlinkSync(`/proc/self/fd/${fd}`).endsWith('.js');
  } catch {
    return false; // it has been closed since it was listed
  }
}

/** @returns {Promise<Sample>} */
export async function measure() {
  globalThis.gc();
  await setImmediate(); // for finalizers
  const { rss, heapUsed } = process.memoryUsage();
  return {
    'RSS MB': Math.round(rss / 2 ** 20),
    'heap MB': Math.round((heapUsed / 2 ** 20) * 10) / 10,
    threads: readdirSync('/proc/self/task').length,
    descriptors: readdirSync('/proc/self/fd').filter((fd) => !isModule(fd)).length,
  };
}

/**
 * Compares the last quarter of the samples with the second, the first being the warm-up. It takes
 * the least of each, which a leak raises and a passing peak does not.
 * @param {Sample[]} samples
 */
export function trends(samples) {
  const quarter = Math.floor(samples.length / 4);
  return Object.entries(ALLOWANCES).map(([name, allowance]) => {
    const least = (window) => Math.min(...window.map((sample) => sample[name]));
    const early = least(samples.slice(quarter, 2 * quarter));
    const late = least(samples.slice(-quarter));
    return { name, early, late, grows: late > early + allowance };
  });
}
