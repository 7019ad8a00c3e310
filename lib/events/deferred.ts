// Work that must follow a completion, but is unsafe while completions are being read: running the
// user's code, or passing the addon a job id, which it may have freed already. Unlike a microtask,
// deferred work runs on a blocked thread too.
import { type Runnable, schedule } from './pump.js';

let due: (() => void)[] = [];
let next = 0;

/** Runs the steps that are due, but not those that they defer. Re-entrant, as a step may block. */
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
