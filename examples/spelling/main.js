// Suggests spellings: npm start -- recieve definately
import assert from 'node:assert/strict';
import { ThreadPool } from 'bobbin';
import { misspellings, suggest, suggestSerially, words } from './search.js';

const given = process.argv.slice(2).map((word) => word.toLowerCase());
const queries = given.length > 0 ? given : misspellings;
const unfit = queries.find((query) => query === '' || Buffer.byteLength(query) > 64);
if (unfit !== undefined) {
  console.error(`Expected a word of 1 to 64 bytes, but received ${JSON.stringify(unfit)}`);
  process.exit(2);
}

/**
 * Times a run. On a terminal, one that takes a while shows how many queries have been through `tick`.
 * @param {string} label
 * @param {(tick: (found: string[]) => string[]) => string[][] | Promise<string[][]>} run
 */
async function timed(label, run) {
  const start = performance.now();
  let done = 0;
  const results = await run((found) => {
    const bar = '#'.repeat((30 * ++done) / queries.length).padEnd(30, '.');
    const long = performance.now() - start > 200;
    if (process.stderr.isTTY && long)
      process.stderr.write(`\r${label} [${bar}] ${done}/${queries.length}`);
    return found;
  });
  const ms = performance.now() - start;
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  return { results, ms };
}

const pool = new ThreadPool();
const parallel = await timed('pool', (tick) =>
  Promise.all(queries.map((query) => suggest(pool, query).then(tick))),
);
const serial = await timed('serial', (tick) =>
  queries.map((query) => tick(suggestSerially(query))),
);
assert.deepEqual(parallel.results, serial.results);

const width = Math.max(...queries.map((query) => query.length));
queries.forEach((query, i) => {
  console.log(`${query.padEnd(width)}  ${parallel.results[i].join(', ')}`);
});
console.log(
  `\nSearched ${words.length.toLocaleString('en')} words; the pool's suggestions equal the serial ones.`,
);
console.log(`serial: ${serial.ms.toFixed(0)} ms`);
console.log(
  `pool:   ${parallel.ms.toFixed(0)} ms on ${pool.threadCount} threads (${(serial.ms / parallel.ms).toFixed(2)}x)`,
);
await pool.close();
