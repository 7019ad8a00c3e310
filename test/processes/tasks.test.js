// What is particular to tasks in processes. vitest.config.js also runs the isolates' tests there.
import { getEventListeners, once } from 'node:events';
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { MessageChannel, SHARE_ENV, Worker } from 'node:worker_threads';
import {
  Channel,
  callback,
  copy,
  Graph,
  isolated,
  Latch,
  loadTasks,
  move,
  Priority,
  shared,
  ThreadPool,
} from 'bobbin';
import { expect, onTestFinished, test } from 'vitest';
import { built, kernel } from '../support/kinds.js';
import { cleanExit, inProcess, makeFolder } from '../support/processes.js';
import { error, makePool, range, until } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/faults.js', import.meta.url));
const processPool = (options) => makePool({ threads: 1, runtime: 'process', ...options });

/** A pool whose tasks can say that they have `begun` and how they have `ended`. */
function watchedPool(options) {
  const seen = { begun: false, ended: [] };
  const expose = {
    begun: () => Object.assign(seen, { begun: true }).begun,
    ended: (how) => seen.ended.push(how),
  };
  return [processPool({ expose, killAfter: Infinity, ...options }), seen];
}

test('each slot has a process of its own, and a reset can change that', async () => {
  const pool = processPool({ threads: 2 });
  expect(new Set([process.pid, ...(await pool.broadcast(tasks.pid))]).size).toBe(3);
  await pool.reset({ runtime: 'thread' });
  expect(await pool.submitTask(tasks.pid)).toBe(process.pid);
  expect(() => new ThreadPool({ runtime: 'fork' })).toThrow(
    error('INVALID_ARGUMENT', "'thread' or 'process'"),
  );
});

test('processes, kernels and closures share one queue and its priorities', async () => {
  const order = [];
  const pool = processPool({ paused: true, expose: { note: (what) => order.push(what) } });
  for (const name of ['low', 'high', 'normal'])
    pool.detachTask(tasks.ask.with('note', name), { priority: Priority[name] });
  const others = [kernel.span(), () => 'closure'].map((work) => pool.submitTask(work));
  expect(pool.tasksQueued).toBe(5);
  pool.unpause();
  await pool.wait();
  expect([order, await Promise.all(others)]).toEqual([
    ['high', 'normal', 'low'],
    ['0 1', 'closure'],
  ]);
});

test('ranges, algorithms, graphs and generators work', async () => {
  const seen = [];
  const pool = processPool({ threads: 2, expose: { see: (i) => seen.push(i) } });
  await pool.submitLoop(0, 300, tasks.ask.with('see'));
  expect(seen.sort((a, b) => a - b)).toEqual(range(0, 300));
  const slice = isolated((bytes, begin, end) => [...bytes.subarray(begin, end)]);
  for (const bytes of [Uint8Array.of(1, 2, 3, 4), Uint8Array.of(5, 6, 7, 8)])
    expect((await pool.submitBlocks(0, 4, slice.with(copy(bytes)), { blocks: 4 })).flat()).toEqual([
      ...bytes,
    ]);
  expect(
    await pool.map(
      range(0, 500),
      isolated((n) => 2 * n),
    ),
  ).toEqual(range(0, 500).map((n) => 2 * n));
  const graph = new Graph();
  const last = graph.add(tasks.echo.with(graph.add(tasks.echo.with('warp'))));
  expect((await pool.run(graph)).get(last)).toBe('warp');
  const streamed = [];
  for await (const n of pool.stream(tasks.count.with(200))) streamed.push(n);
  expect(streamed).toEqual(range(0, 200));
  for await (const n of pool.stream(tasks.count.with(Infinity))) if (n === 3) break;
  await pool.wait();
});

test('a result is copied before the next task can change it', async () => {
  const pool = processPool({ concurrency: 4 });
  const results = await Promise.all(
    range(0, 64).map((i) => pool.submitTask(tasks.inScratch.with(i))),
  );
  expect(results.map(([value]) => value)).toEqual(range(0, 64));
});

