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
  /** Whether something that is due a turn has ended since the last: a task, or an early span. */
  taskEnded = false;
  /** Whether a later span of a range has, which gets no turn of its own. */
  spanEnded = false;
  readonly #run: () => void;
  #postponed: (() => void) | undefined;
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

  /**
   * The spans of a range follow each other with no turn, so only taking another job's task shows
   * that one was due. `begin` is called at that turn. Until then an uncaught error, which would cost
   * the task that was taken, goes to `uncaught`, unless the user has a listener for such errors.
   */
  postpone(begin: () => void, uncaught: (error: unknown) => void): void {
    const listener = (error: unknown) => {
      if (process.listenerCount('uncaughtException') === 1) uncaught(error);
    };
    process.prependListener('uncaughtException', listener); // while a `once` is still counted
    this.#postponed = () => {
      this.#postponed = undefined;
      process.off('uncaughtException', listener);
      begin();
    };
    this.request();
  }

  /** For a thread that is about to block, and so will get no turn. */
  beginPostponed(): void {
    this.#postponed?.();
  }

  readonly #turn = (): void => {
    this.#begun = true;
    if (--this.#left === 0)
      this.#batch = this.pending ? Math.min(2 * this.#batch, LARGEST_BATCH) : 1;
    if (!this.pending) return;
    this.pending = this.taskEnded = this.spanEnded = false;
    this.beginPostponed();
    this.#run();
  };
}
