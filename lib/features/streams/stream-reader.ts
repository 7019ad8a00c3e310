// The iterator that pool.stream() returns. It is not a generator, which hears that its reader has
// left only between values.

import type { Future } from '../../futures/future.js';
import { whenDropped } from '../../util/when-dropped.js';

export type Next = IteratorResult<unknown>;

export const DONE: Next = Object.freeze({ done: true, value: undefined });

/** What the reader has done so far. It does not keep the iterator from being collected. */
export class Reading {
  /** How many times it has asked for a value. */
  asked = 0;
  /** Whether it has asked for the iterator, as `for await` and `pipeline` do. */
  iterated = false;

  /** A loop ends the stream when it is left, so one that is slow has not gone. */
  get inLoop(): boolean {
    return this.iterated && this.asked > 0;
  }
}

/** A function of its own, so that the callback shares no scope with the iterator. */
function cancelWhenDropped(iterator: object, work: Future<unknown>): void {
  if (work.pending) work.listen(whenDropped(iterator, () => work.cancel()));
}

/**
 * Reads `next` one call at a time until that is done, and then reports how `work` has ended.
 * Leaving cancels the work, and waits until it has stopped. Dropping the iterator cancels it too.
 */
export function iterate(
  work: Future<unknown>,
  reading: Reading,
  next: () => Promise<Next>,
): AsyncIterableIterator<unknown> {
  // This stands for the iterator, since a pending read or a detached method keeps it alive too.
  const state = { over: false };
  let lastRead: Promise<unknown> = Promise.resolve();
  work.silence(); // its failure is the reader's
  cancelWhenDropped(state, work);
  const read = async () => {
    const result = state.over ? DONE : await next();
    if (state.over) return DONE;
    if (!result.done) return result;
    state.over = true;
    await work;
    return DONE;
  };
  return {
    next() {
      reading.asked++;
      const result = lastRead.then(read);
      lastRead = result.catch(() => {});
      return result;
    },
    async return() {
      state.over = true;
      work.cancel();
      await work.catch(() => {});
      return DONE;
    },
    [Symbol.asyncIterator]() {
      reading.iterated = true;
      return this;
    },
  };
}
