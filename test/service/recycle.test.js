import { once } from 'node:events';
import { loadTasks, ThreadPool } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { error, makePool, range, until } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/faults.js', import.meta.url));

/** How many of the tasks each isolate ran, in order. */
const runLengths = (isolates) =>
  [...new Set(isolates)].map((one) => isolates.filter((each) => each === one).length);

describe.each(['thread', 'process'])('with the runtime %s', (runtime) => {
  const recycling = (recycle, options) => makePool({ threads: 1, runtime, recycle, ...options });
  const run = (pool, count, work = tasks.isolate) =>
    Promise.all(range(0, count).map(() => pool.submitTask(work)));

  test('a running task that awaits a queued one does not hang an isolate that is due', async () => {
    const pool = recycling({ tasks: 1 }, { concurrency: 2 });
    const futures = [tasks.awaitRelease, tasks.echo.with(1), tasks.release].map((work) =>
      pool.submitTask(work),
    );
    const [isolate] = await Promise.all(futures);
    expect(await pool.submitTask(tasks.isolate)).not.toBe(isolate);
  });

  test('an isolate is replaced once it has run so many tasks, with cleanup and init', async () => {
    const notes = [];
    const events = [];
    const hooks = { init: tasks.note.with('init'), cleanup: tasks.note.with('cleanup') };
    const pool = recycling(
      { tasks: 3 },
      { ...hooks, expose: { note: (what) => notes.push(what) } },
    );
    pool.on('isolateEnd', (event) => events.push(event));
    expect(runLengths(await run(pool, 8))).toEqual([3, 3, 2]);
    expect(events).toEqual(Array(2).fill({ index: 0, cause: undefined }));
    await pool.close();
    expect(notes.join()).toBe('init,cleanup,init,cleanup,init,cleanup');
  });

  test('and once its heap has passed the size', async () => {
    const pool = recycling({ heapMb: 90 });
    expect(runLengths(await run(pool, 50))).toEqual([50]);
    expect(runLengths(await run(pool, 3, tasks.leak.with(50)))).toEqual([2, 1]);
  });

  test('isolates take turns, and one that waits for its turn goes on serving', async () => {
    const cleaning = [];
    let release;
    const held = new Promise((resolve) => {
      release = resolve;
    });
    const note = (_, index) => cleaning.push(index) && held;
    const pool = recycling(
      { tasks: 1 },
      { threads: 2, cleanup: tasks.note.with('cleanup'), expose: { note } },
    );
    await pool.submitTask(tasks.isolate, { thread: 0 });
    await until(() => cleaning.length > 0);
    expect(runLengths(await run(pool, 20))).toEqual([20]);
    expect(cleaning).toEqual([0]);
    release();
    await until(() => cleaning.length > 1);
    expect(cleaning).toEqual([0, 1]);
  });

  test('no task fails, whatever overlaps, and a close drains the queue', async () => {
    const pool = recycling(
      { tasks: 40 },
      { threads: 2, concurrency: 3, expose: { same: (i) => i } },
    );
    const results = pool.submitSequence(0, 200, tasks.ask.with('same'));
    await pool.close();
    expect(await results).toEqual(range(0, 200));
  });

  test('it goes on while the owner is blocked', () => {
    const pool = recycling({ tasks: 1 });
    expect(runLengths(range(0, 3).map(() => pool.submitTask(tasks.isolate).getSync()))).toEqual([
      1, 1, 1,
    ]);
  });

  test('an isolate is kept while it has an actor', async () => {
    const pool = recycling({ tasks: 2 });
    await run(pool, 2); // so the actor is made during a replacement
    const counter = pool.actor(tasks.Counter);
    for (const expected of range(1, 6)) expect(await counter.add(1)).toBe(expected);
    const home = await counter.where();
    const ended = once(pool, 'isolateEnd');
    await counter[Symbol.asyncDispose]();
    await ended;
    expect(await pool.submitTask(tasks.isolate)).not.toBe(home);
  });
});

test('an isolate is kept until the work that it has submitted has ended', async () => {
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const pool = makePool({
    threads: 1,
    concurrency: 2,
    recycle: { tasks: 1 },
    expose: { release: () => held },
  });
  const first = await pool.submitTask(tasks.submitChild);
  expect(await pool.submitTask(tasks.isolate)).toBe(first);
  release();
  await pool.wait();
  await pool.submitTask(tasks.isolate);
  expect(await pool.submitTask(tasks.isolate)).not.toBe(first);
});

test('a reset can remove it', async () => {
  const pool = makePool({ threads: 1, recycle: { tasks: 1 } });
  await pool.submitTask(tasks.isolate);
  await pool.reset({ recycle: null });
  expect(await pool.submitTask(tasks.isolate)).toBe(await pool.submitTask(tasks.isolate));
});

test.each([
  [5, 'recycle to be an object'],
  [{ tasks: 0 }, 'recycle.tasks'],
  [{ tasks: 1.5 }, 'recycle.tasks'],
  [{ heapMb: 0 }, 'recycle.heapMb'],
  [{ heapMb: '9' }, 'recycle.heapMb'],
  [{ after: 1 }, 'tasks, heapMb'],
])('%j is refused', (recycle, message) => {
  expect(() => new ThreadPool({ recycle })).toThrow(error('INVALID_ARGUMENT', message));
});
