import { loadTasks } from 'bobbin';
import { RemotePool, serveQueue } from 'bobbin/bullmq';
import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { isolate, kernel, kernels } from '../support/kinds.js';
import { inProcess } from '../support/processes.js';
import { clientOf, finished, setUp } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { cells, error, makeGate, makePool } from '../support/tools.js';
import { untilAsync } from '../support/waits.js';

const js = loadTasks(new URL('../fixtures/queue-tasks.js', import.meta.url));

test('importing bobbin does not load BullMQ', async () => {
  const { stdout } = await inProcess(({ require }) => {
    const loaded = () =>
      Object.keys(require.cache).some((file) => /node_modules.bullmq/.test(file));
    const before = loaded();
    require('bobbin/bullmq');
    console.log(before, loaded());
  });
  expect(stdout).toBe('false true\n');
});

test('wrong options are refused before anything connects', () => {
  const right = { connection: { host: '127.0.0.1', port: 1 }, tasks: { add: js.add } };
  const pool = makePool(1);
  for (const [name, wrong, why] of [
    ['a:b', {}, 'name'],
    ['', {}, 'name'],
    ['q', { connection: 'redis://' }, 'connection'],
    ['q', { tasks: js }, 'tasks to be a plain object'],
    ['q', { tasks: { add: () => 1 } }, 'tasks.add.*a closure'],
    ['q', { connection: new Redis({ lazyConnect: true }) }, 'maxRetriesPerRequest'],
    ['q', { prefix: 1 }, 'prefix'],
    ['q', { atempts: 1 }, 'each option'],
  ]) {
    expect(() => new RemotePool(name, { ...right, ...wrong })).toThrow(
      error('INVALID_ARGUMENT', why),
    );
    expect(() => serveQueue(name, { ...right, pool, ...wrong })).toThrow(
      error('INVALID_ARGUMENT', why),
    );
  }
  for (const wrong of [{ pool: undefined }, { pool: makePool(0) }, { pool, lockDuration: 0 }])
    expect(() => serveQueue('q', { ...right, ...wrong })).toThrow(error('INVALID_ARGUMENT'));
});

describe.skipIf(!hasRedis)('a server', () => {
  test("runs an ordinary producer's jobs", async () => {
    const { queue, serve } = await setUp({
      add: js.add,
      raise: js.raise,
      fail: js.fail,
      text: kernels.text,
      signed: kernels.signed,
    });
    serve();
    const run = async (name, data) => finished(queue, await queue.add(name, data));
    expect((await run('add', { a: 1, b: 2 })).returnvalue).toBe(3);
    expect((await run('text', 'abc')).returnvalue).toBe(kernels.text('abc'));
    // To BullMQ, that message alone is an order to try again for ever.
    expect((await run('fail', 'bullmq:rateLimitExceeded')).failedReason).toMatch(
      'rateLimitExceeded',
    );
    expect((await run('raise', null)).failedReason).toBe('null');
    expect((await run('text', 1)).failedReason).toMatch(
      /^ERR_BOBBIN_INVALID_ARGUMENT: .*s of text/,
    );
    expect((await run('signed', 1)).failedReason).toMatch('BigInt');
  });

  test('runs only what it was given by name', async () => {
    const { queue, remote, serve } = await setUp({ add: js.add, echo: js.echo });
    serve({ tasks: { add: js.add } });
    await expect(remote.submitTask(js.echo)).rejects.toEqual(
      error('LOAD', 'no task called "echo". It has add$'),
    );
    for (const name of ['echo', 'constructor', '__proto__', 'toString'])
      expect((await finished(queue, await queue.add(name, {}))).failedReason).toMatch(
        /^ERR_BOBBIN_LOAD/,
      );
  });

  test('holds no more jobs than its pool can run, and finishes them when it closes', async () => {
    const gate = makeGate();
    const hold = kernel.hold(gate);
    const { queue, remote, serve } = await setUp({ hold });
    const server = serve({ pool: makePool(2) });
    const whole = remote.submitSequence(0, 5, hold);
    await gate.reachedBy(2);
    const closed = server.close();
    gate.open();
    await closed;
    expect([...gate]).toEqual([2, 1, 2]);
    expect(await queue.getJobCounts('active', 'prioritized')).toEqual({
      active: 0,
      prioritized: 3,
    });
    serve();
    await whole;
  });

  test('leaves no job locked if it closes as it starts', async () => {
    const { queue, serve } = await setUp({ text: kernels.text });
    for (let i = 0; i < 10; i++) {
      await queue.add('text', '');
      const server = serve();
      await server.ready;
      await server.close();
      expect(await queue.getActiveCount()).toBe(0);
    }
  });

  test('that is idle closes with its pool', async () => {
    const { queue, serve } = await setUp({ add: js.add });
    const pool = makePool(1);
    await serve({ pool }).ready;
    await untilAsync(async () => (await queue.getWorkersCount()) > 0);
    await pool.close();
    await untilAsync(async () => (await queue.getWorkersCount()) === 0);
    expect(await queue.getWorkers()).toEqual([]);
  });

  test('waits for room in a bounded pool', async () => {
    const span = kernel.span();
    const { remote, serve } = await setUp({ span });
    serve({ pool: makePool({ threads: 1, maxQueued: 0 }), concurrency: 8 });
    expect(await remote.submitSequence(0, 40, span)).toHaveLength(40);
  });

  test('gives its jobs back if its pool closes', async () => {
    const span = isolate.span();
    const { queue, remote, serve } = await setUp({ span });
    const pool = makePool({ threads: 1, paused: true });
    serve({ pool });
    const whole = remote.submitSequence(0, 3, span);
    await whole.started;
    await pool.close();
    await untilAsync(async () => (await queue.getActiveCount()) === 0);
    serve();
    expect(await whole).toEqual(['0 1', '1 2', '2 3']);
  });

  test('wakes idle servers for a job that it gives back, which keeps its place', async () => {
    const span = isolate.span();
    const { queue, remote, serve } = await setUp({ span });
    const pool = makePool({ threads: 1, paused: true });
    const server = serve({ pool });
    await remote.submitSequence(0, 3, span).started;
    const [{ id }] = await queue.getActive();
    // An idle server takes the marker, finds no job, and then blocks until there is another marker.
    const client = await clientOf(queue);
    await client.del(queue.toKey('marker'));
    await pool.close();
    await server.close();
    expect(await client.zcard(queue.toKey('marker'))).toBe(1);
    expect(await client.zrange(queue.toKey('prioritized'), 0, 0)).toEqual([id]);
  });

  test('runs a job once, though it computes for longer than the lock lasts', async () => {
    const starts = cells(1);
    const compute = js.compute.with(starts);
    const { remote, serve } = await setUp({ compute });
    for (let i = 0; i < 2; i++) serve({ lockDuration: 4000, stalledInterval: 200 });
    expect(await remote.submitTask(compute.with(5000))).toBe(5000);
    expect(starts[0]).toBe(1);
  });
});
