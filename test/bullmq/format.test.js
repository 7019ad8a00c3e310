// Jobs that wait in Redis outlive a release. fixtures/jobs-v1.json must never be changed.
import { readFileSync } from 'node:fs';
import { loadTasks } from 'bobbin';
import { Worker } from 'bullmq';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pack, Tag } from '../../dist/internals.js';
import { values } from '../fixtures/job-values.js';
import { isolate } from '../support/kinds.js';
import { finished, QUEUE, setUp } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { error } from '../support/tools.js';

const js = loadTasks(new URL('../fixtures/queue-tasks.js', import.meta.url));
const tasks = { echo: js.echo, raise: js.raise, span: isolate.span() };
const samples = JSON.parse(readFileSync(new URL('../fixtures/jobs-v1.json', import.meta.url)));
const [echoed, raised, spanned] = samples;

/** A server that is not Bobbin's. */
function answerWith(connection, processor) {
  const worker = new Worker(QUEUE, processor, { connection });
  onTestFinished(() => worker.close());
}

describe.skipIf(!hasRedis)('version 1 of the job format', () => {
  test('is run by a server, which answers in it', async () => {
    const { queue, serve } = await setUp(tasks);
    serve();
    for (const { name, data, returnvalue = null, failedReason } of samples) {
      const job = await finished(queue, await queue.add(name, data));
      expect([job.returnvalue, job.failedReason]).toEqual([returnvalue, failedReason]);
    }
  });

  test('is written and read by a RemotePool', async () => {
    const { remote, connection } = await setUp(tasks);
    const written = [];
    answerWith(connection, async ({ name, data }) => {
      written.push({ name, data });
      const { returnvalue, failedReason } = samples[written.length - 1];
      if (failedReason) throw new Error(failedReason);
      return returnvalue;
    });
    expect(await remote.submitTask(js.echo.with(values))).toStrictEqual(values);
    await expect(remote.submitTask(js.raise.with(values.errors[0]))).rejects.toEqual(
      values.errors[0],
    );
    const options = { blocks: 1, priority: 5, timeout: 60_000, label: 'sample' };
    expect(await remote.submitBlocks(-2, 9, tasks.span, options)).toEqual(['-2 9']);
    expect(written).toEqual([echoed, raised, spanned].map(({ name, data }) => ({ name, data })));
  });
});

describe.skipIf(!hasRedis)('what is not in that format', () => {
  test('fails its job with the reason, and the server goes on', async () => {
    const { queue, remote, serve } = await setUp(tasks);
    serve();
    const base64 = (...bytes) => Buffer.from(bytes).toString('base64');
    const crosser = [Tag.crosser, ...pack('', ['Latch', 1]).bytes];
    for (const [change, why, attemptsMade = 1] of [
      [{ $bobbin: 2 }, 'format version of the job to be 1, but received 2; upgrade', 2],
      [{ $bobbin: 'one' }, 'format version'],
      [{ form: 'graph' }, "job's form"],
      [{ first: 0.5 }, "job's first"],
      [{ end: -2 }, "job's end"],
      [{ form: 'sequence' }, "job's end"],
      [{ priority: 1e6 }, "job's priority"],
      [{ timeout: -1 }, "job's timeout"],
      [{ label: 1 }, "job's label"],
      [{ args: [] }, "job's args to be a string"],
      [{ args: '!' }, 'an encoded value'],
      [{ args: base64(Tag.null) }, 'an encoded Array'],
      [{ args: base64(Tag.array, 1, Tag.known, 0) }, 'an encoded value'],
      [{ args: base64(Tag.array, 1, Tag.shared, 1) }, 'an encoded value'],
      [{ args: base64(Tag.array, 1, ...crosser) }, 'an encoded value'],
      [{ args: base64(Tag.sparse, 255, 255, 255, 127, Tag.object, 0) }, 'at most 65536'],
      [{ args: 'A'.repeat(23e6) }, 'ERR_BOBBIN_LIMIT.*16 MiB'],
    ]) {
      const added = await queue.add('span', { ...spanned.data, ...change }, { attempts: 2 });
      const job = await finished(queue, added);
      expect([JSON.parse(job.failedReason).message, job.attemptsMade]).toEqual([
        expect.stringMatching(why),
        attemptsMade,
      ]);
    }
    expect(await remote.submitTask(tasks.span)).toBe('0 1');
  });

  test('rejects the future that it answers', async () => {
    const { remote, connection } = await setUp(tasks);
    const answers = [() => 5, () => ({ $bobbin: 2 }), () => Promise.reject(new Error('stalled'))];
    answerWith(connection, async () => answers.shift()());
    await expect(remote.submitTask(js.echo)).rejects.toEqual(
      error('INVALID_ARGUMENT', 'written by Bobbin'),
    );
    await expect(remote.submitTask(js.echo)).rejects.toEqual(error('INVALID_ARGUMENT', 'upgrade'));
    await expect(remote.submitTask(js.echo)).rejects.toEqual(error('THREAD_LOST', 'stalled'));
  });
});
