// The process of a fuzzer that is a script. It plays rounds, each from the next seed, until its
// time is up.
import assert from 'node:assert/strict';
import { openSync } from 'node:fs';
import { Round } from './round.js';

const MOST_MEMORY = 1.5 * 2 ** 30;

const [name, first, seconds, notes] = process.argv.slice(2);
const { play } = await import(`./${name}.js`);
const file = openSync(notes, 'r+');
const inputs = new Float64Array(new SharedArrayBuffer(8));
const end = performance.now() + seconds * 1000;
for (let seed = Number(first); performance.now() < end; seed++) {
  await play(new Round({ seed, file, inputs }));
  assert.ok(process.resourceUsage().maxRSS * 1024 < MOST_MEMORY, 'It has taken too much memory');
}
