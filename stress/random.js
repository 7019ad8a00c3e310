import { createHash } from 'node:crypto';

/** The seed of one of a run's rounds. @param {number} seed @param {number} round */
export const seedOf = (seed, round) =>
  createHash('sha256').update(`${seed} ${round}`).digest().readUInt32LE();

/** Seeded choices, from a linear congruential generator. */
export class Random {
  #state;

  /** @param {number} seed */
  constructor(seed) {
    this.#state = seed;
  }

  /** From `low` to `high`, both included. @param {number} low @param {number} high */
  integer(low, high) {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return low + Math.floor((this.#state / 2 ** 32) * (high - low + 1));
  }

  /** @param {number} n */
  oneIn(n) {
    return this.integer(1, n) === 1;
  }

  /** @template T @param {T[]} items */
  pick(items) {
    return items[this.integer(0, items.length - 1)];
  }

  /** Calls each maker one time in `n`. @param {number} n @param {Record<string, Function>} makers */
  some(n, makers) {
    const chosen = Object.entries(makers).filter(([, make]) => make && this.oneIn(n));
    return Object.fromEntries(chosen.map(([name, make]) => [name, make()]));
  }
}
