import { MultiFuture } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { cells, error, makeGate, makePool, steps, THREAD_COUNTS, until } from '../support/tools.js';

describe.each(kinds)('$name', ({ span, mark, failFrom, runsOn }) => {
  test.each(runsOn([0, 1, 2, 7]))('getSync gives the value or throws, on %i threads', (threads) => {
    const pool = makePool(threads);
    expect(pool.submitTask(span()).getSync()).toBe('0 1');
    expect(pool.submitSequence(0, 2, span()).getSync()).toEqual(['0 1', '1 2']);
    expect([...pool.submitSequence(0, 9, span())][4].getSync()).toBe('4 5');
    expect(MultiFuture.from([pool.submitTask(span())]).getSync()).toEqual(['0 1']);
    expect(() => pool.submitSequence(0, 5, failFrom(2)).getSync()).toThrow('bad 2');
  });

  test.each(runsOn([0, 1, 2, 7]))(
    'waitSync returns once the queue of %i threads is done',
    (threads) => {
      const pool = makePool(threads);
      const seen = cells(500);
      pool.detachSequence(0, 500, mark(seen, 0));
      expect(pool.waitSync()).toBe(true);
      expect([...seen]).toEqual(Array(500).fill(1));
    },
  );

  test('blocking on a paused pool is a deadlock error, and changes nothing', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const future = pool.submitTask(span());
    expect(() => future.getSync()).toThrow(error('DEADLOCK', /paused/));
    expect(pool.waitSync()).toBe(true);
    pool.unpause();
    expect(await future).toBe('0 1');
  });
});

describe.each([kernel, closure])('$name', ({ span, mark, note, markSlot, readSlot, hold }) => {
  test('with no threads, work stays queued until it is awaited or the pool grows', async () => {
    const pool = makePool(0);
    const [left, awaited] = [pool.submitTask(span()), pool.submitTask(span())];
    expect(await left.waitFor(10)).toBe(false);
    expect(await awaited).toBe('0 1');
    expect(left.state).toBe('queued');
    await pool.reset(1);
    expect(await left.waitFor(Infinity)).toBe(true);
  });

  test('work that was awaited before a reset to no threads still runs', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const [part] = pool.submitSequence(5, 6, span());
    const futures = [pool.submitTask(span()), pool.submitSequence(3, 4, span()), part];
    const awaited = Promise.all(futures);
    const left = pool.submitTask(span());
    await pool.reset(0);
    pool.unpause();
    expect([await awaited, left.state]).toEqual([['0 1', ['3 4'], '5 6'], 'queued']);
  });

  test.each([
    ['waitSync', (pool) => pool.waitSync()],
    ["its part's getSync", (_, [part]) => part.getSync()],
    ['a reset', (pool) => pool.reset(1)],
  ])('with no threads, %s finishes a balanced loop that has begun', async (_, finish) => {
    const pool = makePool(0);
    const seen = cells(4e6); // far more than one iteration of the event loop gets through
    const loop = pool.submitLoop(0, seen.length, mark(seen, 0));
    loop.then(() => {});
    await until(() => loop.state !== 'queued');
    expect([pool.tasksQueued, pool.tasksRunning]).toEqual([0, 1]);
    await finish(pool, loop);
    expect([loop.state, seen.every((count) => count === 1)]).toEqual(['fulfilled', true]);
  });

  test('a caller helps with what it waits for, and with nothing else', async () => {
    const pool = makePool(1);
    const gate = makeGate();
    const trail = cells(4);
    pool.detachTask(hold(gate));
    await gate.reachedBy(1);
    pool.detachTask(note(trail, 100), { priority: 1 });
    pool.submitSequence(0, 2, note(trail, 0)).getSync();
    expect(steps(trail)).toEqual([0, 1]);
  });

  test('a caller helps in the extra slot, which has its own init and cleanup', async () => {
    const [inits, cleanups, gate] = [cells(2), cells(2), makeGate()];
    const pool = makePool({ threads: 1, init: markSlot(inits), cleanup: markSlot(cleanups) });
    pool.detachTask(hold(gate));
    await gate.reachedBy(1);
    expect(pool.submitSequence(0, 3, readSlot(inits)).getSync()).toEqual([1, 1, 1]);
    gate.open();
    await pool.close();
    expect([...inits, ...cleanups]).toEqual([1, 1, 1, 1]);
  });
});

test('with no threads, an isolated task waits for one, and blocking on it is refused', async () => {
  const pool = makePool(0);
  const future = pool.submitTask(isolate.span());
  const awaited = future.then((value) => value);
  expect(() => future.getSync()).toThrow(error('DEADLOCK', /no thread/));
  expect(() => pool.waitSync()).toThrow(error('DEADLOCK', /no thread/));
  await pool.reset(1);
  expect(await awaited).toBe('0 1');
  await pool.reset(0);
  const stranded = pool.submitTask(isolate.span());
  await pool.close();
  expect(stranded.state).toBe('cancelled');
});

test.each(THREAD_COUNTS)(
  'a timed waitSync does not help, and is never false early (%i)',
  (threads) => {
    const pool = makePool(threads);
    const gate = makeGate();
    pool.detachTask(kernel.hold(gate));
    const start = performance.now();
    expect(pool.waitSync(30)).toBe(false);
    expect(performance.now() - start).toBeGreaterThanOrEqual(30);
    gate.open();
    expect(pool.waitSync(threads ? 1e6 : undefined)).toBe(true);
  },
);

test('blocking on an async closure is a deadlock error, and the closure goes on', async () => {
  const pool = makePool(1);
  const future = pool.submitTask(async () => 1);
  expect(() => future.getSync()).toThrow(error('DEADLOCK', /event loop/));
  expect(() => pool.waitSync()).toThrow(error('DEADLOCK', /event loop/));
  expect(await future).toBe(1);
});

test('with no threads, a reset finishes a loop that has begun and that nobody awaits', async () => {
  const pool = makePool(0);
  let calls = 0;
  pool.detachLoop(0, 100, async () => calls++);
  expect(() => pool.waitSync()).toThrow(error('DEADLOCK', /event loop/));
  expect(calls).toBe(1);
  await pool.reset(1);
  expect(calls).toBe(100);
});

test('getSync refuses a time limit', () => {
  const pool = makePool(0);
  for (const future of [pool.submitTask(() => {}), pool.submitLoop(0, 1, () => {})]) {
    expect(() => future.getSync(10)).toThrow(error('INVALID_ARGUMENT', /no time limit/));
    expect(future.state).toBe('queued');
  }
});

test('two closures that block on each other get a deadlock error', async () => {
  const pool = makePool(2);
  const a = pool.submitTask(() => b.getSync());
  const b = pool.submitTask(() => a.getSync());
  await expect(a).rejects.toEqual(error('DEADLOCK'));
  await expect(b).rejects.toEqual(error('DEADLOCK'));
});

test('blocking waits nest to a limit, and never overflow the stack', async () => {
  const pool = makePool(1);
  const descend = (left) =>
    left === 0 ? 0 : 1 + pool.submitTask(() => descend(left - 1)).getSync();
  expect(descend(200)).toBe(200);
  expect(() => descend(10_000)).toThrow(error('LIMIT'));
  pool.purge();
  await pool.wait();
});
