import { Readable } from 'node:stream';
import { NONE } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { RangeJob, TaskJob } from '../pool/jobs.js';
import type { Completion } from '../pool/reports.js';

export function completions(engine: Engine): AsyncIterableIterator<Completion> {
  const feed = new Readable({ objectMode: true, read() {} });
  const stop = engine.follow({
    jobEnded(job) {
      if (feed.destroyed || !(job instanceof TaskJob || job instanceof RangeJob)) return;
      job.future.silence(); // its failure is the reader's to handle
      feed.push({ future: job.future });
    },
    closed: () => feed.push(null),
  });
  if (engine.id === NONE) feed.push(null);
  return feed.once('close', stop)[Symbol.asyncIterator]() as AsyncIterableIterator<Completion>;
}
