// What becomes of running JavaScript that has been told to stop. Its signal is aborted; and after
// `killAfter`, a closure is given up and an isolate is replaced.
import { clearTimeout, setTimeout } from 'node:timers';
import { LONGEST_TIMER } from '../futures/timed.js';
import { native } from '../native/binding.js';
import { NONE } from '../native/protocol.js';
import type { Engine } from './engine.js';
import { outsideFrames } from './frame.js';

export class Telling {
  readonly #engine: Engine;
  #soon = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Listeners are the user's code, so they wait until the mail has been read. */
  alert(): void {
    if (this.#soon) return;
    this.#soon = true;
    queueMicrotask(() => outsideFrames(this.#review));
  }

  /** All that a blocked thread can do is replace isolates. */
  whileBlocked(): void {
    if (!this.#soon && !this.#timer) return;
    const { link, policy } = this.#engine.threads;
    for (const { thread, ms } of this.#told())
      if (thread !== NONE && ms >= policy.killAfter) link?.kill(thread);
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
    const numbers = id === NONE ? [] : native.toldTurns(id);
    return Array.from({ length: numbers.length / 3 }, (_, i) => {
      const [thread, turn, ms] = numbers.slice(3 * i, 3 * i + 3) as [number, number, number];
      return { thread, turn, ms };
    });
  }
}
