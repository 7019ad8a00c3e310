import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { until } from '../support/waits.js';
import { arrivals, both, failure, makeGate, openGate, record, threads } from './pools.js';

describe.each(both)('$id', ({ id, Piscina, open }) => {
  describe.each([
    ['the default queue', () => undefined],
    ['a FixedQueue', () => new Piscina.FixedQueue()],
    ['an ArrayTaskQueue', () => new Piscina.ArrayTaskQueue()],
  ])('%s', (_, makeQueue) => {
    const openWith = (options) => {
      const taskQueue = makeQueue();
      return open({ ...options, ...(taskQueue && { taskQueue }) });
    };

    test('is first in, first out, and holds maxQueue tasks', async () => {
      const [pool, counter] = [
        openWith({ name: 'ticket', maxQueue: 3, stricterFIFO: true }),
        makeGate(),
      ];
      const tasks = [1, 2, 3, 4].map(() => pool.run({ counter }));
      expect(pool.queueSize).toBe(3);
      await expect(pool.run({ counter })).rejects.toThrow('Task queue is at limit');
      expect([await Promise.all(tasks), pool.queueSize]).toEqual([[0, 1, 2, 3], 0]);
    });

    test('with maxQueue: 0 takes only what a thread is free for', async () => {
      const pool = openWith({ name: 'echo', maxQueue: 0 });
      const [first, second] = await Promise.all([pool.run(1), failure(pool.run(2))]);
      expect([first, second.message]).toEqual([
        1,
        'No task queue available and all Workers are busy',
      ]);
    });

    test("emits 'needsDrain' when every thread is full, and then 'drain'", async () => {
      const [pool, gate] = [openWith({ name: 'block' }), makeGate()];
      const [full, drained] = [record(pool, 'needsDrain'), record(pool, 'drain')];
      const tasks = [pool.run(gate), pool.run(gate)];
      await arrivals(gate);
      expect([full.length > 0, pool.needsDrain, drained.length]).toEqual([true, true, 0]);
      openGate(gate);
      await Promise.all(tasks);
      await until(() => drained.length > 0);
      expect([pool.needsDrain, drained.length]).toEqual([false, 1]);
    });
  });

  test('maxQueue bounds tasks with a signal only in Bobbin', async () => {
    const pool = open({ name: 'echo', maxQueue: 1 });
    const tasks = [1, 2, 3, 4].map((n) => pool.run(n, { signal: new AbortController().signal }));
    const accepted = (await Promise.allSettled(tasks)).filter(({ value }) => value);
    expect(accepted).toHaveLength(id === 'piscina' ? 4 : 2);
  });

  test("a stream that pauses at maxQueue and resumes at 'drain' loses nothing", async () => {
    const pool = open({ ...threads(2), name: 'echo', maxQueue: 'auto' });
    const numbers = Array.from({ length: 100 }, (_, i) => i);
    const [source, results] = [Readable.from(numbers), []];
    const pauses = record(source, 'pause');
    pool.on('drain', () => source.resume());
    source.on('data', (number) => {
      results.push(pool.run(number));
      if (pool.queueSize === pool.options.maxQueue) source.pause();
    });
    await until(() => source.readableEnded);
    expect([await Promise.all(results), pauses.length > 0]).toEqual([numbers, true]);
  });

  test('a custom queue orders tasks by their queue options, and is told of an abort', async () => {
    const rankOf = (task) => task[Piscina.queueOptionsSymbol].rank;
    let waiting = [];
    const taskQueue = {
      get size() {
        return waiting.length;
      },
      push(task) {
        waiting = [...waiting, task].sort((a, b) => rankOf(a) - rankOf(b));
      },
      shift: () => waiting.shift() ?? null,
      remove(task) {
        waiting = waiting.filter((each) => each !== task);
      },
    };
    const [pool, gate, counter] = [open({ taskQueue }), makeGate(), makeGate()];
    const ranked = (rank, signal) =>
      pool.run({ counter, [Piscina.queueOptionsSymbol]: { rank } }, { name: 'ticket', signal });
    const first = pool.run(gate, { name: 'block' });
    await arrivals(gate);
    const controller = new AbortController();
    const tasks = [ranked(2), ranked(0), ranked(1), failure(ranked(3, controller.signal))];
    controller.abort();
    expect(waiting.map(rankOf)).toEqual([0, 1, 2]);
    openGate(gate);
    await first;
    expect(await Promise.all(tasks)).toMatchObject([2, 0, 1, { name: 'AbortError' }]);
  });

  test('concurrentTasksPerWorker overlaps so many tasks, on the least busy thread', async () => {
    const [pool, gate] = [
      open({ ...threads(2), name: 'hold', concurrentTasksPerWorker: 2 }),
      makeGate(),
    ];
    const tasks = [1, 2, 3, 4, 5].map(() => pool.run(gate));
    await arrivals(gate, 4);
    expect([pool.queueSize, gate[0]]).toEqual([1, 4]);
    openGate(gate);
    const [a, b, c, d] = await Promise.all(tasks);
    expect(a).not.toBe(b);
    expect(new Set([c, d])).toEqual(new Set([a, b]));
  });

  test("a load balancer chooses each task's thread, and sees the task and the workers", async () => {
    const seen = [];
    const loadBalancer = (task, workers) => {
      seen.push({ task, count: workers.length });
      return workers.toSorted((a, b) => a.id - b.id)[task[Piscina.queueOptionsSymbol].side];
    };
    const pool = open({ ...threads(2), name: 'thread', loadBalancer });
    const ids = [];
    for (const side of [1, 0, 1, 1, 0])
      ids.push(await pool.run({ [Piscina.queueOptionsSymbol]: { side } }));
    const [low, high] = pool.threads.map(({ threadId }) => threadId).sort((a, b) => a - b);
    expect(ids).toEqual([high, low, high, high, low]);
    const { name, filename, isAbortable } = seen[0].task;
    expect([name, filename, isAbortable, seen[0].count]).toEqual([
      'thread',
      pool.options.filename,
      false,
      2,
    ]);
  });

  test('when a load balancer chooses no worker, the pool grows, and then the task waits', async () => {
    const loadBalancer = (_task, workers) =>
      workers.find(({ currentUsage }) => currentUsage === 0) ?? null;
    const [pool, gate] = [open({ maxThreads: 2, name: 'hold', loadBalancer }), makeGate()];
    const tasks = [1, 2, 3].map(() => pool.run(gate));
    await arrivals(gate, 2);
    await until(() => pool.queueSize === 1); // piscina counts it once it knows the thread is ready
    expect([gate[0], pool.threads.length]).toEqual([2, 2]);
    openGate(gate);
    expect(new Set(await Promise.all(tasks)).size).toBe(2);
  });

  test('with stricterFIFO, a task that the balancer turns down keeps its place', async () => {
    const loadBalancer = (_task, [worker]) => (worker.currentUsage === 0 ? worker : null);
    const [pool, counter] = [
      open({ name: 'ticket', loadBalancer, stricterFIFO: true }),
      makeGate(),
    ];
    const tasks = [1, 2, 3, 4, 5].map(() => pool.run({ counter }));
    expect(await Promise.all(tasks)).toEqual([0, 1, 2, 3, 4]);
  });

  test('with workerHistogram, each worker has the times of its tasks', async () => {
    const pool = open({ workerHistogram: true });
    const workers = record(pool, 'workerCreate');
    await pool.run(5, { name: 'busy' });
    await until(() => workers.length > 0);
    expect(workers[0].histogram.max).toBeGreaterThan(0);
  });
});
