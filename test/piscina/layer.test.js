// What bobbin/piscina does that piscina does not.
import { join } from 'node:path';
import { isolated, ThreadPool } from 'bobbin';
import { sum } from 'bobbin/kernels';
import { move, Piscina } from 'bobbin/piscina';
import { expect, test } from 'vitest';
import { makeProject, typeCheck } from '../support/processes.js';
import { blockUntil, until } from '../support/waits.js';
import { arrivals, failure, fixture, makeGate, openGate, openLayer, record } from './pools.js';

test('pool is the ThreadPool, which takes other work too', async () => {
  const { pool } = openLayer();
  expect(pool).toBeInstanceOf(ThreadPool);
  expect(await pool.submitTask(sum.with(Float64Array.of(1, 2)))).toBe(3);
  const bytes = Uint8Array.of(1, 2);
  expect(await pool.submitTask(isolated(({ length }) => length).with(move(bytes)))).toBe(2);
  expect(bytes.length).toBe(0);
});

test('threads take queued tasks while this one is blocked', async () => {
  const [pool, counter] = [openLayer({ name: 'ticket' }), makeGate()];
  await pool.pool.ready;
  const tasks = [1, 2, 3].map(() => pool.run({ counter }));
  blockUntil(() => Atomics.load(counter, 0) === 3);
  expect(await Promise.all(tasks)).toEqual([0, 1, 2]);
});

test('a task that is aborted just as it ends costs the next one nothing', async () => {
  const [pool, first, second] = [openLayer({ name: 'block' }), makeGate(), makeGate()];
  const controller = new AbortController();
  const stopped = failure(pool.run(first, { name: 'blockAndLeave', signal: controller.signal }));
  const next = pool.run(second);
  await arrivals(first);
  controller.abort();
  // Its thread is terminated only once this one yields. Until then it could take the next task.
  openGate(first);
  blockUntil(() => Atomics.load(second, 0) > 0 || Atomics.load(first, 0) === 2);
  expect(second[0]).toBe(0);
  openGate(second);
  expect([await stopped, await next]).toMatchObject([{ name: 'AbortError' }, expect.any(Number)]);
});

test('a task that has ended, unheard, keeps its thread when it is aborted', async () => {
  const [pool, gate] = [openLayer({ name: 'thread' }), makeGate()];
  const controller = new AbortController();
  const before = await pool.run();
  const late = failure(pool.run(0, { signal: controller.signal }));
  const next = pool.run(gate, { name: 'block' });
  blockUntil(() => Atomics.load(gate, 0) > 0);
  controller.abort();
  openGate(gate);
  expect([await late, await next]).toMatchObject([{ name: 'AbortError' }, before]);
});

test('utilization is the run time of the tasks over the time of the threads', async () => {
  const pool = openLayer({ maxThreads: 2, name: 'busy' });
  await Promise.all([pool.run(3), pool.run(1)]);
  const total = 2 * pool.histogram.runTime.mean;
  const [before, utilization, after] = [pool.duration, pool.utilization, pool.duration];
  expect(utilization).toBeLessThanOrEqual((1.001 * total) / (2 * before));
  expect(utilization).toBeGreaterThanOrEqual((0.999 * total) / (2 * after));
});

test('a thread whose worker file failed to load fails one task, and is replaced', async () => {
  const gate = makeGate();
  const pool = openLayer({ filename: fixture('fragile.cjs'), workerData: gate });
  const errors = record(pool, 'error');
  await until(() => errors.length > 0);
  openGate(gate);
  await expect(pool.run()).rejects.toThrow('not yet');
  expect([await pool.run(), errors.length]).toEqual(['loaded', 1]);
});

test('a load balancer that throws, or gives no worker of its pool, fails that task alone', async () => {
  const loadBalancer = ({ name }, [worker]) => {
    if (worker.currentUsage > 0) return null;
    if (name === 'fail') throw new Error('undecided');
    return name === 'echo' ? worker : {};
  };
  const pool = openLayer({ loadBalancer, stricterFIFO: true });
  const tasks = ['fail', 'echo', 'fail', 'thread', 'echo'].map((name) =>
    pool.run(1, { name }).catch(({ code, message }) => code ?? message),
  );
  expect(await Promise.all(tasks)).toEqual([
    'undecided',
    1,
    'undecided',
    'ERR_BOBBIN_INVALID_ARGUMENT',
    1,
  ]);
});

test.each([
  { trackUnmanagedFds: false },
  { maxThreads: Infinity },
  { minThreads: 1025 },
  { argv: 'a' },
  { execArgv: 'a' },
  { env: 1 },
])('%o is refused by name', (options) => {
  const message = expect.stringContaining(Object.keys(options)[0]);
  expect(() => new Piscina(options)).toThrow(
    expect.objectContaining({ code: 'ERR_BOBBIN_INVALID_ARGUMENT', message }),
  );
});

test('a program has the same types by import and by require', async () => {
  const body = `
    const balancer: PiscinaLoadBalancer = (task: PiscinaTask, workers) => workers[task.taskId] ?? null;
    const taskQueue: TaskQueue = new FixedQueue();
    const typed: Piscina<string, number> = new Named<string, number>({ taskQueue, loadBalancer: balancer });
    const length: Promise<number> = typed.run('a', { signal: new AbortController().signal });
    const untyped: Promise<unknown> = new Piscina().run(move(new ArrayBuffer(workerData as number)));
    const p99: number = typed.histogram.runTime.p99_9 + typed.pool.threadCount + typed.options.maxQueue;
    // @ts-expect-error
    typed.run(1);
    // @ts-expect-error
    new Piscina({ maxQueue: 'all' });`;
  const named = `import { Piscina as Named, FixedQueue, move, workerData } from 'bobbin/piscina';
    import type { PiscinaLoadBalancer, PiscinaTask, TaskQueue } from 'bobbin/piscina';`;
  const cwd = makeProject({
    'all.mts': `import './default.cjs'; import './required.cjs';
      import Piscina from 'bobbin/piscina'; ${named}${body}`,
    'default.cts': `import Piscina from 'bobbin/piscina'; ${named}${body}`,
    'required.cts': `import Piscina = require('bobbin/piscina'); ${named}${body}`,
  });
  expect(await typeCheck(cwd, join(cwd, 'all.mts'))).toBe('');
});
