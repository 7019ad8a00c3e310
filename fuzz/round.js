import { writeSync } from 'node:fs';

/** The choices of one seed, and a note of the latest input that outlives a crash. */
export class Round {
  #state;

  /** @param {{ seed: number, file: number, inputs: Float64Array }} data can go to a Worker */
  constructor(data) {
    this.data = data;
    this.#state = data.seed;
  }

  /** @param {number} end @returns {number} an integer in [0, end) */
  below(end) {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) % end;
  }

  /** @template T @param {readonly T[]} list */
  pick(list) {
    return list[this.below(list.length)];
  }

  /** @param {string} input what is about to be tried */
  note(input) {
    const { seed, file, inputs } = this.data;
    writeSync(file, `${seed} ${++inputs[0]} ${input}`.slice(0, 200).padEnd(200), 0, 'latin1');
  }
}
