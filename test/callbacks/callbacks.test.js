import { AsyncLocalStorage } from 'node:async_hooks';
import { Channel, callback, Graph, isolated, loadTasks, move } from 'bobbin';
import { describe, expect, test } from 'vitest';
import * as functions from '../fixtures/callbacks.js';
import { inProcess } from '../support/processes.js';
import { setUp } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { inProcesses } from '../support/runtime.js';
import { cells, collectUntil, error, makePool, needsThreads, range } from '../support/tools.js';
import { blockUntil } from '../support/waits.js';

const TASKS = new URL('../fixtures/callbacks.js', import.meta.url);
const tasks = loadTasks(TASKS);

function recorder() {
  const seen = [];
  return [seen, callback((value) => seen.push(value))];
}

const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const raise = (thrown) => {
  throw thrown;
};

describe('a callback', () => {
  test('is given values, and gives back its result', async () => {
    const pool = makePool(1);
    for (const values of [[], [1, 'a', 2n, null, undefined, -0], [Buffer.from('b'), new Map()]]) {
      for (const fn of [(...args) => args, async (...args) => args])
        expect(await pool.submitTask(tasks.ask.with(callback(fn), ...values))).toStrictEqual(
          values,
        );
    }
  });

  test('takes and gives moved memory', async () => {
    needsThreads('memory that is moved, and not copied');
    let given;
    const fn = callback((bytes) => {
      given = bytes;
      return move(bytes);
    });
    expect(await makePool(1).submitTask(tasks.askWithMoved.with(fn))).toEqual([
      Uint8Array.of(1, 2),
      0,
    ]);
    expect(given.length).toBe(0);
  });

  test('may be at any depth, and is one function wherever it recurs', async () => {
    const fn = callback((n) => n + 1);
    const work = tasks.askAtDepth.with({ list: [new Map([['fn', fn]])] }, fn);
    expect(await makePool(1).submitTask(work)).toBe(2);
  });

  test('runs in the async context of each submission', async () => {
    const pool = makePool(1);
    const storage = new AsyncLocalStorage();
    const work = tasks.ask.with(storage.run('marker', () => callback(() => storage.getStore())));
    const futures = ['a', 'b'].map((name) => storage.run(name, () => pool.submitTask(work)));
    expect(await Promise.all(futures)).toEqual(['a', 'b']);
  });

  test('is an ordinary function for a closure', async () => {
    const pool = makePool(1);
    const twice = callback((n) => 2 * n);
    expect(await pool.submitTask(() => functions.askAndCatch(twice, 2))).toEqual({ value: 4 });
    await expect(pool.submitTask(() => functions.tell(callback(raise), 'no'))).rejects.toBe('no');
    expect(callback(twice)).toBe(twice);
  });

  test('is loaded only by a thread that meets one', async () => {
    needsThreads('a task that runs where its callback arrives');
    const pool = makePool(1);
    expect(await pool.submitTask(tasks.hasLoadedFeature)).toBe(false);
    expect(await pool.submitTask(tasks.hasLoadedFeature.with(callback(() => {})))).toBe(true);
  });

  test('reaches a task whose isolate has not imported the package', async () => {
    const work = isolated((fn) => fn(1)).with(callback((n) => n + 1));
    expect(await makePool(1).submitTask(work)).toBe(2);
  });
});

