// Each case runs on piscina too, which shows that it is piscina's behaviour.
import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitterAsyncResource, once } from 'node:events';
import { availableParallelism, getPriority } from 'node:os';
import { pathToFileURL } from 'node:url';
import { BroadcastChannel, MessageChannel } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { cleanExit, run } from '../support/processes.js';
import { until } from '../support/waits.js';
import { arrivals, both, failure, fixture, makeGate, openGate, record, threads } from './pools.js';

describe.each(both)('$id', ({ id, Piscina, open }) => {
  describe('worker files', () => {
    test('the default export of an ES module runs, by its URL', async () => {
      const pool = open({ filename: pathToFileURL(fixture('tasks.js')).href });
      expect(await pool.run({ a: 2, b: 3 })).toBe(5);
    });

    test('a CommonJS function runs, and so do its properties, async ones too', async () => {
      const pool = open({ filename: fixture('several.cjs') });
      const results = [undefined, 'subtract', 'later'].map((name) =>
        pool.run({ a: 7, b: 3 }, { name }),
      );
      expect(await Promise.all(results)).toEqual([10, 4, 21]);
    });

    test("a task's filename and name come before the pool's", async () => {
      const pool = open({ name: 'echo' });
      expect(await pool.run('same', { filename: null, name: null })).toBe('same');
      const other = { filename: fixture('several.cjs'), name: 'subtract' };
      expect(await pool.run({ a: 7, b: 3 }, other)).toBe(4);
    });

    test('a file loads before any task, and a task waits for the promise that it exports', async () => {
      const gate = makeGate();
      const pool = open({ filename: fixture('promised.cjs'), workerData: gate });
      await arrivals(gate);
      const result = pool.run();
      openGate(gate);
      expect(await result).toBe('ready');
    });

    test('a missing file or export fails its task alone', async () => {
      const pool = open();
      await expect(pool.run(0, { name: 'absent' })).rejects.toThrow(
        `No handler function exported from ${fixture('tasks.js')}`,
      );
      await expect(pool.run(0, { filename: fixture('absent.js') })).rejects.toThrow(
        /^Cannot find module/,
      );
      expect(await pool.run({ a: 1, b: 1 })).toBe(2);
    });

    test("a file that fails to load is an 'error' event while there is no task", async () => {
      const pool = open({ filename: fixture('fragile.cjs'), workerData: makeGate() });
      const errors = record(pool, 'error');
      await until(() => errors.length > 0);
      expect(errors[0]).toMatchObject({ name: 'SyntaxError', message: 'not yet' });
    });

    test("a thread has the pool's workerData, argv, execArgv, env and resourceLimits", async () => {
      const given = {
        workerData: { map: new Map([[1, 2]]) },
        execArgv: ['--no-warnings'],
        env: { A: 'b' },
      };
      const pool = open({
        ...given,
        argv: ['x', 2],
        resourceLimits: { maxOldGenerationSizeMb: 99 },
      });
      expect(await pool.run(0, { name: 'surroundings' })).toEqual({
        ...given,
        argv: ['x', '2'],
        heapMb: 99,
      });
    });

    test.skipIf(process.platform !== 'linux')(
      "niceIncrement adds to a thread's niceness",
      async () => {
        const pool = open({ niceIncrement: 3 });
        expect(await pool.run(0, { name: 'niceness' })).toBe(Math.min(getPriority() + 3, 19));
      },
    );

    test("with atomics: 'async', what a task leaves behind runs", async () => {
      const gate = makeGate();
      await open({ atomics: 'async' }).run(gate, { name: 'leaveBehind' });
      await arrivals(gate);
      expect(gate[0]).toBe(1);
    });

    test('a BroadcastChannel reaches every thread', async () => {
      const pool = open({ ...threads(2), atomics: 'disabled' });
      const task = { gate: makeGate(), name: id };
      const heard = [1, 2].map(() => pool.run(task, { name: 'listen' }));
      await arrivals(task.gate, 2);
      const channel = new BroadcastChannel(id);
      onTestFinished(() => channel.close());
      channel.postMessage('all');
      expect(await Promise.all(heard)).toEqual(['all', 'all']);
    });

    test("what a task posts to parentPort is a 'message' event", async () => {
      const pool = open();
      const [[message]] = await Promise.all([
        once(pool, 'message'),
        pool.run({ at: 50 }, { name: 'post' }),
      ]);
      expect(message).toEqual({ at: 50 });
    });
  });

  const importers = ['imports-piscina.cjs', ...(id === 'piscina' ? [] : ['imports-bobbin.js'])];
  describe.each(importers)('the file %s', (file) => {
    test('sees isWorkerThread and workerData', async () => {
      const pool = open({ filename: fixture(file), name: 'identity', workerData: [1] });
      expect(await pool.run()).toEqual({ isWorkerThread: true, workerData: [1] });
      expect([Piscina.isWorkerThread, Piscina.workerData]).toEqual([false, undefined]);
    });

    test('moves a buffer, a view and a transferable object back', async () => {
      const pool = open({ filename: fixture(file), name: 'left' });
      const bytes = Uint8Array.of(1, 2, 3);
      const results = {
        moveBuffer: bytes.buffer,
        moveView: bytes,
        moveNested: { deep: { bytes } },
      };
      for (const [name, expected] of Object.entries(results)) {
        expect(await pool.run(0, { name })).toStrictEqual(expected);
        expect(await pool.run()).toBe(0);
      }
    });
  });

  describe('transfers to a task', () => {
    test('transferList moves a buffer and a port', async () => {
      const { port1, port2 } = new MessageChannel();
      const bytes = new Uint8Array(5);
      await open().run(
        { port: port2, bytes },
        { name: 'reply', transferList: [port2, bytes.buffer] },
      );
      expect([bytes.length, ...(await once(port1, 'message'))]).toEqual([0, 5]);
      port1.close();
    });

    // piscina knows only its own.
    const movers = id === 'piscina' ? both.slice(0, 1) : both;
    test.each(movers)("the move of $id moves a task's value", async ({ Piscina: { move } }) => {
      const pool = open({ name: 'echo' });
      const [view, inner] = [Uint8Array.of(1), Uint8Array.of(2)];
      const nested = {
        [Piscina.transferableSymbol]: [inner.buffer],
        [Piscina.valueSymbol]: { inner },
      };
      expect(await pool.run(move(view))).toEqual(Uint8Array.of(1));
      expect(await pool.run(move(nested))).toEqual({ inner: Uint8Array.of(2) });
      expect([view.length, inner.length]).toEqual([0, 0]);
    });
  });

  describe('failures', () => {
    test('a task rejects with what it throws', async () => {
      const pool = open();
      for (const name of ['fail', 'reject']) {
        expect(await failure(pool.run(new TypeError('bad'), { name }))).toStrictEqual(
          new TypeError('bad'),
        );
        expect(await failure(pool.run([1, 2, 3], { name }))).toEqual([1, 2, 3]);
      }
    });

    test('a value that cannot be sent rejects', async () => {
      const pool = open({ name: 'echo' });
      await expect(pool.run(() => {})).rejects.toThrow(/cloned|cross threads/);
      expect(await pool.run(1)).toBe(1);
    });

    test('an uncaught error or an exit fails the running task, and the queue goes on', async () => {
      const pool = open();
      const errors = record(pool, 'error');
      const [crashed, exited, sum] = await Promise.all([
        failure(pool.run(0, { name: 'crash' })),
        failure(pool.run(7, { name: 'exit' })),
        pool.run({ a: 1, b: 2 }),
      ]);
      expect(crashed).toMatchObject({ name: 'RangeError', message: 'nobody catches this' });
      expect([exited.message, sum, errors]).toEqual(['worker exited with code: 7', 3, []]);
    });

    test("an uncaught error in an idle thread is an 'error' event, and no warning", async () => {
      const [pool, gate] = [open({ atomics: 'disabled' }), makeGate()];
      const warnings = [];
      const warn = (warning) => warnings.push(warning);
      process.on('warning', warn);
      onTestFinished(() => process.off('warning', warn));
      const errors = record(pool, 'error');
      await pool.run(gate, { name: 'crashLater' });
      openGate(gate);
      await until(() => errors.length > 0);
      expect(await pool.run({ a: 1, b: 2 })).toBe(3);
      expect([errors.map(String), warnings]).toEqual([['RangeError: nobody catches this'], []]);
    });

    test.each([
      [{ filename: 1 }, 'options.filename must be a string or null'],
      [{ name: 1 }, 'options.name must be a string or null'],
      [{ minThreads: -1 }, 'options.minThreads must be a non-negative integer'],
      [{ maxThreads: 0 }, 'options.maxThreads must be a positive integer'],
      [{ idleTimeout: '1' }, 'options.idleTimeout must be a non-negative integer'],
      [{ maxQueue: 'all' }, 'options.maxQueue must be a non-negative integer'],
      [
        { concurrentTasksPerWorker: 0 },
        'options.concurrentTasksPerWorker must be a positive integer',
      ],
      [{ atomics: true }, 'options.atomics'],
      [{ resourceLimits: 1 }, 'options.resourceLimits must be an object'],
      [{ taskQueue: {} }, 'options.taskQueue must be a TaskQueue object'],
      [{ niceIncrement: 'a' }, 'options.niceIncrement must be a non-negative integer'],
      [{ trackUnmanagedFds: 1 }, 'options.trackUnmanagedFds must be a boolean value'],
      [{ closeTimeout: -1 }, 'options.closeTimeout must be a non-negative integer'],
      [{ stricterFIFO: 1 }, 'options.stricterFIFO must be a boolean'],
      [{ loadBalancer: 1 }, 'options.loadBalancer must be a function'],
      [{ workerHistogram: 1 }, 'options.workerHistogram must be a boolean'],
      [
        { minThreads: 2, maxThreads: 1 },
        'options.minThreads and options.maxThreads must not conflict',
      ],
    ])('the constructor refuses %j', (options, message) => {
      expect(() => new Piscina(options)).toThrow(message);
    });

    test.each([
      [undefined, 'filename must be provided to run() or in options object'],
      [null, 'options must be an object'],
      [{ filename: 1 }, 'filename argument must be a string'],
      [{ name: 1 }, 'name argument must be a string'],
      [{ transferList: 1 }, 'transferList argument must be an Array'],
      [{ signal: 1 }, 'signal argument must be an object'],
    ])('run rejects the options %j', async (options, message) => {
      await expect(open({ filename: null, minThreads: 0 }).run(0, options)).rejects.toThrow(
        message,
      );
    });
  });

  describe('the pool', () => {
    test('has these defaults', () => {
      const pool = new Piscina({ maxQueue: 'auto' });
      onTestFinished(() => pool.destroy());
      const cpus = availableParallelism();
      const [minThreads, maxThreads] = [Math.max(Math.floor(cpus / 2), 1), 1.5 * cpus];
      expect(pool).toMatchObject({
        minThreads,
        maxThreads,
        idleThreads: minThreads,
        queueSize: 0,
        completed: 0,
      });
      expect(pool.threads).toHaveLength(minThreads);
      expect(pool.options).toMatchObject({
        filename: null,
        name: 'default',
        idleTimeout: 0,
        maxQueue: maxThreads ** 2,
        concurrentTasksPerWorker: 1,
        closeTimeout: 30_000,
        recordTiming: true,
      });
    });

    test.each([{}, { concurrentTasksPerWorker: 2 }])(
      'grows to maxThreads, and shrinks again, with %j',
      async (options) => {
        const [pool, gate] = [open({ minThreads: 0, maxThreads: 2, ...options }), makeGate()];
        const [created, destroyed] = [record(pool, 'workerCreate'), record(pool, 'workerDestroy')];
        const tasks = [1, 2].map(() => pool.run(gate, { name: 'block' }));
        await arrivals(gate, 2);
        await until(() => created.length === 2);
        const ids = pool.threads.map(({ threadId }) => threadId);
        expect([pool.idleThreads, ...created.map((each) => each.currentUsage)]).toEqual([0, 1, 1]);
        openGate(gate);
        expect(new Set(await Promise.all(tasks))).toEqual(new Set(ids));
        await until(() => destroyed.length === 2);
        expect(pool.threads).toEqual([]);
        expect(destroyed).toMatchObject([{ destroyed: true }, { destroyed: true }]);
      },
    );

    test('counts and times its tasks, failed ones too', async () => {
      const pool = open();
      await Promise.all([pool.run(20, { name: 'busy' }), failure(pool.run(1, { name: 'fail' }))]);
      const { runTime, waitTime } = pool.histogram;
      expect(pool.completed).toBe(2);
      expect(Object.keys(runTime).join(' ')).toBe(
        'average mean stddev min max p0_001 p0_01 p0_1 p1 p2_5 p10 p25 p50 p75 p90 p97_5 p99 p99_9 p99_99 p99_999',
      );
      // Only bounds that hold however slow the machine is.
      for (const time of [runTime.max, runTime.p99, waitTime.max]) {
        expect(time).toBeGreaterThan(19);
        expect(time).toBeLessThan(pool.duration * 1.01);
      }
      expect(pool.utilization).toBeGreaterThan(0);
      expect(pool.utilization).toBeLessThan(1.01);
      pool.histogram.resetRunTime();
      expect([pool.histogram.runTime.max, pool.histogram.waitTime.max]).toEqual([0, waitTime.max]);
      pool.histogram.resetWaitTime();
      expect(pool.histogram.waitTime.max).toBe(0);
    });

    test('times nothing with recordTiming: false', async () => {
      const pool = open({ recordTiming: false });
      await pool.run(1, { name: 'busy' });
      expect([pool.completed, pool.utilization]).toEqual([1, 0]);
    });

    test("emits in its maker's async context, and settles in the caller's", async () => {
      const storage = new AsyncLocalStorage();
      onTestFinished(() => storage.disable());
      const pool = storage.run('maker', open);
      expect(pool).toBeInstanceOf(EventEmitterAsyncResource);
      const heard = new Promise((resolve) => pool.on('message', () => resolve(storage.getStore())));
      const settled = storage.run('caller', () =>
        pool.run(0, { name: 'post' }).then(() => storage.getStore()),
      );
      expect(await Promise.all([heard, settled])).toEqual(['maker', 'caller']);
    });

    test('keeps the process alive for a task, and no longer', async () => {
      const code = `const Piscina = require('${id}');
        new Piscina({ filename: process.argv[1], idleTimeout: 1e9 }).run({ a: 1, b: 2 }).then((sum) => console.log('' + sum));`;
      expect(await run(process.execPath, ['-e', code, fixture('several.cjs')])).toEqual(
        cleanExit('3\n'),
      );
    });
  });
});