test('moved bytes are copied, whatever their size', async () => {
  const bytes = new Uint8Array(5_000_000).fill(7);
  const back = await processPool().submitTask(tasks.echo.with(move(bytes)));
  expect(Buffer.alloc(5_000_000, 7).equals(back)).toBe(true);
});

test.each([
  ['a SharedArrayBuffer', () => shared(Int32Array, 1)],
  ['a Channel', () => new Channel()],
  ['a Latch', () => new Latch(1)],
  ['a port', () => move(new MessageChannel().port1)],
  ['a stream', () => move(new ReadableStream())],
])('%s is refused, with the reason', async (_, make) => {
  const pool = processPool();
  await expect(pool.submitTask(tasks.echo.with({ x: make() }))).rejects.toEqual(
    error(
      'INVALID_ARGUMENT',
      /arguments\[0\]\.x to be .*another process, since runtime: 'process' shares no memory/,
    ),
  );
});

test('so are shared memory in a result, and thisThread.pool', async () => {
  const pool = processPool();
  await expect(pool.submitTask(isolated(() => new SharedArrayBuffer(1)))).rejects.toEqual(
    error('INVALID_ARGUMENT', 'shares no memory'),
  );
  for (const property of ['pool', 'group'])
    await expect(pool.group().submitTask(tasks.read.with(property))).rejects.toEqual(
      error('INVALID_ARGUMENT', `thisThread.${property} .*shared memory`),
    );
  expect(() => pool.reset({ env: SHARE_ENV })).toThrow(
    error('INVALID_ARGUMENT', /env .*shares no memory/),
  );
});

test('a Worker cannot serve a pool of processes', async () => {
  const source = `const { parentPort, workerData: [entry, token] } = require('node:worker_threads');
    require(entry).ThreadPool.from(token).serve().catch(({ message }) => parentPort.postMessage(message));`;
  const entry = createRequire(import.meta.url).resolve('bobbin');
  const pool = processPool();
  const worker = new Worker(source, { eval: true, workerData: [entry, pool.share()] });
  onTestFinished(() => worker.terminate());
  expect(await once(worker, 'message')).toEqual([expect.stringMatching('cannot contain a crash')]);
  expect(await pool.submitTask(tasks.pid)).not.toBe(process.pid);
});

test('an addon that can be loaded only once in a process works in each slot', async () => {
  const pool = processPool({ threads: 2 });
  expect(await pool.broadcast(tasks.loadAddon.with(built('test-once.node')))).toEqual([1, 1]);
});

test('a program loads the code for processes and for recycling only where it is used', async () => {
  const features = (options) => makePool({ threads: 1, ...options }).submitTask(tasks.loaded);
  expect(await features()).toEqual([]);
  expect(await features({ recycle: { tasks: 9 } })).toEqual(['recycling.cjs']);
  expect(await features({ runtime: 'process' })).toEqual(['processes.cjs']);
});

test('a task has its index and context, and a process to change', async () => {
  const pool = processPool({ threads: 2, context: () => ({ user: 7 }), env: { ONLY: 'this' } });
  expect(await pool.submitTask(tasks.read.with('index'), { thread: 1 })).toBe(1);
  expect(await pool.submitTask(tasks.read.with('context'))).toEqual({ user: 7 });
  expect(await pool.submitTask(isolated(() => ({ ...process.env })))).toEqual({ ONLY: 'this' });
  const [folder, own] = [realpathSync(makeFolder()), process.cwd()];
  expect(await pool.submitTask(tasks.changeProcess.with(folder))).toEqual([folder, 0o077]);
  expect(process.cwd()).toBe(own);
});

