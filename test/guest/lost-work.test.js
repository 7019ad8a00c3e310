import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { loadTasks } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { isolate, kernel } from '../support/kinds.js';
import { cleanExit, inProcess, makeFolder, root } from '../support/processes.js';
import { cells, error, makeGate, makePool, until } from '../support/tools.js';
import { blockUntil } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/guest.js', import.meta.url));
const life = loadTasks(new URL('../fixtures/life.js', import.meta.url));

describe('a task that leaves a rejection unhandled harms no other', () => {
  test.each([
    ['a task', 'leaveRejection', (pool, work) => pool.submitTask(work)],
    ['an async task', 'leaveRejectionLater', (pool, work) => pool.submitTask(work)],
    ['a short range', 'leaveRejection', (pool, work) => pool.submitSequence(0, 1, work)],
    ['a long range', 'leaveRejection', (pool, work) => pool.submitSequence(-9, 1, work)],
  ])('when it is %s, and the report names it', async (_, name, submit) => {
    // After a run of tasks, the isolate no longer goes back to its event loop between them.
    for (const before of [0, 100]) {
      const pool = makePool(1);
      await pool.submitTask(tasks.innocent);
      const warning = once(process, 'warning');
      pool.pause();
      for (let i = 0; i < before; i++) pool.detachTask(life.whoAmI);
      const futures = [submit(pool, tasks[name]), pool.submitTask(tasks.innocent)];
      pool.unpause();
      expect((await Promise.all(futures)).flat().slice(-2)).toEqual([
        expect.any(Number),
        'unharmed',
      ]);
      expect(await warning).toEqual([error('THREAD_LOST', `${name} as its last task: stray`)]);
    }
  });
});

test("an isolate goes on if the next task handles a range's stray error", async () => {
  const pool = makePool(1);
  await pool.submitTask(tasks.innocent);
  pool.pause();
  const futures = [
    pool.submitSequence(-9, 1, tasks.leaveRejection),
    pool.submitTask(tasks.handleUncaught),
  ];
  pool.unpause();
  const [[threadId]] = await Promise.all(futures);
  expect(await pool.submitTask(life.whoAmI)).toEqual({ index: 0, threadId });
});

test('an error after a range ends the isolate at once if an earlier task is still running', async () => {
  const pool = makePool({ threads: 1, concurrency: 3 });
  await pool.submitTask(tasks.innocent);
  pool.pause();
  const running = pool.submitTask(tasks.hang);
  const others = [
    pool.submitSequence(-9, 1, tasks.throwAfterwards),
    pool.submitTask(tasks.innocent),
  ];
  const settled = Promise.allSettled(others);
  pool.unpause();
  await expect(running).rejects.toEqual(error('THREAD_LOST', 'stray'));
  await settled;
});

test('a task may block on a child that was taken right after a range', async () => {
  const pool = makePool({ threads: 1, concurrency: 2 });
  for (let ticks = 0; ticks < 8; ticks++)
    expect(await pool.submitTask(tasks.blockAfterRange.with(ticks))).toBe(1);
});

test('a broadcast fails one part, and does not throw, if a thread leaves during the call', async () => {
  const leave = cells(1);
  // This is called between counting the threads and submitting to each.
  const context = () => {
    Atomics.store(leave, 0, 1);
    blockUntil(() => pool.threadCount === 1);
  };
  const pool = makePool({ threads: 1, context });
  const source = `const [token, leave] = require('node:worker_threads').workerData;
    require(${JSON.stringify(join(root, 'dist/index.cjs'))}).ThreadPool.from(token).serve();
    setInterval(() => Atomics.load(leave, 0) && process.exit());`;
  new Worker(source, { eval: true, workerData: [pool.share(), leave] });
  await until(() => pool.threadCount === 2);
  const parts = pool.broadcast(kernel.span());
  expect(await Promise.allSettled([...parts])).toEqual([
    { status: 'fulfilled', value: '0 1' },
    { status: 'rejected', reason: error('THREAD_LOST') },
  ]);
});

test("a task's result does not wait for the callbacks that it has left behind", async () => {
  const [pool, arrived] = [makePool(1), cells(1)];
  expect(await pool.submitTask(tasks.blockAfterwards.with(arrived))).toBe('sent');
  Atomics.store(arrived, 0, 1);
  Atomics.notify(arrived, 0);
});

