import { readFileSync } from 'node:fs';
import { loadKernels, loadTasks, shared } from 'bobbin';
import wordListPath from 'word-list';

// The same search twice. A pool takes either in the same way.
export const inC = loadKernels(new URL('../../out/dev/bin/spelling.so', import.meta.url)).nearest;
export const inJavaScript = loadTasks(new URL('./spelling.js', import.meta.url)).nearest;

export const words = readFileSync(wordListPath, 'utf8').split('\n');

export const misspellings = `accomodate acheive adress apparantly arguement begining beleive
  calender cemetary collegue concious definately dissapoint embarass enviroment existance foriegn
  goverment grammer harrass independant knowlege liason millenium neccessary noticable occurence
  persue posession priviledge recieve reccomend seperate tommorow untill wierd`.split(/\s+/);

// Both read the list as two flat arrays, which every thread shares.
const letters = shared(Uint8Array, Buffer.from(words.join('')));
const starts = shared(Uint32Array, words.length + 1);
words.forEach((word, i) => {
  starts[i + 1] = starts[i] + Buffer.byteLength(word);
});

/** For a queue. Each machine binds its own word list, so a job holds only the query. */
export const tasks = { nearest: inC.with(letters, starts) };

/**
 * Merges the best of each block, and keeps those that tie for the fewest edits.
 * @param {Uint32Array[]} blocks
 */
function pick(blocks) {
  const matches = Uint32Array.from(blocks.flatMap((block) => [...block])).sort();
  const closest = matches.slice(0, 5).filter((match) => match >>> 24 === matches[0] >>> 24);
  return Array.from(closest, (match) => words[match & 0xffffff]);
}

/** @param {string} query */
export function suggestSerially(query) {
  return pick([inC(letters, starts, query)]);
}

/** @param {import('bobbin').ThreadPool | import('bobbin/bullmq').RemotePool} pool @param {typeof inC | typeof inJavaScript} nearest @param {string} query */
export async function suggest(pool, nearest, query) {
  const work = nearest.with(letters, starts, query);
  return pick(await pool.submitBlocks(0, words.length, work, { blockSize: 16384 }));
}
