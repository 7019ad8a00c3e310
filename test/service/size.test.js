import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { loadTasks, move } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { cells, error, makeGate, makePool, osThreads, range, until } from '../support/tools.js';

const life = loadTasks(new URL('../fixtures/life.js', import.meta.url));
const tasks = loadTasks(new URL('../fixtures/sizing.js', import.meta.url));

/** The slots in which `count` tasks run at once. */
async function slotsOf(pool, kind, count) {
  return (await pool.submitSequence(0, count, kind.meet(cells(1), count))).sort();
}

function makeHooked(kind, threads) {
  const [inits, cleanups] = [cells(5), cells(5)];
  const pool = makePool({ threads, init: kind.markSlot(inits), cleanup: kind.markSlot(cleanups) });
  return [pool, inits, cleanups];
}

describe.each(kinds)('an elastic pool, given a $name', (kind) => {
  test.each([0, 1])('grows from %i with the backlog, up to its max', async (min) => {
    const [pool, gate] = [makePool({ threads: { min, max: 3 } }), makeGate()];
    expect(pool.threadCount).toBe(min);
    for (const count of [1, 2, 3]) {
      pool.detachTask(kind.hold(gate));
      await gate.reachedBy(count);
      expect(pool.threadCount).toBe(count);
    }
    pool.detachSequence(0, 5, kind.hold(gate));
    expect([pool.tasksRunning, pool.tasksQueued, pool.threadCount]).toEqual([3, 5, 3]);
  });

  test.each([0, 1])('shrinks to %i once it has been idle, and grows again', async (min) => {
    const pool = makePool({ threads: { min, max: 3, idleTimeout: 40 } });
    for (let round = 0; round < 2; round++) {
      const gate = makeGate();
      pool.detachSequence(0, 3, kind.hold(gate));
      await gate.reachedBy(3);
      const [ids, busyAt] = [pool.threadIds, performance.now()];
      gate.open();
      await until(() => pool.threadCount < 3);
      expect(performance.now() - busyAt).toBeGreaterThanOrEqual(40);
      await until(() => osThreads().filter((id) => ids.includes(id)).length === min);
      expect(pool.threadCount).toBe(min);
    }
  });

  test.each(['await', 'getSync'])('runs one that comes as a thread retires (%s)', async (how) => {
    const pool = makePool({ threads: { min: 0, max: 2, idleTimeout: 1 } });
    for (let round = 0; round < (kind === isolate ? 12 : 80); round++) {
      const future = pool.submitTask(kind.span());
      expect(how === 'await' ? await future : future.getSync()).toBe('0 1');
      const due = performance.now() + (round % 12) / 2;
      await until(() => pool.threadCount === 0 || (round % 3 > 0 && performance.now() > due));
    }
  });

  test('pairs each init with a cleanup as it grows and shrinks', async () => {
    const [pool, inits, cleanups] = makeHooked(kind, { min: 0, max: 2, idleTimeout: 1 });
    for (let round = 1; round <= 3; round++) {
      expect(await slotsOf(pool, kind, 2)).toEqual([0, 1]);
      expect(Math.min(inits[0], inits[1])).toBeGreaterThanOrEqual(round);
      await until(() => pool.threadCount === 0 && `${cleanups}` === `${inits}`);
    }
  });

  test('grows for one that is pinned, and not while it is paused', async () => {
    const [pool, seen] = [makePool({ threads: { min: 0, max: 3 }, paused: true }), cells(3)];
    pool.detachSequence(0, 9, kind.span());
    expect([pool.tasksQueued, pool.threadCount, pool.purge()]).toEqual([9, 0, 9]);
    pool.unpause();
    await pool.submitTask(kind.markSlot(seen), { thread: 2 });
    expect(`${seen}`).toBe('0,0,1');
  });

  test('grows to finish its queue when it closes', async () => {
    const [pool, inits, cleanups] = makeHooked(kind, { min: 0, max: 2 });
    const slots = slotsOf(pool, kind, 2);
    await pool.close();
    expect([await slots, `${inits}`, `${cleanups}`]).toEqual([[0, 1], '1,1,0,0,0', '1,1,0,0,0']);
  });
});