test('synchronous code sees that it was cancelled', async () => {
  const [pool, seen] = watchedPool();
  const future = pool.submitTask(tasks.spinUntilCancelled);
  await until(() => seen.begun);
  future.cancel();
  await expect(future).rejects.toEqual(error('CANCELLED'));
  await until(() => seen.ended.length > 0);
  expect(seen.ended).toEqual(['ERR_BOBBIN_CANCELLED']);
});

test("a task's own signal aborts, and one in its arguments follows its source", async () => {
  const [pool, seen] = watchedPool();
  await expect(pool.submitTask(tasks.awaitAbort, { timeout: 1 })).rejects.toEqual(error('TIMEOUT'));
  await until(() => seen.ended.length > 0);
  seen.begun = false;
  const stop = new AbortController();
  const following = pool.submitTask(tasks.awaitAbort.with(stop.signal));
  await until(() => seen.begun);
  stop.abort('later');
  await following;
  await pool.submitTask(tasks.awaitAbort.with(AbortSignal.abort('before')));
  expect(seen.ended).toEqual([error('TIMEOUT'), 'later', 'before']);
  expect(getEventListeners(stop.signal, 'abort')).toEqual([]);
});

test('callbacks arrive in order and before the result, and are closed after it', async () => {
  const pool = processPool();
  const seen = [];
  const report = isolated(({ progress, double }, same) => {
    for (let i = 0; i < 100; i++) progress(i);
    globalThis.late = progress;
    return double(same.length);
  });
  const twice = [{}];
  const args = [
    { progress: callback((i) => seen.push(i)), twice, double: callback(async (n) => 2 * n) },
    twice,
  ];
  expect(await pool.submitTask(report.with(...args))).toBe(2);
  expect(seen).toEqual(range(0, 100));
  await expect(pool.submitTask(isolated(() => globalThis.late()))).rejects.toEqual(error('CLOSED'));
});

test("a callback's error fails the task, unless the task handles it", async () => {
  const pool = processPool();
  const failing = callback(() => JSON.parse('{'));
  await expect(pool.submitTask(isolated((f) => void f()).with(failing))).rejects.toThrow(
    SyntaxError,
  );
  expect(await pool.submitTask(isolated((f) => f().catch(({ name }) => name)).with(failing))).toBe(
    'SyntaxError',
  );
});

test('a blocked owner is told if a task awaits it, and only then', () => {
  const pool = processPool({ expose: { noop() {} } });
  expect(pool.submitTask(tasks.askAndGo.with('noop')).getSync()).toBe(undefined);
  expect(() => pool.submitTask(tasks.ask.with('noop')).getSync()).toThrow(error('DEADLOCK'));
});

test('an actor lives in its process, and is lost with it', async () => {
  const pool = processPool();
  const counter = pool.actor(tasks.Counter);
  expect([await counter.add(2), await counter.add(3)]).toEqual([2, 5]);
  await expect(counter.fault('segfault')).rejects.toMatchObject({ signal: 'SIGSEGV' });
  await expect(counter.add(1)).rejects.toEqual(error('THREAD_LOST'));
  expect(await pool.actor(tasks.Counter).add(1)).toBe(1);
});

test('what native code prints arrives, and an idle pool lets the program end', async () => {
  const result = await inProcess(async ({ ThreadPool, loadTasks }) => {
    const pool = new ThreadPool({ threads: 1, runtime: 'process' });
    await pool.submitTask(loadTasks('test/fixtures/faults.js').printNatively.with('from C'));
    await pool.submitTask(loadTasks('test/fixtures/faults.js').pid);
  });
  expect(result).toEqual(cleanExit('from C\n'));
});

test('a process that computes is not taken for a stalled one', async () => {
  const result = await inProcess(async ({ ThreadPool, isolated }) => {
    const pool = new ThreadPool({ threads: 1, runtime: 'process', stallWarning: 1 });
    const compute = isolated(() => {
      for (const end = Date.now() + 300; Date.now() < end; );
    });
    await pool.submitSequence(0, 2, compute);
  });
  expect(result).toEqual(cleanExit());
});
