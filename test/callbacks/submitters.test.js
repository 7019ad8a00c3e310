// Callbacks and signals of submitters other than the pool's owner.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { callback, loadTasks } from 'bobbin';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { script } from '../support/processes.js';
import { cells, error, makePool, needsThreads, range, until } from '../support/tools.js';
import { blockUntil, withDeadline } from '../support/waits.js';

const TASKS = new URL('../fixtures/callbacks.js', import.meta.url);
const tasks = loadTasks(TASKS);

describe.each([
  ['its own isolate', 1, { thread: 0 }],
  ['another isolate', 2, { thread: 1 }],
])('a task whose child runs in %s', (_, threads, child) => {
  const run = (work) => makePool(threads).submitTask(work, { thread: 0 });
  beforeEach(() => needsThreads('thisThread.pool'));

  test.each(['awaits', 'blocks on'])(
    'runs callbacks as itself while it %s the child',
    async (how) => {
      expect(await run(tasks.listenToChild.with(child, how !== 'awaits'))).toEqual([
        [0, 'parent', true],
        [1, 'parent', true],
      ]);
    },
  );

  test('takes more calls than may be in transit', async () => {
    expect(await run(tasks.countInChild.with(3000, child))).toBe(3000);
  });

  test('may await work of the pool in a callback', async () => {
    expect(await run(tasks.submitInCallback.with(child))).toBe(2);
  });

  test('is told of a deadlock if it blocks while the child awaits an async callback', async () => {
    await expect(run(tasks.blockOnAsyncCallback.with(child))).rejects.toEqual(error('DEADLOCK'));
  });

  test('can pass its callback on', async () => {
    const seen = [];
    await run(
      tasks.passOn.with(
        callback((i) => seen.push(i)),
        child,
      ),
    );
    expect(seen).toEqual(range(0, 52));
  });
});

test("a child's calls do not overtake its parent's, whichever port the owner reads first", async () => {
  needsThreads('thisThread.pool');
  const pool = makePool(2);
  await pool.broadcast(tasks.ask.with(callback(() => {})));
  const seen = [];
  const work = tasks.passOn.with(
    callback((i) => seen.push(i)),
    { thread: 0 },
  );
  const future = pool.submitTask(work, { thread: 1 });
  blockUntil(() => pool.tasksRunning === 2);
  await future;
  expect(seen).toEqual(range(0, 52));
});

test('a callback can be passed on to another pool', async () => {
  const work = tasks.askThroughOtherPool.with(callback((n) => n + 1));
  expect(await makePool(1).submitTask(work)).toBe(21);
});

describe("a user's Worker", () => {
  /** Runs `main` with the package, the pool, the tasks and `data`, and posts what it returns. */
  async function start(pool, main, data) {
    const go = cells(1);
    const source = `async (bobbin, file) => {
      const { parentPort, workerData: { token, data, go } } = bobbin.require('node:worker_threads');
      parentPort.postMessage('loaded');
      bobbin.blockUntil(() => Atomics.load(go, 0) === 1);
      const pool = bobbin.ThreadPool.from(token);
      parentPort.postMessage(await (${main})(bobbin, pool, bobbin.loadTasks(file), data));
    }`;
    const url = new URL(`data:text/javascript,${encodeURIComponent(script(source, TASKS.href))}`);
    const worker = new Worker(url, { workerData: { token: pool.share(), data, go } });
    onTestFinished(() => worker.terminate());
    await answerOf(worker);
    Atomics.store(go, 0, 1); // it joins only now, so the caller can keep its port waiting
    return worker;
  }
  const answerOf = async (worker) =>
    (await withDeadline(once(worker, 'message'), { what: "the Worker's answer" }))[0];

  test('gets calls, awaiting or blocked, and aborts signals', async () => {
    const main = async ({ callback }, pool, tasks) => {
      const seen = [];
      const note = callback((i) => seen.push(i));
      await pool.submitTask(tasks.count.with(note, 3));
      const length = pool.submitTask(tasks.ask.with(note, 3)).getSync();
      const controller = new AbortController();
      const abort = callback(() => controller.abort('enough'));
      const why = await pool.submitTask(tasks.pollAborted.with(controller.signal, abort));
      return [seen, length, why];
    };
    expect(await answerOf(await start(makePool(1), main))).toEqual([[0, 1, 2, 3], 4, 'enough']);
  });

  test('gets calls that were made before the owner had its port', async () => {
    const pool = makePool(1);
    await pool.submitTask(tasks.echo);
    const submitted = cells(1);
    const main = async ({ callback }, pool, tasks, submitted) => {
      const seen = [];
      const note = callback((i) => seen.push(i));
      const future = pool.submitTask(tasks.count.with(note, 3));
      Atomics.store(submitted, 0, 1);
      await future;
      return seen;
    };
    const worker = await start(pool, main, submitted);
    blockUntil(() => Atomics.load(submitted, 0) === 1);
    expect(() => pool.waitSync()).toThrow(error('DEADLOCK', 'has just joined'));
    expect(await answerOf(worker)).toEqual([0, 1, 2]);
  });

  test('that ends leaves its open and later calls rejected', async () => {
    const pool = makePool(1);
    const closed = cells(1);
    const main = ({ callback }, pool, tasks, closed) =>
      pool.submitTask(
        tasks.askAndRecord.with(
          callback(() => process.exit()),
          closed,
        ),
      );
    await start(pool, main, closed);
    await until(() => Atomics.load(closed, 0) === 2);
    expect(await pool.submitTask(tasks.echo.with(1))).toBe(1);
  });
});
