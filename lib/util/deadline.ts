import { clearTimeout, setTimeout } from 'node:timers';
import { types } from 'node:util';
import { now } from './clock.js';
import { invalid } from './errors.js';

/** Gives the milliseconds that are left. */
export type Deadline = () => number;

export const LONGEST_TIMER = 2 ** 31 - 1;

export function deadlineAfter(ms: unknown): Deadline {
  if (typeof ms !== 'number' || !(ms >= 0)) throw invalid('ms', 'a number from 0 up', ms);
  const at = now() + ms;
  return () => at - now();
}

export function deadlineAt(date: unknown): Deadline {
  const at = types.isDate(date) ? date.getTime() : date;
  if (typeof at !== 'number' || Number.isNaN(at)) {
    throw invalid('date', 'a valid Date, or a time as from Date.now()', date);
  }
  return () => at - Date.now();
}

/**
 * Resolves to whether something happens before the deadline.
 * @param listen subscribes to it, and returns a function that unsubscribes
 * @param refresh calls the listener if it has happened, but its completion has not been read
 */
export function within(
  timeLeft: Deadline,
  listen: (happened: () => void) => () => void,
  refresh: () => void,
): Promise<boolean> {
  return new Promise((resolve) => {
    const start = () =>
      setTimeout(check, Math.min(Math.max(Math.ceil(timeLeft()), 1), LONGEST_TIMER));
    let timer = start();
    const stop = listen(() => {
      clearTimeout(timer);
      resolve(true);
    });

    function check(): void {
      if (timeLeft() > 0) {
        timer = start(); // timers can fire early
        return;
      }
      refresh();
      stop();
      resolve(false);
    }
  });
}
