import { once } from 'node:events';
import { SHARE_ENV } from 'node:worker_threads';
import { loadTasks, ThreadPool } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as life from '../fixtures/life.js';
import { closure, isolate, kernel } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import {
  cells,
  error,
  forms,
  makeGate,
  makePool,
  needsThreads,
  range,
  steps,
  until,
} from '../support/tools.js';
import { blockUntil } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/life.js', import.meta.url));
const distinct = (list, key) => new Set(list.map((each) => each[key])).size;

test('isolates start only when isolated work arrives, one for each thread', async () => {
  const result = await inProcess(async ({ ThreadPool, kinds }) => {
    let started = 0;
    process.on('worker', () => started++);
    const pool = new ThreadPool(3);
    for (const { name, span } of [...kinds, kinds.at(-1)]) {
      await pool.submitSequence(0, 9, span());
      await new Promise(setImmediate);
      console.log(`${name} ${started}`);
    }
  });
  expect(result).toEqual(cleanExit('kernel 0\nclosure 0\nisolated task 3\nisolated task 3\n'));
});

describe('kernels and isolated tasks in one pool', () => {
  test('start by priority, and in order within a level', async () => {
    const pool = makePool(1);
    const submission = fc.record({
      kind: fc.constantFrom(kernel, isolate),
      form: fc.constantFrom(...Object.keys(forms)),
      priority: fc.integer({ min: -2, max: 2 }),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(submission, { maxLength: 30, size: 'max' }), async (list) => {
        const trail = cells(100);
        pool.pause();
        const wanted = list.map(({ kind, form, priority }, i) => {
          forms[form](pool, 0, 3, kind.note(trail, 10 * i), { priority });
          return { priority, steps: range(10 * i, 10 * i + (form.endsWith('Task') ? 1 : 3)) };
        });
        pool.unpause();
        await pool.wait();
        wanted.sort((a, b) => b.priority - a.priority);
        expect(steps(trail)).toEqual(wanted.flatMap((each) => each.steps));
      }),
    );
  });

  test('never run in more than threadCount slots together', async () => {
    const pool = makePool(3);
    const mix = fc.array(fc.constantFrom(kernel, isolate), { minLength: 7, maxLength: 7 });
    await fc.assert(
      fc.asyncProperty(mix, async (list) => {
        const gates = list.map(makeGate);
        for (const [i, { hold }] of list.entries()) pool.detachTask(hold(gates[i]));
        for (const [i, gate] of gates.entries()) {
          const started = Math.min(i + 3, 7);
          await Promise.all(gates.slice(0, started).map((each) => each.reachedBy(1)));
          expect([pool.tasksRunning, pool.tasksQueued]).toEqual([started - i, 7 - started]);
          gate.open();
          await until(() => pool.tasksTotal === 6 - i);
        }
      }),
      { numRuns: 20, endOnFailure: true },
    );
  });

  test.each(['cold', 'warm'])(
    "work through a %s pool's backlog while the main thread is busy",
    async (state) => {
      const pool = makePool(2);
      if (state === 'warm') await pool.submitTask(isolate.span());
      const seen = range(0, 500).map(() => cells(1));
      const futures = seen.map((own, i) =>
        pool.submitTask((i % 5 ? isolate : kernel).mark(own, 0)),
      );
      blockUntil(() => seen.every((own) => Atomics.load(own, 0) > 0));
      await Promise.all(futures);
      expect(seen.map(([count]) => count)).toEqual(Array(500).fill(1));
    },
  );
});

test.each([
  ['tasks', (pool, work) => Promise.all(range(0, 4).map(() => pool.submitTask(work)))],
  ['a sequence', (pool, work) => pool.submitSequence(0, 4, work)],
  ['blocks', (pool, work) => pool.submitBlocks(0, 100, work)],
])('the first burst on a cold pool spreads over all threads, as %s', async (_, burst) => {
  const places = await burst(makePool(4), tasks.blockAndTell.with(cells(1), 4));
  expect([distinct(places, 'index'), distinct(places, 'threadId')]).toEqual([4, 4]);
});

