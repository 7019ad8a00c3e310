import { EventEmitter, getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { arrivals, both, failure, fixture, makeGate, openGate, record, threads } from './pools.js';

const ABORTED = { name: 'AbortError', message: 'The task has been aborted' };
const TERMINATED = { message: 'Terminating worker thread' };

const signals = {
  'an AbortSignal'() {
    const controller = new AbortController();
    return { signal: controller.signal, abort: () => controller.abort('enough'), cause: 'enough' };
  },
  'an EventEmitter'() {
    const signal = new EventEmitter();
    return { signal, abort: () => signal.emit('abort') };
  },
};

describe.each(both)('$id', ({ Piscina, open }) => {
  describe.each(['the default queue', 'a taskQueue'])('with %s', (queue) => {
    const openWith = (options) =>
      open({ ...options, ...(queue === 'a taskQueue' && { taskQueue: new Piscina.FixedQueue() }) });

    describe.each(Object.keys(signals))('%s', (kind) => {
      test('stops a running task, and the next has a new thread', async () => {
        const [pool, gate, { signal, abort, cause }] = [openWith(), makeGate(), signals[kind]()];
        const before = await pool.run(0, { name: 'thread' });
        const stopped = failure(pool.run(gate, { name: 'block', signal }));
        const next = pool.run(0, { name: 'thread' });
        await arrivals(gate);
        abort();
        expect(await stopped).toMatchObject(ABORTED);
        expect((await stopped).cause).toBe(cause);
        expect(await next).not.toBe(before);
      });

      test('drops a queued task, and is let go by one that ends', async () => {
        const [pool, gate, counter] = [openWith(), makeGate(), makeGate()];
        const [kept, { signal, abort }] = [signals[kind]().signal, signals[kind]()];
        const first = pool.run(gate, { name: 'block', signal: kept });
        const dropped = failure(pool.run({ counter }, { name: 'ticket', signal }));
        await arrivals(gate);
        abort();
        expect([await dropped, pool.queueSize]).toMatchObject([ABORTED, 0]);
        openGate(gate);
        await first;
        expect(await pool.run({ counter }, { name: 'ticket' })).toBe(0);
        expect(getEventListeners(kept, 'abort')).toEqual([]);
      });
    });

    test("close refuses new tasks, waits for the queue, and emits 'close'", async () => {
      const pool = openWith({ name: 'echo' });
      const closes = record(pool, 'close');
      const tasks = [1, 2, 3].map((value) => pool.run(value));
      const closed = pool.close();
      expect(await failure(pool.run(4))).toMatchObject({
        ...ABORTED,
        cause: 'queue is being terminated',
      });
      await closed;
      expect([pool.completed, closes.length, await Promise.all(tasks)]).toEqual([3, 1, [1, 2, 3]]);
    });

    test('close with force aborts only the queue', async () => {
      const [pool, gate] = [openWith({ name: 'block' }), makeGate()];
      const [first, queued] = [pool.run(gate), failure(pool.run(gate))];
      const closed = pool.close({ force: true });
      expect(await queued).toMatchObject({ ...ABORTED, cause: 'pool is closed' });
      openGate(gate);
      await Promise.all([first, closed]);
      expect(gate[0]).toBe(1);
    });

    test("after closeTimeout, close emits 'error' and stops the tasks", async () => {
      const [pool, gate] = [openWith({ name: 'block', closeTimeout: 1 }), makeGate()];
      const errors = record(pool, 'error');
      const tasks = [failure(pool.run(gate)), failure(pool.run(gate))];
      await arrivals(gate);
      await pool.close();
      expect(errors).toMatchObject([{ message: 'Close operation timed out' }]);
      expect(await Promise.all(tasks)).toMatchObject([TERMINATED, TERMINATED]);
    });

    test('destroy rejects every task and ends the threads, and run starts new ones', async () => {
      const [pool, gate] = [openWith({ name: 'block' }), makeGate()];
      const tasks = [failure(pool.run(gate)), failure(pool.run(gate))];
      await arrivals(gate);
      const [worker] = pool.threads;
      await pool.destroy();
      expect(await Promise.all(tasks)).toMatchObject([TERMINATED, TERMINATED]);
      expect([worker.threadId, pool.threads, pool.queueSize]).toEqual([-1, [], 0]);
      expect(await pool.run(1, { name: 'echo' })).toBe(1);
    });
  });

  test('a signal that has aborted already rejects', async () => {
    const signal = AbortSignal.abort('early');
    expect(await failure(open().run(0, { signal }))).toMatchObject({ ...ABORTED, cause: 'early' });
  });

  test('an abortable task shares no thread, so aborting it costs no other', async () => {
    const [pool, gate] = [
      open({ ...threads(2), name: 'hold', concurrentTasksPerWorker: 4 }),
      makeGate(),
    ];
    const { signal, abort } = signals['an AbortSignal']();
    const stopped = failure(pool.run(gate, { signal }));
    const others = [1, 2, 3].map(() => pool.run(gate));
    await arrivals(gate, 4);
    abort();
    expect(await stopped).toMatchObject(ABORTED);
    openGate(gate);
    expect(new Set(await Promise.all(others)).size).toBe(1);
  });

  test('destroy does not wait for a worker file that is still loading', async () => {
    const gate = makeGate();
    const pool = open({ filename: fixture('promised.cjs'), workerData: gate });
    await arrivals(gate);
    const [worker] = pool.threads;
    await pool.destroy();
    expect(worker.threadId).toBe(-1);
  });

  test.each(['dispose', 'asyncDispose'])('Symbol.%s closes the pool', async (name) => {
    const pool = open({ name: 'echo' });
    const closed = new Promise((resolve) => pool.on('close', resolve));
    const task = pool.run(1);
    pool[Symbol[name]]();
    await closed;
    expect(await task).toBe(1);
  });
});
