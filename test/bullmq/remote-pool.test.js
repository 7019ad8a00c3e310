import { getEventListeners, once } from 'node:events';
import {
  BobbinError,
  Channel,
  copy,
  isolated,
  loadTasks,
  MultiFuture,
  move,
  Priority,
  shared,
} from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { isolate, kernel, kernels } from '../support/kinds.js';
import { jobCount, makeRemote, setUp } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { cells, error, forms, makeGate, makePool, range, steps, until } from '../support/tools.js';
import { untilAsync } from '../support/waits.js';

const js = loadTasks(new URL('../fixtures/queue-tasks.js', import.meta.url));

describe.skipIf(!hasRedis).each([kernel, isolate])('a remote $name', (kind) => {
  test('runs each index once, through all eight methods, and leaves no job behind', async () => {
    const marks = cells(37);
    const mark = kind.mark(marks, 0);
    const { remote, serve, queue } = await setUp({ mark });
    await serve().ready;
    for (const form of Object.values(forms)) form(remote, 0, 37, mark);
    await remote.close();
    expect([...marks]).toEqual(range(0, 37).map((i) => (i === 0 ? 8 : 6)));
    expect(await jobCount(queue)).toBe(0);
  });

  test('is split into the blocks that a local pool makes', async () => {
    const span = kind.span();
    const { remote, serve } = await setUp({ span }, { blocks: 3 });
    const pool = makePool(3);
    serve({ pool });
    const { MIN_SAFE_INTEGER: least, MAX_SAFE_INTEGER: most } = Number;
    const count = fc.integer({ min: 1, max: 12 });
    const options = fc.oneof(
      fc.record({ blocks: count }),
      fc.record({ blockSize: count }),
      fc.constant(),
    );
    const index = fc.integer({ min: -20, max: 20 });
    await fc.assert(
      fc.asyncProperty(index, index, options, async (first, end, given) => {
        expect(await remote.submitBlocks(first, end, span, given)).toEqual(
          await pool.submitBlocks(first, end, span, given),
        );
      }),
      {
        numRuns: 30,
        examples: [
          [least, most, { blocks: 7 }],
          [least, most, { blockSize: most }],
        ],
      },
    );
  });

  test('starts by priority, and in order within one', async () => {
    const trail = cells(20);
    const note = kind.note(trail, 0);
    const { remote, serve, queue } = await setUp({ note });
    const priorities = [0, Priority.lowest, 1, Priority.highest, -1, 0, 1];
    const futures = priorities.map((priority, i) =>
      remote.submitSequence(i, i + 1, note, { priority }),
    );
    await untilAsync(async () => (await jobCount(queue)) >= priorities.length);
    serve();
    await Promise.all(futures);
    expect(steps(trail)).toEqual([3, 2, 6, 0, 5, 4, 1]);
  });

  test('fails as the lowest part did, once the others have run', async () => {
    const fail = kind.failFrom(3);
    const { remote, serve } = await setUp({ fail });
    serve();
    const local = await makePool(1)
      .submitSequence(0, 6, fail)
      .catch((thrown) => thrown);
    const whole = remote.submitSequence(0, 6, fail);
    await expect(whole).rejects.toMatchObject({ name: local.name, message: local.message });
    expect([...whole].map(({ state }) => state[0]).join('')).toBe('fffrrr');
  });
});

