// Work that must follow a completion, but may not be done while completions are being read: running
// the user's code, or naming a job to the addon. Unlike a microtask, it runs on a blocked thread too.
import { type Runnable, schedule } from './pump.js';

let due: (() => void)[] = [];
let next = 0;

/** Runs what is due now, and not what that defers. A step may block, and so come here again. */
export function runDeferred(): void {
  for (let left = due.length - next; left > 0 && next < due.length; left--) {
    const step = due[next++] as () => void;
    if (2 * next >= due.length) {
      due = due.slice(next);
      next = 0;
    }
    step();
  }
}

export function anyDeferred(): boolean {
  return next < due.length;
}

const runnable: Runnable = { step: runDeferred };

/** `step` must not throw. */
export function defer(step: () => void): void {
  due.push(step);
  schedule(runnable);
}
