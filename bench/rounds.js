// Runs the contenders of a row, and words their figures.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { median } from './node/measure.js';

export const ROUNDS = 5;
/** A peer that is this many times slower than another in the first round sits out the rest. */
const BEATEN = 1.5;

/**
 * Runs the contenders in turn, round after round, each time in a new process.
 * @param {import('./rows.js').Contender[]} contenders
 * @param {(name: string) => boolean} isNeeded whether a peer runs every round, however slow
 */
export function measure(contenders, isNeeded = () => false) {
  const present = contenders.filter(({ command }) => existsSync(command[0]));
  const results = present.map(({ name }) => ({ name, rounds: [], median: 0 }));
  const mayBeBeaten = results.slice(1).filter(({ name }) => !isNeeded(name));
  const isBeaten = (result) =>
    mayBeBeaten.includes(result) &&
    mayBeBeaten.some((other) => result.rounds[0] > BEATEN * other.rounds[0]);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, result] of results.entries()) {
      if (round > 0 && isBeaten(result)) continue;
      const {
        command: [program, ...args],
        env,
      } = present[i];
      const options = { env: { ...process.env, ...env }, timeout: 120_000 };
      result.rounds.push(Number(execFileSync(program, args, options)));
    }
  }
  for (const result of results) result.median = median(result.rounds);
  const absent = contenders.filter((contender) => !present.includes(contender));
  return { results, absent: absent.map(({ name }) => `${name} absent`) };
}

/** @param {number} value */
export const figure = (value) => `${Number(value.toPrecision(3))}`;

/** @param {number} nanos */
export function time(nanos) {
  if (nanos >= 1e6) return `${figure(nanos / 1e6)} ms`;
  return nanos >= 1e3 ? `${figure(nanos / 1e3)} µs` : `${figure(nanos)} ns`;
}

/** @param {number[]} widths @returns {(...cells: string[]) => void} */
export const table =
  (widths) =>
  (...cells) =>
    console.log(
      cells
        .map((cell, i) => cell.padEnd(widths[i] ?? 0))
        .join(' ')
        .trimEnd(),
    );