test('a million tasks at once all run, and the memory returns', async () => {
  const { code, stdout, stderr } = await inProcess(async ({ ThreadPool, isolate, cells }) => {
    const [pool, seen] = [new ThreadPool(2), cells(1)];
    const work = isolate.mark(seen, 0);
    const burst = async (count) => {
      pool.pause();
      for (let i = 0; i < count; i++) pool[i % 4 ? 'detachTask' : 'submitTask'](work);
      pool.unpause();
      await pool.wait();
      // V8 gives its pages back over several collections, and a recent one only as a last resort.
      const thorough = { type: 'major', execution: 'async', flavor: 'last-resort' };
      for (let i = 0; i < 5; i++) await globalThis.gc(thorough);
      return process.memoryUsage();
    };
    const [before, after] = [await burst(1000), await burst(1e6)];
    const outsideHeap = ({ rss, heapTotal }) => rss - heapTotal;
    const growth = [after.heapUsed - before.heapUsed, outsideHeap(after) - outsideHeap(before)];
    console.log(JSON.stringify([seen[0], ...growth]));
  });
  expect([code, stderr]).toEqual([0, '']);
  const [ran, inHeap, outsideHeap] = JSON.parse(stdout);
  expect(ran).toBe(1_001_000);
  expect(inHeap).toBeLessThan(4e6);
  expect(outsideHeap).toBeLessThan(128e6); // the queue took twice that, and the isolates' heaps count
});

describe.each([
  { ...isolate, meetAndTell: (...args) => tasks.meetAndTell.with(...args) },
  { ...closure, meetAndTell: (arrived, count) => () => life.meetAndTell(arrived, count) },
])('concurrency, for each $name', ({ hold, meetAndTell }) => {
  test('lets n overlap in a slot, where they share its index', async () => {
    const pool = makePool({ threads: 2, concurrency: 3 });
    const places = await pool.submitSequence(0, 6, meetAndTell(cells(1), 6));
    expect(places.map(({ index }) => index).sort()).toEqual([0, 0, 0, 1, 1, 1]);
  });

  test('lets no more overlap, and a reset changes it', async () => {
    const pool = makePool(2);
    for (const concurrency of [3, 1]) {
      await pool.reset({ concurrency });
      const gate = makeGate();
      const all = pool.submitSequence(0, 10, hold(gate));
      await gate.reachedBy(2 * concurrency);
      expect(await pool.waitFor(0)).toBe(false);
      expect([gate[0], pool.tasksRunning]).toEqual([2 * concurrency, 2 * concurrency]);
      gate.open();
      await all;
      // Each task that ends lets in one more, and no other.
      const gates = range(0, 10).map(makeGate);
      const each = Promise.all(gates.map((own) => pool.submitTask(hold(own))));
      const reached = () => gates.filter((own) => Atomics.load(own, 0) > 0);
      for (const ended of gates.keys()) {
        const started = Math.min(ended + 2 * concurrency, gates.length);
        await until(() => reached().length >= started);
        expect(reached()).toHaveLength(started);
        const held = reached().find((own) => own[1] === 0);
        held.open();
      }
      await each;
    }
  });
});

