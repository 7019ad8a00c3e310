// What becomes of running JavaScript that has been told to stop. Its signal is aborted; and after
// `killAfter`, a closure is given up and an isolate is replaced.
import { clearTimeout, setTimeout } from 'node:timers';
import { LONGEST_TIMER } from '../futures/timed.js';
import { native } from '../native/binding.js';
import { pools } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
import type { Engine } from './engine.js';
import { outsideFrames } from './frame.js';

export class Telling {
  readonly #engine: Engine;
  #soon = false;
  /** It may err to true. */
  #anyTold = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Listeners are the user's code, so they wait until the mail has been read. */
  alert(): void {
    this.#anyTold = true;
    if (this.#soon) return;
    this.#soon = true;
    queueMicrotask(() => outsideFrames(this.#review));
  }

  /** All that a blocked thread can do is replace isolates. What it waits for may need any pool's. */
  whileBlocked(): void {
    for (const engine of pools) if (engine) (engine as Engine).telling.#replaceIsolates();
  }

  /** The pool has closed, and its timer must not keep it. */
  stop(): void {
    clearTimeout(this.#timer);
  }

  #replaceIsolates(): void {
    if (!this.#anyTold) return;
    const { link, policy } = this.#engine.threads;
    const told = this.#told();
    this.#anyTold = told.length > 0;
    const overdue = told.filter(({ thread, ms }) => thread !== NONE && ms >= policy.killAfter);
    for (const { thread } of overdue) link?.kill(thread);
    if (overdue.length > 0) link?.whileBlocked('nothing');
  }

  readonly #review = (): void => {
    const { lane, server, threads } = this.#engine;
    const { link, policy } = threads;
    this.#soon = false;
    clearTimeout(this.#timer);
    // A listener may end one task and start another under the same number.
    const told = this.#told().map((each) => ({
      ...each,
      frame:
        each.thread === NONE
          ? lane.frames[each.turn]
          : each.thread === link?.self
            ? server?.frames[each.turn]
            : undefined,
    }));
    let soonest = Infinity;
    for (const { thread, ms, frame } of told) {
      frame?.hearStop();
      if (ms < policy.killAfter) soonest = Math.min(soonest, policy.killAfter - ms);
      else if (thread !== NONE) link?.kill(thread);
      else if (frame?.live) lane.giveUp(frame);
    }
    this.#timer =
      soonest === Infinity
        ? undefined
        : setTimeout(this.#review, Math.min(Math.ceil(soonest), LONGEST_TIMER)).unref();
  };

  #told(): { thread: number; turn: number; ms: number }[] {
    const { id } = this.#engine;
    const numbers = id === NONE ? [] : native.cancelRequests(id);
    return Array.from({ length: numbers.length / 3 }, (_, i) => {
      const [thread, turn, ms] = numbers.slice(3 * i, 3 * i + 3) as [number, number, number];
      return { thread, turn, ms };
    });
  }
}