describe.each(kinds)('a resize, given a $name', (kind) => {
  test.each([0, 1])('from %i starts what is queued on the new threads', async (threads) => {
    const [pool, gate] = [makePool(threads), makeGate()];
    pool.detachSequence(0, 4, kind.hold(gate));
    await gate.reachedBy(threads);
    pool.resize(3);
    expect([pool.threadCount, new Set(pool.threadIds).size]).toEqual([3, 3]);
    await gate.reachedBy(3);
    expect(pool.tasksQueued).toBe(1);
  });

  test('lets running tasks finish, and starts no more on the threads that go', async () => {
    const [pool, gate, seen] = [makePool(3), makeGate(), cells(4)];
    const running = pool.submitSequence(0, 3, kind.hold(gate));
    await gate.reachedBy(3);
    const [, ...leaving] = pool.threadIds;
    const pinned = pool.submitTask(kind.span(), { thread: 2 });
    pool.detachSequence(0, 30, kind.markSlot(seen));
    pool.resize(1);
    expect([pool.threadCount, pool.tasksRunning]).toEqual([1, 3]);
    await expect(pinned).rejects.toEqual(error('THREAD_LOST'));
    gate.open();
    await Promise.all([running, pool.wait()]);
    expect(`${seen}`).toBe('30,0,0,0');
    await until(() => !osThreads().some((id) => leaving.includes(id)));
  });

  test('runs init on the threads that come, and cleanup on those that go', async () => {
    const [pool, inits, cleanups] = makeHooked(kind, 1);
    pool.resize(3);
    await pool.ready;
    expect(`${inits} ${cleanups}`).toBe('1,1,1,0,0 0,0,0,0,0');
    pool.resize(1);
    await until(() => `${cleanups}` === '0,1,1,0,0');
    pool.resize(2);
    await pool.ready;
    expect(`${inits}`).toBe('1,2,1,0,0');
    await pool.close();
    expect(`${cleanups}`).toBe('1,2,1,0,0');
  });

  test('loses no task and no cleanup, however fast it is repeated', async () => {
    const [[pool, inits, cleanups], seen] = [makeHooked(kind, 2), cells(20)];
    const sizes = [4, 1, 3, 0, { min: 0, max: 3, idleTimeout: 1 }, 2];
    for (let round = 0; round < 30; round++) {
      const batch = pool.submitSequence(0, 20, kind.mark(seen, 0));
      pool.resize(sizes[round % sizes.length]);
      if (round % 7 === 0 && pool.threadCount > 0) await batch;
      else if (round % 2 === 0) await setImmediate();
    }
    await Promise.all([pool.ready, pool.close()]);
    expect([[...seen], `${cleanups}`]).toEqual([Array(20).fill(30), `${inits}`]);
  });

  test('that comes during a reset takes effect after it, and outlasts the next', async () => {
    const [[pool, inits, cleanups], gate] = [makeHooked(kind, 1), makeGate()];
    pool.detachTask(kind.hold(gate));
    await gate.reachedBy(1);
    const reset = pool.reset(2);
    pool.resize(3);
    gate.open();
    await Promise.all([reset, pool.ready]);
    expect(`${pool.threadCount} ${inits} ${cleanups}`).toBe('3 2,1,1,0,0 1,0,0,0,0');
    await pool.reset();
    expect(await slotsOf(pool, kind, 3)).toEqual([0, 1, 2]);
  });

  test('rejects ready if the init of a new thread fails', async () => {
    const pool = makePool({ threads: 0, init: kind.failFrom(0) });
    await pool.ready;
    pool.resize(1);
    await expect(pool.ready).rejects.toThrow('bad 0');
  });

  test('leaves the failure of a cleanup for close to report', async () => {
    const pool = makePool({ threads: 1, cleanup: kind.failFrom(0) });
    await pool.submitTask(kind.span());
    pool.resize(0);
    await expect(pool.close()).rejects.toThrow('bad 0');
  });

  test('settles ready though the pool closes first', async () => {
    const [pool, inits, cleanups] = makeHooked(kind, 1);
    await pool.ready;
    pool.resize(3);
    await null;
    await Promise.all([pool.ready, pool.close()]);
    expect(`${cleanups}`).toBe(`${inits}`);
  });
});

