import { getEventListeners } from 'node:events';
import { performance } from 'node:perf_hooks';
import { describe, expect, test } from 'vitest';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, makeGate, makePool, range, steps } from '../support/tools.js';
import { spinUntil } from '../support/waits.js';

const snapshot = true;

describe.each(kinds)('a wait for a snapshot, given a $name', (kind) => {
  test('covers the running and queued tasks, and not later ones', async () => {
    const [pool, early, late] = [makePool(2), makeGate(), makeGate()];
    const running = pool.submitTask(kind.hold(early));
    const queued = pool.submitSequence(0, 50, kind.span());
    const waited = pool.wait({ snapshot });
    const later = pool.submitTask(kind.hold(late));
    await late.reachedBy(1);
    early.open();
    await waited;
    const states = [running, queued, later].map(({ state }) => state);
    expect(states).toEqual(['fulfilled', 'fulfilled', 'running']);
  });

  test('is kept apart from another, and ends when its tasks are cancelled', async () => {
    const [pool, order] = [makePool(1), []];
    const [first, second] = range(0, 2).map((i) => ({
      future: pool.submitTask(kind.span(), { delay: 1e6 }),
      waited: pool.wait({ snapshot }).then(() => order.push(i)),
    }));
    first.future.cancel();
    await first.waited;
    await pool.submitTask(kind.span());
    expect(order).toEqual([0]);
    second.future.cancel();
    await second.waited;
  });
});

test('a wait for a snapshot follows the rules of any wait', async () => {
  const pool = makePool(0);
  const futures = [kernel, closure].map(({ span }) => pool.submitTask(span()));
  await pool.wait({ snapshot });
  expect(futures.map(({ state }) => state)).toEqual(['fulfilled', 'fulfilled']);
  await expect(pool.submitTask(() => pool.wait({ snapshot }))).rejects.toEqual(error('DEADLOCK'));
  for (const options of [1, { snapshot: 1 }, { all: true }])
    expect(() => pool.wait(options)).toThrow(error('INVALID_ARGUMENT'));
  pool.pause();
  pool.detachTask(kernel.span());
  await pool.wait({ snapshot });
  expect(pool.tasksQueued).toBe(1);
});

describe('completions', () => {
  async function readAll(feed) {
    const seen = [];
    for await (const { future } of feed) seen.push([future, future.state]);
    return seen;
  }

  test.each(kinds)('gives each reader the future of a $name as it settles', async (kind) => {
    const pool = makePool({ threads: 1, paused: true });
    const readers = [pool.completions(), pool.completions()].map(readAll);
    const futures = [
      pool.submitBlocks(0, 4, kind.span(), { blocks: 2, priority: -1 }),
      pool.submitTask(kind.failFrom(0)),
      pool.submitTask(kind.span()),
    ];
    pool.detachTask(kind.span());
    futures[2].cancel();
    pool.unpause();
    await pool.close();
    for (const seen of await Promise.all(readers)) {
      expect(seen.map(([future, state]) => `${futures.indexOf(future)} ${state}`)).toEqual([
        '2 cancelled',
        '1 rejected',
        '0 fulfilled',
      ]);
    }
    expect(await readAll(pool.completions())).toEqual([]);
  });

  test('ends a read that is waiting when the reader leaves', async () => {
    const feed = makePool(1).completions();
    const results = await Promise.all([feed.next(), feed.return()]);
    expect(results.map(({ done }) => done)).toEqual([true, true]);
  });

  test.each([0, 1])('hides no failure from a reader that has left after %i', async (reads) => {
    const result = await inProcess(async ({ ThreadPool, kernel }, reads) => {
      process.on('unhandledRejection', ({ message }) => console.log(message.slice(-5)));
      const pool = new ThreadPool(1);
      const feed = pool.completions();
      for (let i = 0; i < reads; i++) {
        pool.submitTask(kernel.failFrom(0));
        await feed.next();
      }
      await feed.return();
      pool.submitSequence(1, 2, kernel.failFrom(1));
    }, reads);
    expect(result).toEqual(cleanExit('bad 1\n'));
  });
});

describe('runCallbacks', () => {
  test.each([0, 1, 3])('runs the pending closures by priority, on %i threads', (threads) => {
    const [pool, trail] = [makePool(threads), cells(6)];
    pool.detachSequence(1, 4, closure.note(trail, 0));
    const first = pool.submitTask(closure.note(trail, 0), { priority: 1 });
    pool.detachTask(closure.note(trail, 9), { delay: 1e6 });
    pool.runCallbacks();
    expect([steps(trail), first.state]).toEqual([[0, 1, 2, 3], 'fulfilled']);
  });

  test.each([
    { order: 'fifo', priority: 0, most: 1 },
    { order: 'fifo', priority: 1, most: 3 },
    { order: 'lifo', priority: 0, most: 3 },
  ])('ends though a closure renews itself: $order, $priority', ({ order, priority, most }) => {
    const pool = makePool({ threads: 1, order });
    let runs = 0;
    const renew = () => {
      if (++runs < 1000) pool.detachTask(renew, { priority });
    };
    pool.detachTask(closure.span());
    pool.detachTask(renew, { priority });
    pool.runCallbacks();
    expect(runs).toBe(most);
  });

  test('runs new closures too until its time has passed, and at least one', () => {
    const pool = makePool(1);
    let runs = 0;
    const renew = () => {
      runs++;
      pool.detachTask(renew);
    };
    pool.detachTask(renew);
    pool.runCallbacks(0);
    expect(runs).toBe(1);
    const began = performance.now();
    pool.runCallbacks(10);
    expect(performance.now() - began).toBeGreaterThanOrEqual(10);
    pool.purge();
  });

  test.each([kernel, isolate])('lets go of the signal of a $name that has ended', (kind) => {
    const [pool, { signal }] = [makePool(1), new AbortController()];
    pool.detachTask(kind.span(), { signal });
    spinUntil(() => {
      pool.runCallbacks();
      return getEventListeners(signal, 'abort').length === 0;
    });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('starts nothing while the pool is paused, and refuses a wrong time', () => {
    const [pool, seen] = [makePool({ threads: 1, paused: true }), cells(1)];
    pool.detachTask(closure.mark(seen, 0));
    pool.runCallbacks();
    pool.runCallbacks(1e6);
    expect(seen[0]).toBe(0);
    for (const ms of [NaN, '1'])
      expect(() => pool.runCallbacks(ms)).toThrow(error('INVALID_ARGUMENT'));
  });
});