describe('calls that are not awaited arrive in order, before the future settles', () => {
  test('across the callbacks of a task', async () => {
    const seen = [];
    const note = () => callback((i) => seen.push(future.done ? 'late' : i));
    const future = makePool(1).submitTask(tasks.alternate.with(note(), note(), 3000));
    await future;
    expect(seen).toEqual(range(0, 3000));
  });

  test('when the submitter has been busy, which a task waits for only so long', async () => {
    const pool = makePool(1);
    const seen = [];
    const done = cells(1);
    const note = callback((i) => seen.push(future.done ? 'late' : i));
    const future = pool.submitTask(tasks.count.with(note, 2000, done));
    blockUntil(() => Atomics.load(done, 0) === 1);
    expect(future.done).toBe(false);
    await future;
    expect(seen).toEqual(range(0, 2000));
  });

  test.each([
    ['throws', 'countAndThrow', 'after the calls'],
    ['loses its isolate', 'countAndExit', 'lost'],
  ])('when the task %s', async (_, name, message) => {
    const [seen, note] = recorder();
    const future = makePool(1).submitTask(tasks[name].with(note, 200));
    expect(await future.catch((thrown) => [thrown.message, [...seen]])).toEqual([
      expect.stringContaining(message),
      range(0, 200),
    ]);
  });

  test('when the task is cancelled', async () => {
    const seen = [];
    const note = callback((step) => seen.push(step) && future.cancel());
    const future = makePool(1).submitTask(tasks.countUntilCancelled.with(note));
    await expect(future).rejects.toEqual(error('CANCELLED'));
    expect(seen).toEqual(['started', 'stopping']);
  });

  test('without waiting for an async callback to end', async () => {
    const never = callback(() => new Promise(() => {}));
    expect(await makePool(1).submitTask(tasks.tell.with(never))).toBe('told');
  });

  const six = range(0, 6);
  const each = (note) => six.map((i) => tasks.tell.with(note, i));
  test.each([
    ['a loop', (pool, note) => pool.submitLoop(0, 500, tasks.tell.with(note)), range(0, 500)],
    [
      'blocks',
      (pool, note) => pool.submitBlocks(0, 6, tasks.tell.with(note), { blocks: 3 }),
      [0, 2, 4],
    ],
    ['a sequence', (pool, note) => pool.submitSequence(0, 6, tasks.tell.with(note)), six],
    ['map', (pool, note) => pool.map(six, tasks.tell.with(note)), six],
    ['forEach', (pool, note) => pool.forEach(six, tasks.tell.with(note)), six],
    ['submitAll', (pool, note) => pool.submitAll(each(note)), six],
    ['a broadcast', (pool, note) => pool.broadcast(tasks.tell.with(note, 1)), [1, 1]],
    [
      'detached tasks',
      (pool, note) => {
        pool.detachAll(each(note));
        return pool.wait();
      },
      six,
    ],
    [
      'a stream',
      async (pool, note) => {
        for await (const _ of pool.stream(tasks.generate.with(note)));
      },
      [0, 1, 2],
    ],
    [
      'a graph',
      (pool, note) => {
        const graph = new Graph();
        graph.add(tasks.tell.with(note, graph.add(tasks.echo.with(7))));
        return pool.run(graph);
      },
      [7],
    ],
  ])('in %s', async (_, submit, expected) => {
    const [seen, note] = recorder();
    await submit(makePool({ threads: 2, concurrency: 2 }), note);
    expect(sorted(seen)).toEqual(expected);
  });

  test('in each run of a repeating task', async () => {
    let runs = 0;
    await makePool(1).submitTask(tasks.ask.with(callback(() => ++runs < 3)), { every: 1 });
    expect(runs).toBe(3);
  });

  test('and a flood of them fits in a small heap', async () => {
    const pool = makePool({ threads: 1, resourceLimits: { maxOldGenerationSizeMb: 16 } });
    let inOrder = 0;
    const note = callback((i) => {
      if (i === inOrder) inOrder++;
    });
    await pool.submitTask(tasks.count.with(note, 60_000));
    expect(inOrder).toBe(60_000);
  });
});