describe('the time that a module takes to load', () => {
  /** Its load ends once a task with twice the timeout, which starts after the load, has timed out. */
  const slowModule = () =>
    loadTasks(
      join(
        makeFolder({
          'slow.mjs': `import { thisThread } from ${JSON.stringify(import.meta.resolve('bobbin'))};
            await thisThread.owner.outlastTimeout();
            export const quick = () => 'done';
            export const endless = () => new Promise(() => {});`,
        }),
        'slow.mjs',
      ),
    );
  const outlastTimeout = () =>
    makePool({ threads: 1, killAfter: 0 })
      .submitTask(() => new Promise(() => {}), { timeout: 2000 })
      .catch(() => {});
  const options = { threads: 2, killAfter: 0, expose: { outlastTimeout } };

  test("is not counted in a task's timeout, nor in a range's", async () => {
    const { quick } = slowModule();
    const [task, range] = [makePool(options), makePool(options)];
    expect(
      await Promise.all([
        task.submitTask(quick, { timeout: 1000 }),
        range.submitSequence(0, 2, quick, { timeout: 1000 }),
      ]),
    ).toEqual(['done', ['done', 'done']]);
  });

  test('has a limit of its own, so a load that never ends still fails the task', async () => {
    const { never } = loadTasks('data:text/javascript,await new Promise(() => {})');
    const future = makePool(options).submitTask(never, { timeout: 100 });
    await expect(future).rejects.toEqual(error('TIMEOUT'));
  });

  test('leaves the timeout in force afterwards', async () => {
    const future = makePool(options).submitTask(slowModule().endless, { timeout: 100 });
    await expect(future).rejects.toEqual(error('TIMEOUT'));
  });
});

describe("a task module's exit listener runs", () => {
  test('when the pool closes, and what it prints arrives', async () => {
    const file = join(makeFolder(), 'log');
    const result = await inProcess(async ({ ThreadPool, loadTasks }, file) => {
      const pool = new ThreadPool(2);
      await pool.broadcast(loadTasks('test/fixtures/guest.js').logAtExit.with(file));
      await pool.close();
      console.log('closed');
    }, file);
    expect(result).toEqual(cleanExit('flushed\nflushed\nclosed\n'));
    expect(readFileSync(file, 'utf8').split('\n').sort()).toEqual(['', '0', '1']);
  });

  test('when it shrinks, or is reset', async () => {
    const [pool, file] = [makePool(2), join(makeFolder(), 'log')];
    await pool.broadcast(tasks.logAtExit.with(file));
    pool.resize(1);
    expect(await once(pool, 'isolateEnd')).toEqual([{ index: 1, cause: undefined }]);
    expect(readFileSync(file, 'utf8')).toBe('1\n');
    await pool.reset();
    expect(readFileSync(file, 'utf8')).toBe('1\n0\n');
  });
});

test('an isolate that is stuck outside any task does not hold up a close for ever', async () => {
  const [pool, fuse, gate] = [makePool(1), makeGate(), makeGate()];
  await pool.submitTask(life.blockIdle.with(fuse, gate));
  fuse.open();
  await gate.reachedBy(1);
  await pool.close();
  expect(pool.threadCount).toBe(0);
});

test("what a task posts to parentPort is the pool's 'message' event, before its result", async () => {
  const [pool, seen] = [makePool(1), []];
  pool.on('message', (message) => seen.push(message));
  for (const value of ['first', 'second']) seen.push(await pool.submitTask(tasks.post.with(value)));
  const moved = new ArrayBuffer(4);
  expect(seen).toEqual([{ value: 'first', moved }, 0, { value: 'second', moved }, 0]);
});

test("the pool's events tell of each isolate's start and end, with the cause", async () => {
  const [pool, seen] = [makePool(1), []];
  for (const event of ['isolateStart', 'isolateEnd'])
    pool.on(event, ({ index, cause }) => seen.push([event, index, cause?.message]));
  await pool.broadcast(isolate.span());
  await pool.submitTask(life.die.with('a throw from a timer')).catch(() => {});
  await until(() => seen.length === 3);
  await pool.close();
  expect(seen).toEqual([
    ['isolateStart', 0, undefined],
    ['isolateEnd', 0, 'stray'],
    ['isolateStart', 0, 'stray'],
    ['isolateEnd', 0, undefined],
  ]);
});
