// Suggests spellings: npm start -- recieve definately
import assert from 'node:assert/strict';
import { ThreadPool } from 'bobbin';
import { inC, inJavaScript, misspellings, suggest, suggestSerially, words } from './search.js';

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
/** @param {string} label @param {Parameters<typeof suggest>[1]} nearest */
const onPool = (label, nearest) =>
  timed(label, (tick) =>
    Promise.all(queries.map((query) => suggest(pool, nearest, query).then(tick))),
  );

const kernel = await onPool('C', inC);
const isolates = await onPool('JavaScript', inJavaScript);
const serial = await timed('serial', (tick) =>
  queries.map((query) => tick(suggestSerially(query))),
);
assert.deepEqual(kernel.results, serial.results);
assert.deepEqual(isolates.results, serial.results);

const width = Math.max(...queries.map((query) => query.length));
queries.forEach((query, i) => {
  console.log(`${query.padEnd(width)}  ${serial.results[i].join(', ')}`);
});
console.log(
  `\nSearched ${words.length.toLocaleString('en')} words; the pool's suggestions equal the serial ones.`,
);
/** @param {string} label @param {{ ms: number }} run */
const show = (label, { ms }) =>
  console.log(
    `${label.padEnd(24)} ${ms.toFixed(0).padStart(5)} ms  ${(serial.ms / ms).toFixed(2)}x`,
  );
show('C, serial', serial);
show(`C, ${pool.threadCount} threads`, kernel);
show(`JavaScript, ${pool.threadCount} threads`, isolates);
await pool.close();
