import { readFileSync } from 'node:fs';
import { loadKernels, loadTasks, shared } from 'bobbin';
import wordListPath from 'word-list';
import { rank } from './rank.js';
import { KEEP, nearest as nearestHere } from './spelling.js';

const SUGGESTIONS = 5;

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
 * Merges the blocks' matches, keeps those that tie for the fewest edits, and gives the likeliest few.
 * @param {string} query @param {Uint32Array[]} blocks
 */
function pick(query, blocks) {
  const matches = Uint32Array.from(blocks.flatMap((block) => [...block])).sort();
  const closest = matches.slice(0, KEEP).filter((match) => match >>> 24 === matches[0] >>> 24);
  const candidates = Array.from(closest, (match) => words[match & 0xffffff]);
  return rank(query, candidates).slice(0, SUGGESTIONS);
}

/** The search in C, on the calling thread. @param {string} query */
export function suggestSerially(query) {
  return pick(query, [inC(letters, starts, query)]);
}

/** The search in JavaScript, on the calling thread. @param {string} query */
export function suggestSeriallyInJavaScript(query) {
  return pick(query, [nearestHere(letters, starts, query, 0, words.length)]);
}

/** @param {import('bobbin').ThreadPool | import('bobbin/bullmq').RemotePool} pool @param {typeof inC | typeof inJavaScript} nearest @param {string} query */
export async function suggest(pool, nearest, query) {
  const work = nearest.with(letters, starts, query);
  return pick(query, await pool.submitBlocks(0, words.length, work, { blockSize: 16384 }));
}
