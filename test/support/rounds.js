// Seeded rounds, played in child processes. BOBBIN_ROUNDS says how many.
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { expect } from 'vitest';
import { makeFolder, run } from './processes.js';

export const ROUNDS = Number(process.env.BOBBIN_ROUNDS ?? 20);
const BATCH = 12;

/** At least `count` plans, in batches that each fit the time limit of one test. */
export function batches(plan, count) {
  const plans = fc.sample(plan, { numRuns: Math.ceil(count), unbiased: true });
  return Array.from({ length: Math.ceil(count / BATCH) }, (_, i) => ({
    plans: plans.slice(i * BATCH, (i + 1) * BATCH),
  }));
}

/** The fixture prints each plan as it begins it, so a crash or a hang names its round. */
export async function play(fixture, plans) {
  const path = fileURLToPath(new URL(`../fixtures/${fixture}`, import.meta.url));
  const { code, stdout, stderr } = await run(
    process.execPath,
    ['--expose-gc', path, JSON.stringify(plans)],
    // glibc then unmaps a large array as it is freed, so a kernel that still uses one crashes.
    { cwd: makeFolder(), env: { ...process.env, MALLOC_MMAP_THRESHOLD_: '131072' } },
  );
  const begun = stdout.trim().split('\n');
  expect({ code, stderr }, begun.at(-1)).toEqual({ code: 0, stderr: '' });
  expect(begun).toHaveLength(plans.length);
}
