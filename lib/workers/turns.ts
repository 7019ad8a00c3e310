// Gives an isolate's executor one callback from the event loop after each task. Between two
// callbacks Node runs the microtasks and reports unhandled rejections, so what a task has left
// behind is dealt with before the next task is taken.
//
// An iteration of the loop costs a system call. Node also does those things between immediates
// that were scheduled together, so they are scheduled in batches, which grow while they are used up.
import { setImmediate } from 'node:timers';

const LARGEST_BATCH = 64;

export class Turns {
  /** Whether a turn has been requested, and has not come. */
  pending = false;
  readonly #run: () => void;
  #batch = 1;
  /** How many immediates of the last batch have not run, and whether any has. */
  #left = 0;
  #begun = false;

  constructor(run: () => void) {
    this.#run = run;
  }

  /** Returns whether the turn is sure to be the event loop's very next callback. */
  request(): boolean {
    this.pending = true;
    if (this.#left > 0) return this.#begun;
    this.#begun = false;
    for (; this.#left < this.#batch; this.#left++) setImmediate(this.#turn);
    return false;
  }

  readonly #turn = (): void => {
    this.#begun = true;
    if (--this.#left === 0)
      this.#batch = this.pending ? Math.min(2 * this.#batch, LARGEST_BATCH) : 1;
    if (!this.pending) return;
    this.pending = false;
    this.#run();
  };
}
