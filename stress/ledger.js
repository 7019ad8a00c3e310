// Proves that no task is lost or repeated. Each piece of work is entered with cells of its own, to
// which its tasks add one, and with the ways in which it may fail.
import assert from 'node:assert/strict';
import { inspect } from 'node:util';

/**
 * @typedef {object} Expectations
 * @property {number} [cells] how many it marks: 1 by default
 * @property {number} [tasks] how many tasks that takes: by default one a cell
 * @property {number} [calls] how many submissions: 1 by default
 * @property {string[]} [may] the failures that it has asked for
 * @property {boolean} [fails] it must not be fulfilled
 * @property {boolean} [detached] nothing says when or how it ends
 * @property {boolean} [partial] it may be fulfilled with cells unmarked
 * @property {boolean} [outlived] its tasks may run on after it has been rejected
 * @property {(value: any, at: number) => void} [check] throws if the value is wrong
 */

/** A failure's short name, such as CANCELLED. */
function nameOf(error) {
  if (error?.code !== 'ERR_BOBBIN_THREAD_LOST' && /\bplanned$/.test(error?.message))
    return 'PLANNED';
  return error?.code?.replace?.('ERR_BOBBIN_', '');
}

export class Ledger {
  totals = { tasks: 0, submissions: 0 };
  /** The entries that have yet to settle. */
  pending = new Set();
  #entries = [];
  #used = 0;
  /** For each failure that an operation has made possible, how many entries it can reach. */
  #excuses = new Map();

  /** @param {Int32Array} cells shared, and all zero */
  constructor(cells) {
    this.cells = cells;
  }

  get room() {
    return this.cells.length - this.#used;
  }

  /** Lets the work so far fail in this way. @param {string} failure */
  excuse(failure, reach = this.#entries.length) {
    this.#excuses.set(failure, Math.max(reach, this.#excuses.get(failure) ?? 0));
  }

  /** Lets later work do so too. @param {string} failure */
  excuseAll(failure) {
    this.excuse(failure, Infinity);
  }

  /** Throws an error that nothing done so far explains. @param {string[]} [may] */
  explain(error, may = [], index = 0) {
    const name = nameOf(error);
    if (!may.includes(name) && !(this.#excuses.get(name) > index)) throw error;
  }

  /**
   * Starts some work, and gives what `start` does unless that throws. A wrong outcome is an
   * unhandled rejection.
   * @template T @param {string} name @param {Expectations} expected @param {(at: number) => T} start
   */
  enter(name, expected, start) {
    const entry = {
      name,
      cells: 1,
      may: [],
      ...expected,
      at: this.#used,
      index: this.#entries.length,
    };
    assert(entry.cells <= this.room, 'the ledger is full');
    this.#used += entry.cells;
    this.#entries.push(entry);
    this.totals.submissions += expected.calls ?? 1;
    let outcome;
    try {
      outcome = start(entry.at);
    } catch (error) {
      this.#rejected(entry, error);
      return undefined;
    }
    if (entry.detached) return outcome;
    this.pending.add(entry);
    entry.settled = Promise.resolve(outcome)
      .then(
        (value) => this.#fulfilled(entry, value),
        (error) => this.#rejected(entry, error),
      )
      .then(() => this.pending.delete(entry));
    return outcome;
  }

  async settled() {
    for (const entry of this.pending) await entry.settled;
  }

  /** Checks every cell and clears it, once no task is left. */
  audit() {
    for (const entry of this.#entries) {
      this.#about(entry, () => {
        const marked = this.#marked(entry);
        assert.equal(
          marked,
          entry.marked ?? this.#requiredMarks(entry) ?? marked,
          'cells marked in the end',
        );
        if (marked)
          this.totals.tasks += Math.floor(((entry.tasks ?? entry.cells) * marked) / entry.cells);
      });
    }
    this.cells.fill(0, 0, this.#used);
  }

  /** How many cells detached work must have marked, if nothing can have stopped it. */
  #requiredMarks({ detached, may, index, cells }) {
    const excused = ['CANCELLED', 'THREAD_LOST'].some((name) => this.#excuses.get(name) > index);
    return detached && !excused && may.length === 0 ? cells : undefined;
  }

  #fulfilled(entry, value) {
    this.#about(entry, () => {
      assert(!entry.fails, 'it should have failed');
      if (!entry.partial) {
        entry.marked = entry.cells;
        assert.equal(this.#marked(entry), entry.cells, 'cells marked when it was fulfilled');
      }
      entry.check?.(value, entry.at);
    });
  }

  #rejected(entry, error) {
    this.#about(entry, () => {
      this.explain(error, entry.may, entry.index);
      if (!entry.outlived) entry.marked = nameOf(error) === 'QUEUE_FULL' ? 0 : this.#marked(entry);
    });
  }

  #marked({ at, cells: length }) {
    const { cells } = this;
    let marked = 0;
    for (let i = at; i < at + length; i++) {
      if (cells[i] > 1) assert.fail(`cell ${i - at} was marked ${cells[i]} times`);
      marked += cells[i];
    }
    return marked;
  }

  #about({ index, name, may }, check) {
    try {
      check();
    } catch (cause) {
      throw new Error(`The ledger is wrong at entry ${index}, ${name} ${inspect(may)}`, { cause });
    }
  }
}
