// Suggests spellings: npm start -- recieve definately
import assert from 'node:assert/strict';
import { ThreadPool } from 'bobbin';
import {
  inC,
  inJavaScript,
  misspellings,
  suggest,
  suggestSerially,
  suggestSeriallyInJavaScript,
  words,
} from './search.js';

const given = process.argv.slice(2).map((word) => word.toLowerCase());
const queries = given.length > 0 ? given : misspellings;
const unfit = queries.find((query) => query === '' || Buffer.byteLength(query) > 64);
if (unfit !== undefined) {
  console.error(`Expected a word of 1 to 64 bytes, but received ${JSON.stringify(unfit)}`);
  process.exit(2);
}

/**
 * Times a search for all the queries. On a terminal, one that takes a while shows its progress.
 * @param {string} label
 * @param {(query: string) => string[] | Promise<string[]>} search
 */
async function timed(label, search) {
  // One query goes first, untimed, so that no line pays for starting threads or compiling the search.
  await search(queries[0]);
  const start = performance.now();
  let done = 0;
  const tick = (/** @type {string[]} */ found) => {
    const bar = '#'.repeat((30 * ++done) / queries.length).padEnd(30, '.');
    const long = performance.now() - start > 200;
    if (process.stderr.isTTY && long)
      process.stderr.write(`\r${label} [${bar}] ${done}/${queries.length}`);
    return found;
  };
  const results = await Promise.all(
    queries.map((query) => {
      const found = search(query);
      return Array.isArray(found) ? tick(found) : found.then(tick);
    }),
  );
  const ms = performance.now() - start;
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  return { label, results, ms };
}

const pool = new ThreadPool();

/**
 * Times one language's search on this thread, and then on the pool.
 * @param {string} language @param {typeof suggestSerially} serially @param {Parameters<typeof suggest>[1]} nearest
 */
async function compare(language, serially, nearest) {
  const serial = await timed(`${language}, serial`, serially);
  const label = `${language}, ${pool.threadCount} threads`;
  const parallel = await timed(label, (query) => suggest(pool, nearest, query));
  return [serial, parallel].map((run) => ({ ...run, speedup: serial.ms / run.ms }));
}

const runs = [
  ...(await compare('C', suggestSerially, inC)),
  ...(await compare('JavaScript', suggestSeriallyInJavaScript, inJavaScript)),
];
const [{ results }, ...others] = runs;
for (const other of others) assert.deepEqual(other.results, results);

const width = Math.max(...queries.map((query) => query.length));
queries.forEach((query, i) => {
  console.log(`${query.padEnd(width)}  ${results[i].join(', ')}`);
});
console.log(
  `\nSearched ${words.length.toLocaleString('en')} words; the pool's suggestions equal the serial ones.`,
);
for (const { label, ms, speedup } of runs)
  console.log(`${label.padEnd(24)} ${ms.toFixed(0).padStart(5)} ms  ${speedup.toFixed(2)}x`);
await pool.close();