describe('isolated hooks', () => {
  test('run once in each isolate, around its tasks, and again after a reset', async () => {
    const [inits, cleanups] = [cells(4), cells(4)];
    const init = tasks.prepare.with(inits);
    const pool = makePool({ threads: 2, init, cleanup: tasks.tidy.with(cleanups) });
    expect(await pool.submitTask(tasks.readState)).toMatch(/^prepared [01]$/);
    await pool.ready;
    expect(`${inits} ${cleanups}`).toBe('1,1,0,0 0,0,0,0');
    await pool.reset(3);
    expect(`${inits} ${cleanups}`).toBe('2,2,1,0 1,1,0,0');
    await pool.close();
    expect(`${inits} ${cleanups}`).toBe('2,2,1,0 2,2,1,0');
  });

  test('hold back every kind of work until init has ended', async () => {
    const gate = makeGate();
    const pool = makePool({ threads: 1, init: isolate.hold(gate) });
    const futures = [kernel, closure, isolate].map(({ span }) => pool.submitTask(span()));
    await gate.reachedBy(1);
    expect(futures.map(({ state }) => state)).toEqual(Array(3).fill('queued'));
    gate.open();
    expect(await Promise.all(futures)).toEqual(Array(3).fill('0 1'));
  });

  test('run for an owner that blocks at once', () => {
    const pool = makePool({ threads: 1, init: tasks.prepare.with(cells(1)) });
    expect(pool.submitTask(tasks.readState).getSync()).toBe('prepared 0');
  });

  test('an init that fails rejects ready and the waiting tasks, until a reset', async () => {
    const pool = makePool({ threads: 2, init: tasks.fail.with('no init') });
    const waiting = [pool.ready, pool.submitTask(isolate.span()), pool.submitTask(kernel.span())];
    expect(await Promise.allSettled(waiting)).toEqual(
      Array(3).fill({ status: 'rejected', reason: new RangeError('no init') }),
    );
    await pool.reset({ init: null });
    expect(await pool.submitTask(isolate.span())).toBe('0 1');
  });

  test('a cleanup that fails rejects close, which still ends the isolates', async () => {
    const started = once(process, 'worker');
    const pool = makePool({ threads: 1, cleanup: tasks.fail.with('no cleanup') });
    await expect(pool.close()).rejects.toEqual(new RangeError('no cleanup'));
    expect((await started)[0].threadId).toBe(-1);
  });
});

describe('the options of a Worker', () => {
  test('reach each isolate, and a reset keeps those that it does not give', async () => {
    needsThreads("a Worker's resourceLimits");
    const given = {
      resourceLimits: { maxOldGenerationSizeMb: 77 },
      env: { ONLY: 'this' },
      execArgv: ['--no-deprecation'],
    };
    const pool = makePool({ threads: 1, ...given });
    expect(await pool.submitTask(tasks.surroundings)).toMatchObject(given);
    await pool.reset({ env: { OTHER: 'that' } });
    expect(await pool.submitTask(tasks.surroundings)).toEqual({
      resourceLimits: expect.objectContaining(given.resourceLimits),
      env: { OTHER: 'that' },
      execArgv: given.execArgv,
    });
  });

  test.each([
    ['a copy by default', undefined, undefined],
    ['shared with SHARE_ENV', SHARE_ENV, 'set'],
  ])('the environment is %s', async (_, env, seen) => {
    if (env) needsThreads('SHARE_ENV');
    onTestFinished(() => delete process.env.BOBBIN_TEST);
    await makePool({ threads: 1, env }).submitTask(tasks.setVariable.with('BOBBIN_TEST', 'set'));
    expect(process.env.BOBBIN_TEST).toBe(seen);
  });
});

test.each([
  [{ concurrency: 0 }, 'concurrency'],
  [{ concurrency: 1.5 }, 'concurrency'],
  [{ resourceLimits: 64 }, 'resourceLimits'],
  [{ resourceLimits: { maxHeap: 64 } }, 'maxHeap'],
  [{ resourceLimits: { stackSizeMb: -1 } }, 'stackSizeMb'],
  [{ resourceLimits: { maxOldGenerationSizeMb: '64' } }, 'maxOldGenerationSizeMb'],
  [{ env: 'A=1' }, 'env'],
  [{ env: null }, 'env'],
  [{ execArgv: '--no-deprecation' }, 'execArgv'],
  [{ execArgv: [1] }, 'execArgv'],
  [{ expose: 1 }, 'expose'],
])('%j is refused at the call', (options, named) => {
  expect(() => new ThreadPool(options)).toThrow(error('INVALID_ARGUMENT', named));
  expect(() => makePool(0).reset(options)).toThrow(error('INVALID_ARGUMENT', named));
});