describe.skipIf(!hasRedis)('a RemotePool', () => {
  test('brings values and errors back as a local pool does', async () => {
    const { remote, serve } = await setUp({ echo: js.echo, raise: js.raise, copy: kernels.copy });
    serve();
    const value = {
      buffer: Buffer.from('ab'),
      map: new Map([[1n, new Date(5)]]),
      zero: -0,
      text: '\ud800',
    };
    value.self = value;
    for (let i = 0; i < 20; i++)
      expect(await remote.submitTask(js.echo.with(value))).toStrictEqual(value);
    expect(await remote.submitTask(js.echo.with(move(new Uint8Array([1]))))).toEqual(
      new Uint8Array([1]),
    );
    expect(await remote.submitTask(kernels.copy.with(new BigInt64Array([-1n])))).toEqual(
      new BigInt64Array([-1n]),
    );

    const thrown = Object.assign(new TypeError('no', { cause: new Error('why') }), {
      code: 'E_NO',
    });
    const got = await remote.submitTask(js.raise.with(thrown)).catch((caught) => caught);
    expect(got).toBeInstanceOf(TypeError);
    expect([got.code, got.stack, got.cause.message]).toEqual(['E_NO', thrown.stack, 'why']);
    // BullMQ would take the last two for orders.
    const delayed = Object.assign(new Error('x'), { name: 'DelayedError' });
    for (const each of [null, undefined, 7, delayed, new Error('bullmq:rateLimitExceeded')])
      await expect(remote.submitTask(js.raise.with(each))).rejects.toEqual(each);
  });

  test('sends only the arguments that tasks has not bound', async () => {
    const values = shared(Float64Array, range(0, 100));
    const { remote, serve, connection } = await setUp({
      any: js.total,
      ours: js.total.with(values),
    });
    const strict = makeRemote({ connection, tasks: { ours: js.total.with(values) } });
    expect(() => strict.submitTask(js.total.with([]))).toThrow(
      error('INVALID_ARGUMENT', 'that tasks.ours has bound'),
    );
    serve();
    expect(await remote.submitBlocks(0, 100, js.total.with(values), { blocks: 2 })).toEqual([
      1225, 3725,
    ]);
    expect(await remote.submitBlocks(0, 2, js.total.with(copy(new Uint8Array([4, 5]))))).toEqual([
      4, 5,
    ]);
  });

  test('refuses at the call what cannot cross machines, and says why', async () => {
    const { scale, dot } = kernels;
    const { remote, queue } = await setUp({ echo: js.echo, scale, dot });
    const x = new Float64Array(4);
    const refusals = [
      [() => 1, 'a closure'],
      [isolated(() => 1), "never a function's source"],
      [js.add, 'one of tasks \\(dot, echo, scale\\).*received add'],
      [js.echo.with({ cells: cells(1) }), 'arguments\\[0\\].cells.*shared memory'],
      [dot.with(x, shared(Float64Array, 4)), 'shared memory'],
      [js.echo.with(new Channel()), 'another machine, but received a Channel'],
      [js.echo.with(new Blob([])), 'another machine, but received a Blob'],
      [scale.with(x, 2), 'a mut array, x'],
      [dot.with(x, 1), 'argument y of dot'],
    ];
    for (const form of Object.values(forms))
      for (const [work, why] of refusals)
        expect(() => form(remote, 0, 4, work)).toThrow(error('INVALID_ARGUMENT', why));
    for (const [call, why] of [
      [() => remote.submitLoop(0, 4, js.echo.with(x)), 'wrapped in copy'],
      [() => remote.submitBlocks(0, 5, dot.with(x, x)), 'the range of dot'],
      [() => remote.submitLoop(0.5, 4, js.echo), 'first'],
      [() => remote.submitTask(js.echo, { key: 1 }), 'each option'],
      [() => remote.submitTask(js.echo, { attempts: 0 }), 'attempts'],
      [
        () => remote.submitTask(js.echo, { backoff: { type: 'fixed', delay: 1, jitter: 2 } }),
        'jitter',
      ],
    ])
      expect(call).toThrow(error('INVALID_ARGUMENT', why));
    await expect(remote.submitTask(js.echo.with(() => 1))).rejects.toEqual(
      error('INVALID_ARGUMENT', 'a function'),
    );
    expect(await jobCount(queue)).toBe(0);
  });

  test('refuses what is too large, either way', async () => {
    const { remote, serve } = await setUp({
      echo: js.echo,
      bytes: js.bytes,
      channel: js.makeChannel,
    });
    serve();
    const large = new Uint8Array(2 ** 24);
    await expect(remote.submitTask(js.echo.with(large))).rejects.toEqual(
      error('LIMIT', 'arguments.*16 MiB'),
    );
    expect(() => remote.detachTask(js.echo.with(large))).toThrow(error('LIMIT'));
    await expect(remote.submitTask(js.bytes.with(2 ** 24))).rejects.toEqual(
      error('LIMIT', 'result.*16 MiB'),
    );
    await expect(remote.submitTask(js.makeChannel)).rejects.toEqual(
      error('INVALID_ARGUMENT', 'result'),
    );
    expect(() => remote.submitSequence(0, 2 ** 50, js.echo)).toThrow(
      error('LIMIT', 'jobs in one call'),
    );
    expect(() => remote.submitSequence(0, 1000, js.echo.with('x'.repeat(1e6)))).toThrow(
      error('LIMIT', 'bytes'),
    );
  });

  test('cancels a job that is unsent, queued or running', async () => {
    const marks = cells(2);
    const spin = js.spin.with(marks);
    const { remote, serve, queue } = await setUp({ spin });
    const unsent = remote.submitTask(spin);
    expect([unsent.cancel(), unsent.cancel(), unsent.state]).toEqual([true, false, 'cancelled']);
    await expect(unsent).rejects.toEqual(error('CANCELLED'));
    await expect(remote.submitTask(spin, { signal: AbortSignal.abort('early') })).rejects.toBe(
      'early',
    );

    serve();
    const stop = new AbortController();
    const whole = remote.submitSequence(0, 5, spin, { signal: stop.signal, attempts: 3 });
    const others = range(0, 20).map(() => remote.submitTask(spin, { signal: stop.signal }));
    await whole.started;
    await until(() => marks[0] === 1);
    expect([...whole].map(({ state }) => state[0]).join('')).toBe('rqqqq');
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(1);
    stop.abort('enough');
    await expect(whole).rejects.toBe('enough');
    await expect(MultiFuture.from(others)).rejects.toBe('enough');
    expect([...marks]).toEqual([1, 1]);
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(0);
    await remote.close();
    expect(await jobCount(queue)).toBe(0);
  });

  test('passes on timeouts, attempts and back-off', async () => {
    const calls = cells(1);
    const flaky = js.flaky.with(calls);
    const spin = js.spin.with(cells(2));
    const { remote, serve, queue } = await setUp({ flaky, spin }, { attempts: 3 });
    serve();
    expect(await remote.submitTask(flaky.with(3))).toBe(3);
    await expect(remote.submitTask(flaky.with(9), { attempts: 2 })).rejects.toEqual(
      new RangeError('call 5'),
    );
    await expect(remote.submitTask(spin, { timeout: 5, attempts: 1 })).rejects.toEqual(
      error('TIMEOUT'),
    );
    remote.submitTask(flaky.with(9), { backoff: { type: 'fixed', delay: 3_600_000 } });
    remote.submitTask(flaky.with(9), { delay: 3_600_000 });
    await untilAsync(async () => (await queue.getDelayedCount()) >= 2);
    expect(calls[0]).toBe(6);
  });

  test("emits a detached job's failure", async () => {
    const { remote, serve } = await setUp({ raise: js.raise });
    serve();
    remote.detachTask(js.raise.with('oops'));
    expect(await once(remote, 'error')).toEqual(['oops']);
  });

  test('gives futures that local work can depend on, but that cannot block', async () => {
    const gate = makeGate();
    const hold = isolate.hold(gate);
    const { remote, serve } = await setUp({ hold });
    serve();
    const future = remote.submitTask(hold);
    const later = makePool(1).submitTask(() => gate[2], { after: [future] });
    expect(() => future.getSync()).toThrow(error('DEADLOCK'));
    expect(await future.waitFor(1)).toBe(false);
    gate.open();
    expect(await later).toBe(1);
  });

  test('leaves detached jobs for a later server when it closes, and then refuses work', async () => {
    const marks = cells(3);
    const mark = kernel.mark(marks, 0);
    const { remote, serve, connection } = await setUp({ mark });
    await serve({ connection: { ...connection, db: 1 } }).ready; // which is no server of this queue
    remote.detachSequence(0, 3, mark);
    await remote.close();
    await expect(remote.submitTask(mark)).rejects.toEqual(error('CLOSED'));
    expect(() => remote.detachTask(mark)).toThrow(BobbinError);
    serve();
    await until(() => marks.join() === '1,1,1');
  });
});