describe('a failure', () => {
  const coded = Object.assign(new TypeError('no'), { code: 'E_NO' });

  test('rejects the call', async () => {
    const pool = makePool(1);
    for (const fn of [() => raise(coded), async () => raise(coded)])
      expect(await pool.submitTask(tasks.askAndCatch.with(callback(fn)))).toStrictEqual({
        error: coded,
      });
    const first = callback((which) => which === 'first' && raise('text'));
    expect(await pool.submitTask(tasks.awaitLater.with(first))).toEqual({ error: 'text' });
  });

  test('that is thrown and not awaited fails the task, and spares its isolate', async () => {
    const pool = makePool(1);
    const before = await pool.submitTask(tasks.thread);
    const failing = callback((i) => raise(i === 0 ? coded : 'a later one'));
    await expect(pool.submitTask(tasks.count.with(failing, 100))).rejects.toStrictEqual(coded);
    expect(await pool.submitTask(tasks.thread)).toBe(before);
  });

  test('of an async callback that is not awaited is a warning', async () => {
    const main = async ({ callback, loadTasks, ThreadPool }, file) => {
      const tasks = loadTasks(file);
      const pool = new ThreadPool(1);
      const before = await pool.submitTask(tasks.thread);
      const failing = callback(() => Promise.reject(new Error('too late')));
      console.log(await pool.submitTask(tasks.tell.with(failing)));
      await pool.submitTask(tasks.ask.with(callback(() => {})));
      console.log(before === (await pool.submitTask(tasks.thread)));
      await pool.close();
    };
    expect(await inProcess(main, TASKS.href)).toEqual({
      code: 0,
      stdout: 'told\ntrue\n',
      stderr: expect.stringMatching(/BOBBIN_CALLBACK.*too late/s),
    });
  });

  test('to send arguments or a result names the value', async () => {
    const pool = makePool(1);
    const fn = callback(() => ({ method() {} }));
    expect(await pool.submitTask(tasks.askWithFunction.with(fn))).toEqual({
      error: error('INVALID_ARGUMENT', /callback's arguments\[0\]/),
    });
    expect(await pool.submitTask(tasks.askAndCatch.with(fn))).toEqual({
      error: error('INVALID_ARGUMENT', /callback's result\.method/),
    });
    expect(await pool.submitTask(tasks.tell.with(fn))).toBe('told');
  });
});

describe('once its task has settled, a callback', () => {
  test.each([
    ['a task', (pool, work) => pool.submitTask(work)],
    ['a range', (pool, work) => pool.submitSequence(0, 2, work)],
  ])('of %s rejects calls, with no unhandled rejection', async (_, submit) => {
    const pool = makePool(1);
    const [seen, note] = recorder();
    await submit(pool, tasks.keep.with(note));
    expect(await pool.submitTask(tasks.tellKept)).toBe('told');
    expect(await pool.submitTask(tasks.askKept)).toEqual({ error: error('CLOSED', 'callback') });
    expect(seen).toEqual([]);
  });

  test.each([
    ['has returned', (pool, fn) => pool.submitTask(tasks.ask.with(fn))],
    ['has kept it', (pool, fn) => pool.submitTask(tasks.keep.with(fn))],
    ['has lost its isolate', (pool, fn) => pool.submitTask(tasks.countAndExit.with(fn, 1))],
    [
      'was cancelled in the queue',
      (pool, fn) => {
        const future = pool.submitTask(tasks.ask.with(fn), { delay: 1e6 });
        future.cancel();
        return future;
      },
    ],
  ])('can be collected if the task %s', async (_, submit) => {
    const pool = makePool(1);
    const start = () => {
      const fn = () => {};
      return [new WeakRef(fn), submit(pool, callback(fn))];
    };
    const [weak, future] = start();
    await future.catch((thrown) => thrown.stack); // until it is read, a stack holds its functions
    await collectUntil(() => weak.deref() === undefined);
    expect(future.done).toBe(true);
  });
});

describe('a callback that uses a full pool', () => {
  test("gets its task's slot for what it awaits", async () => {
    const pool = makePool(1);
    const child = () => pool.submitTask(tasks.echo.with(1));
    expect(await pool.submitTask(tasks.ask.with(callback(child)))).toBe(1);
    expect(await pool.submitTask(tasks.ask.with(callback(async () => 1 + (await child()))))).toBe(
      2,
    );
    if (!inProcesses)
      expect(await pool.submitTask(tasks.askThroughChild.with(callback(child)))).toBe(1);
  });

  test('may block on it if the task does not await the calls', async () => {
    const pool = makePool(1);
    const seen = [];
    const fn = callback((i) => seen.push(pool.submitTask(tasks.echo.with(i)).getSync()));
    await pool.submitTask(tasks.count.with(fn, 300));
    expect(seen).toEqual(range(0, 300));
  });

  test('is told of a deadlock if it blocks while the task awaits it', async () => {
    const pool = makePool(1);
    const fn = callback(() => pool.submitTask(tasks.echo).getSync());
    await expect(pool.submitTask(tasks.ask.with(fn))).rejects.toEqual(error('DEADLOCK'));
  });
});

describe('a submitter that is blocked', () => {
  test('runs callbacks', () => {
    const pool = makePool(1);
    const [seen, note] = recorder();
    pool.submitTask(tasks.count.with(note, 2000)).getSync();
    expect(seen).toEqual(range(0, 2000));
    expect(
      pool
        .submitTask(
          tasks.ask.with(
            callback((n) => n + 1),
            1,
          ),
        )
        .getSync(),
    ).toBe(2);
    expect(pool.submitTask(tasks.tell.with(callback(async () => {}))).getSync()).toBe('told');
    pool.detachTask(tasks.ask.with(note, 'last'));
    pool.waitSync();
    expect(seen.at(-1)).toBe('last');
  });

  test('is told of a deadlock if the task awaits an async one', async () => {
    const pool = makePool(1);
    for (const task of inProcesses ? [tasks.ask] : [tasks.ask, tasks.askThroughChild]) {
      const future = pool.submitTask(task.with(callback(async () => 'later')));
      expect(() => future.getSync()).toThrow(error('DEADLOCK', 'async callback'));
      expect(await future).toBe('later');
    }
  });
});

describe('what is refused:', () => {
  const fn = callback(() => {});
  const misplaced = (name) =>
    error('INVALID_ARGUMENT', `${name}.*callback\\(\\), which only the arguments`);

  test('a bare function, with a pointer to callback', async () => {
    const bare = () => {};
    callback(bare);
    await expect(makePool(1).submitTask(tasks.echo.with({ bare }))).rejects.toEqual(
      error('INVALID_ARGUMENT', /arguments\[0\]\.bare .* wrapped in callback\(\)/),
    );
  });

  test('callback() of anything else', () => {
    expect(() => callback({})).toThrow(error('INVALID_ARGUMENT', /fn to be a function/));
  });

  test("a callback in a result, in init's arguments or in a channel", async () => {
    await expect(makePool(1).submitTask(tasks.echo.with(fn))).rejects.toEqual(misplaced('result'));
    expect(() => makePool({ init: tasks.echo.with(fn) })).toThrow(misplaced('init'));
    expect(() => new Channel().tryPush(fn)).toThrow(misplaced('value'));
  });

  test.skipIf(!hasRedis)('a callback in a job in Redis', async () => {
    const { remote } = await setUp({ echo: tasks.echo });
    expect(() => remote.submitTask(tasks.echo.with(fn))).toThrow(misplaced('another machine'));
  });
});