test('a task on a thread that has been removed still gets its child', async () => {
  const [pool, gate] = [makePool(2), makeGate()];
  const parents = pool.broadcast(tasks.parentAfter.with(gate));
  await gate.reachedBy(2);
  pool.resize(1);
  gate.open();
  expect(await parents).toEqual([3, 3]);
});

test('ready waits for the successor of an isolate that was still in its cleanup', async () => {
  const [inits, gate] = [cells(1), makeGate()];
  const pool = makePool({ threads: 1, init: isolate.markSlot(inits), cleanup: isolate.hold(gate) });
  await pool.ready;
  pool.resize(0);
  await gate.reachedBy(1);
  pool.resize(1);
  gate.open();
  await pool.ready;
  expect(inits[0]).toBe(2);
});

test('ready after a resize does not repeat the failure of an earlier reset', async () => {
  const pool = makePool({ threads: 1, cleanup: closure.failFrom(0) });
  await expect(pool.reset({ cleanup: null })).rejects.toThrow('bad 0');
  pool.resize(2);
  await expect(pool.ready).resolves.toBeUndefined();
});

test('a resize is refused for a wrong size, and by a closed pool', async () => {
  const pool = makePool(1);
  for (const size of [undefined, null, -1, 1.5, 1025, '2', { min: 2, max: 1 }, { threads: 2 }])
    expect(() => pool.resize(size)).toThrow(error('INVALID_ARGUMENT'));
  expect(pool.threadCount).toBe(1);
  await pool.close();
  expect(() => pool.resize(2)).toThrow(error('CLOSED'));
});

describe.each(kinds)('a broadcast of a $name', (kind) => {
  test('runs once on every thread, a busy one too, and gives results by index', async () => {
    const [pool, gate, seen] = [makePool(3), makeGate(), cells(4)];
    pool.detachTask(kind.hold(gate), { thread: 1 });
    await gate.reachedBy(1);
    const marked = pool.broadcast(kind.markSlot(seen));
    await until(() => marked.readyCount === 2);
    expect(`${seen}`).toBe('1,0,1,0');
    gate.open();
    await marked;
    expect(await pool.broadcast(kind.meet(cells(1), 3))).toEqual([0, 1, 2]);
    expect(await makePool(0).broadcast(kind.span())).toEqual([]);
  });

  test.each(['resize', 'reset'])('fails on a thread that a %s removes first', async (change) => {
    const pool = makePool({ threads: 3, paused: true });
    const all = pool.broadcast(kind.span());
    await pool[change](2);
    pool.unpause();
    await expect(all).rejects.toEqual(error('THREAD_LOST'));
    expect([...all].map(({ state }) => state)).toEqual(['fulfilled', 'fulfilled', 'rejected']);
  });

  test('reaches threads that are still starting', async () => {
    const [pool, inits] = makeHooked(kind, 1);
    pool.resize(3);
    expect(await pool.broadcast(kind.readSlot(inits))).toEqual([1, 1, 1]);
  });
});

test('a broadcast reaches an isolate that has replaced another', async () => {
  const pool = makePool({ threads: 2, init: life.prepare.with(cells(2)) });
  const lost = pool.submitTask(life.die, { thread: 1 });
  const states = pool.broadcast(life.readState);
  await expect(lost).rejects.toEqual(error('THREAD_LOST'));
  expect(await states).toEqual(range(0, 2).map((slot) => `prepared ${slot}`));
});

test('a broadcast refuses a route, a move() and a closed pool', async () => {
  const [pool, buffer] = [makePool(2), new ArrayBuffer(8)];
  for (const args of [
    [kernel.span(), { key: 1 }],
    [kernel.span(), { thread: 0 }],
    [tasks.lengthOf.with(move(buffer))],
  ])
    expect(() => pool.broadcast(...args)).toThrow(error('INVALID_ARGUMENT'));
  expect(buffer.byteLength).toBe(8);
  await pool.close();
  await expect(pool.broadcast(kernel.span())).rejects.toEqual(error('CLOSED'));
});

test('a blocked owner gets a new isolate in a slot that was removed and added again', async () => {
  const pool = makePool({ threads: { min: 0, max: 1, idleTimeout: 10 } });
  await pool.submitTask(isolate.span());
  expect(pool.submitTask(isolate.span(), { delay: 300 }).getSync()).toBe('0 1');
});
