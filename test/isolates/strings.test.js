// Long strings lie outside the heap while that is small.
import { isolated } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';
import { error, makePool, needsThreads } from '../support/tools.js';

/** Prints where 16 MB of results lie, and whether they are right and are freed. */
async function main({ isolated, ThreadPool }, letter, ballastMb) {
  const pool = new ThreadPool(1);
  const ballast = Array.from({ length: ballastMb }, () => Array(2 ** 17).fill(0.5));
  const echo = (text) => pool.submitTask(isolated((value) => value).with(text));
  const numbered = (i) => `${i}`.padEnd(letter > '\xff' ? 2 ** 19 : 2 ** 20, letter);
  const memory = () => {
    globalThis.gc();
    globalThis.gc(); // the first leaves some of the freeing to another thread
    return process.memoryUsage();
  };
  await echo(numbered(0));
  const before = memory();
  const results = [];
  for (let i = 0; i < 16; i++) results.push(await echo(numbered(i)));
  const place = memory().heapUsed - before.heapUsed < 2 ** 23 ? 'outside' : 'inside';
  const areRight = results.splice(0).every((text, i) => text === numbered(i));
  await echo('');
  console.log(place, areRight, memory().external - before.external < 2 ** 22, ballast.length);
  await pool.close(); // the isolate ends with strings that it has not freed
}

describe.skipIf(process.versions.bun ?? process.versions.deno)('long strings', () => {
  test.each(['\xff', '\u0100'])(
    'of %s lie outside a small heap, until they are dropped',
    async (letter) => {
      expect(await inProcess(main, letter, 0)).toEqual(cleanExit('outside true true 0\n'));
    },
  );

  test("that an isolate hoards still bring it to its heap's limit", async () => {
    needsThreads('strings outside the heap');
    const pool = makePool({ threads: 1, resourceLimits: { maxOldGenerationSizeMb: 48 } });
    const hoard = isolated((text) => {
      globalThis.kept ??= [];
      return globalThis.kept.push(text);
    }).with('a'.repeat(2 ** 18));
    // It may die between two tasks. Then none fails, and its successor counts from 1.
    const lost = (failure) => expect(failure).toEqual(error('THREAD_LOST'));
    let kept = 0;
    while (kept < 1200 && (await pool.submitTask(hoard).catch(lost)) === kept + 1) kept++;
    expect(kept).toBeGreaterThan(400);
    expect(kept).toBeLessThan(1200);
  });

  test('lie inside a large heap, whose full collections would cost more', async () => {
    expect(await inProcess(main, 'a', 40)).toEqual(cleanExit('inside true true 40\n'));
  });
});
