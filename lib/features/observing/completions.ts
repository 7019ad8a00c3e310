// pool.completions(). It is not a generator, which would see its reader leave only once it had
// started, and while it was not awaiting.

import { EventEmitter, on } from 'node:events';
import { NONE } from '../../binding/protocol.js';
import type { Future } from '../../futures/future.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { FutureJob } from '../../runtime/task-job.js';
import { whenDropped } from '../../util/when-dropped.js';

/**
 * What {@link ThreadPool.completions} yields. The future is wrapped so that `for await` does not
 * await it.
 */
export interface Completion {
  /** A future that has settled. */
  readonly future: Future<unknown>;
}

/** @internal */
export function completions(pool: PoolHandle): AsyncIterableIterator<Completion> {
  const feed = new EventEmitter();
  const events = on(feed, 'settled', { close: ['close'] });
  const stopListening = pool.jobs.onEnd((job) => {
    if (!(job instanceof FutureJob)) return;
    job.future.silence(); // its failure is the reader's to handle
    feed.emit('settled', { future: job.future });
  });
  const stopObserving = pool.observe({ closed: () => feed.emit('close') });
  if (pool.id === NONE) feed.emit('close');
  return iterate(events, () => {
    stopListening();
    stopObserving();
    feed.emit('close');
  });
}

/** A feed that has been dropped is stopped, or it would grow, and hide failures, for ever. */
function iterate(
  events: AsyncIterator<Completion[]>,
  stop: () => void,
): AsyncIterableIterator<Completion> {
  // This stands for the iterator, since a pending read keeps it alive too.
  const reader = {
    leave() {
      forget();
      stop();
      return { done: true, value: undefined } as const;
    },
  };
  const forget = whenDropped(reader, stop);
  return {
    async next() {
      const { done, value } = await events.next();
      return done ? reader.leave() : { done: false, value: value[0] as Completion };
    },
    async return() {
      return reader.leave();
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
