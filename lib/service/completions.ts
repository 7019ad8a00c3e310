// pool.completions(). A generator would not do: it hears that its reader has left only if it has
// begun, and is not waiting.
import { EventEmitter, on } from 'node:events';
import { NONE } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { RangeJob, TaskJob } from '../pool/jobs.js';
import type { Completion } from '../pool/reports.js';

export function completions(engine: Engine): AsyncIterableIterator<Completion> {
  const feed = new EventEmitter();
  const events = on(feed, 'settled', { close: ['close'] });
  const stop = engine.follow({
    jobEnded(job) {
      if (!(job instanceof TaskJob || job instanceof RangeJob)) return;
      job.future.silence(); // its failure is the reader's to handle
      feed.emit('settled', { future: job.future });
    },
    closed: () => feed.emit('close'),
  });
  if (engine.id === NONE) feed.emit('close');
  return {
    async next() {
      const { done, value } = await events.next();
      return done ? { done, value: undefined } : { done: false, value: value[0] };
    },
    async return() {
      stop();
      feed.emit('close');
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
