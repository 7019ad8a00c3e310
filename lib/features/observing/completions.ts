// pool.completions(). It is not a generator, which would see its reader leave only once it had
// started, and while it was not awaiting.

import { EventEmitter, on } from 'node:events';
import { NONE } from '../../binding/protocol.js';
import type { Future } from '../../futures/future.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { FutureJob } from '../../runtime/task-job.js';

export interface Completion {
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
  return {
    async next() {
      const { done, value } = await events.next();
      return done ? { done, value: undefined } : { done: false, value: value[0] };
    },
    async return() {
      stopListening();
      stopObserving();
      feed.emit('close');
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
