// close() and reset() wait for a stream's task, which waits for its reader. Only time can tell a
// reader that has gone from one that is about to come back.

import { clearInterval, setInterval } from 'node:timers';
import type { Reading } from './stream-reader.js';

/** Time is counted in ticks, so a spell in which this thread was busy is not held against it. */
const TICK_MS = 250;
/** How long a reader may be away: at first, and once it is known to be at work. */
const SHORT_WAIT = 4;
const LONG_WAIT = 40;

export interface Producer {
  /** Whether it is as far ahead of the reader as it may be. */
  isFull(): boolean;
  /** Stops it. The reader gets the values that it has made, and then an error. */
  cutShort(): void;
}

/**
 * Stops a producer whose reader has gone, while `method` of the pool waits. A loop is waited for,
 * with a warning. Returns a function that ends the watch.
 */
export function watchUnread(method: string, reading: Reading, producer: Producer): () => void {
  let asked = reading.asked;
  let ticks = 0;
  let limit = SHORT_WAIT;
  let warned = false;
  const timer = setInterval(() => {
    ticks = reading.asked === asked && producer.isFull() ? ticks + 1 : 0;
    if (reading.asked !== asked || reading.inLoop) limit = LONG_WAIT;
    asked = reading.asked;
    if (ticks < limit || warned) return;
    if (!reading.inLoop) return producer.cutShort();
    warned = true;
    process.emitWarning(
      `${method}() is waiting, and a loop over one of the pool's streams has taken no value for ` +
        `${(ticks * TICK_MS) / 1000} s. Leave the loop, or call the stream's return()`,
      'BobbinWarning',
    );
  }, TICK_MS).unref();
  return () => clearInterval(timer);
}
