import { getEventListeners } from 'node:events';
import { Latch, loadTasks, move, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import * as sizing from '../fixtures/sizing.js';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { cells, error, forms, makeGate, makePool, range, steps } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/sizing.js', import.meta.url));
const FULL = error('QUEUE_FULL');

/** A pool of one thread, which `kind` holds, and whose queue has no room. */
async function makeFull(kind, options) {
  const [pool, gate] = [makePool({ threads: 1, maxQueued: 1, ...options }), makeGate()];
  pool.detachTask(kind.hold(gate));
  await gate.reachedBy(1);
  for (let i = 0; i < (options?.maxQueued ?? 1); i++) pool.detachTask(kind.span());
  return [pool, gate];
}

async function expectRefused(pool, name, work, options) {
  const call = () => forms[name](pool, 0, 3, work, options);
  if (name.startsWith('detach')) expect(call, name).toThrow(FULL);
  else await expect(call(), name).rejects.toEqual(FULL);
}

describe.each(kinds)('a queue that is bounded, given a $name', (kind) => {
  test.each([0, 2])('to %i refuses every form while it is full', async (maxQueued) => {
    const [[pool, gate], seen] = [await makeFull(kind, { maxQueued }), cells(3)];
    const work = kind.mark(seen, 0);
    for (const name of Object.keys(forms)) await expectRefused(pool, name, work);
    await expect(pool.submitAll([work, work])).rejects.toEqual(FULL);
    await expect(pool.broadcast(work)).rejects.toEqual(FULL);
    expect([pool.trySubmit(work), pool.tasksQueued]).toEqual([undefined, maxQueued]);
    gate.open();
    await pool.wait();
    expect([`${seen}`, await pool.trySubmit(kind.span())]).toEqual(['0,0,0', '0 1']);
  });

  test.each([1, 3, { min: 0, max: 3 }])('to 0 takes what %j threads can start', async (threads) => {
    const [pool, gate] = [makePool({ threads, maxQueued: 0 }), makeGate()];
    const accepted = range(0, 5).filter(() => pool.trySubmit(kind.hold(gate)));
    expect(accepted).toEqual(range(0, threads.max ?? threads));
    await gate.reachedBy(accepted.length);
  });

  test('counts one call as one, however many tasks it makes', async () => {
    const [pool, seen] = [makePool({ threads: 2, maxQueued: 10, paused: true }), cells(50)];
    const work = kind.mark(seen, 0);
    for (const form of Object.values(forms)) form(pool, 0, 50, work);
    pool.submitAll([work, work, work]);
    pool.broadcast(work);
    expect(pool.trySubmit(work)).toBeUndefined();
    pool.unpause();
    await pool.wait();
    expect([...seen]).toEqual([13, ...Array(49).fill(6)]);
  });

  test.each([
    ['a purge', (pool) => pool.purge()],
    ['a cancellation', (_, future) => future.cancel()],
    ['a reset that lifts the bound', (pool) => pool.reset({ maxQueued: Infinity })],
  ])('has room after %s', async (_, free) => {
    const pool = makePool({ threads: 1, maxQueued: 1, paused: true });
    const future = pool.submitTask(kind.span());
    const room = pool.capacity();
    await free(pool, future);
    await room;
    expect(pool.trySubmit(kind.span())?.state).toBe('queued');
  });

  test.each([0, 1, 4])('to %i gives producers their turns in order', async (maxQueued) => {
    const [pool, seen, turns] = [makePool({ threads: 2, maxQueued }), cells(1), []];
    let [asked, most] = [0, 0];
    async function produce() {
      for (let i = 0; i < 40; i++) {
        const ticket = asked++;
        await pool.capacity();
        turns.push(ticket);
        pool.detachTask(kind.mark(seen, 0));
        most = Math.max(most, pool.tasksTotal);
      }
    }
    await Promise.all(range(0, 8).map(produce));
    await pool.wait();
    expect([seen[0], turns]).toEqual([320, range(0, 320)]);
    expect(most).toBeLessThanOrEqual(maxQueued + 2);
  });

  describe.each(['reject', 'caller'])("and whenFull '%s'", (whenFull) => {
    test.each([
      ['an isolated task', isolate, (...args) => tasks.overfill.with(...args)],
      ['a closure', closure, (...args) => sizing.overfill.bind(undefined, ...args)],
    ])('takes it from %s of its own all the same', async (_, parentKind, bind) => {
      const [pool, gate] = [makePool({ threads: 1, maxQueued: 1, whenFull }), makeGate()];
      const parent = pool.submitTask(bind(gate, kind.name));
      await gate.reachedBy(1);
      pool.detachTask(parentKind.span());
      expect(pool.trySubmit(parentKind.span())).toBeUndefined();
      gate.open();
      expect(await parent).toEqual(['0 1', '0 1', ['0 1']]);
    });
  });
});

describe.each([kernel, closure])("whenFull 'caller', given a $name", (kind) => {
  const whenFull = 'caller';

  test.each([0, 1])('runs every form before it returns, with maxQueued %i', async (maxQueued) => {
    const [pool] = await makeFull(kind, { maxQueued, whenFull });
    for (const [name, form] of Object.entries(forms)) {
      const seen = cells(3);
      const future = form(pool, 0, 3, kind.mark(seen, 0));
      expect(`${seen}`, name).toBe(name.endsWith('Task') ? '1,0,0' : '1,1,1');
      await future;
    }
    const trail = cells(3);
    pool.submitAll([kind.note(trail, 5), kind.note(trail, 6)]);
    expect([steps(trail), pool.tasksQueued]).toEqual([[5, 6], maxQueued]);
  });

  test('runs it in the extra slot, after an init, and gives its failure to the future', async () => {
    const inits = cells(2);
    const [pool] = await makeFull(kind, { whenFull, init: kind.markSlot(inits) });
    expect([await pool.submitTask(kind.readSlot(inits)), `${inits}`]).toEqual([1, '1,1']);
    await expect(pool.submitTask(kind.failFrom(0))).rejects.toThrow('bad 0');
  });

  test('refuses what its submitter cannot run, and never runs what is only tried', async () => {
    const [[pool], seen] = [await makeFull(kind, { whenFull }), cells(3)];
    const work = kind.mark(seen, 0);
    for (const options of [{ delay: 1 }, { key: 'k' }, { thread: 0 }])
      await expectRefused(pool, 'submitTask', work, options);
    expect(pool.trySubmit(work)).toBeUndefined();
    pool.pause();
    await expectRefused(pool, 'detachLoop', work);
    expect(`${seen}`).toBe('0,0,0');
  });

  test('runs none of a batch that has an isolated task in it', async () => {
    const [[pool], seen] = [await makeFull(kind, { whenFull }), cells(1)];
    const batch = pool.submitAll([kind, isolate, kind].map(({ mark }) => mark(seen, 0)));
    await expect(batch).rejects.toEqual(FULL);
    expect(seen[0]).toBe(0);
  });
});

test("whenFull 'caller' refuses an isolated task in every form", async () => {
  const [pool] = await makeFull(isolate, { whenFull: 'caller' });
  for (const name of Object.keys(forms)) await expectRefused(pool, name, isolate.span());
});

test("whenFull 'caller' runs a closure as a task of the pool", async () => {
  const [pool] = await makeFull(closure, { whenFull: 'caller' });
  const parent = pool.submitTask(async () => [
    thisThread.index,
    await pool.submitTask(() => 'child'),
  ]);
  expect(await parent).toEqual([1, 'child']);
});

test('a move() that is refused leaves the buffer usable', async () => {
  const [[pool, gate], buffer] = [await makeFull(isolate), new ArrayBuffer(8)];
  const work = tasks.lengthOf.with(move(buffer));
  expect(pool.trySubmit(work)).toBeUndefined();
  await expectRefused(pool, 'submitTask', work);
  await expectRefused(pool, 'detachTask', work);
  await expect(pool.submitAll([work])).rejects.toEqual(FULL);
  expect(buffer.byteLength).toBe(8);
  gate.open();
  await pool.capacity();
  const accepted = pool.trySubmit(work);
  expect([await accepted, buffer.byteLength]).toEqual([8, 0]);
});

describe('capacity', () => {
  test('wakes one waiter for each place', async () => {
    const pool = makePool({ threads: 1, maxQueued: 2, paused: true });
    const [first] = range(0, 2).map(() => pool.submitTask(kernel.span()));
    const waiters = range(0, 2).map(() =>
      pool.capacity().then(() => pool.detachTask(kernel.span())),
    );
    first.cancel();
    await waiters[0];
    await Promise.all([pool.close(), expect(waiters[1]).rejects.toEqual(error('CLOSED'))]);
    await expect(pool.capacity()).rejects.toEqual(error('CLOSED'));
  });

  test('passes on a place that its waiter does not take', async () => {
    const pool = makePool({ threads: 1, maxQueued: 1, paused: true });
    await Promise.all([pool.capacity(), pool.capacity(), pool.capacity()]);
    expect(pool.trySubmit(kernel.span())?.state).toBe('queued');
  });

  test('lets timers run, though there is always room', async () => {
    const pool = makePool(1);
    let fired = false;
    setTimeout(() => (fired = true));
    for (let i = 0; i < 5e6 && !fired; i++) await pool.capacity();
    expect(fired).toBe(true);
  });
});

describe('submitAll', () => {
  test('takes any iterable, of mixed kinds, and gives the results in order', async () => {
    const pool = makePool(2);
    const works = new Set([...kinds.map(({ span }) => span()), () => 'last']);
    expect(await pool.submitAll(works.values())).toEqual(['0 1', '0 1', '0 1', 'last']);
    expect(await pool.submitAll([])).toEqual([]);
  });

  test.each(kinds)('gives each $name the options, and runs all though one fails', async (kind) => {
    const [pool, trail] = [makePool({ threads: 1, paused: true }), cells(4)];
    pool.detachTask(kind.note(trail, 2));
    const works = [kind.note(trail, 0), kind.failFrom(0), kind.note(trail, 1)];
    const batch = pool.submitAll(works, { priority: 1 });
    pool.unpause();
    await expect(batch).rejects.toThrow('bad 0');
    await pool.wait();
    expect(steps(trail)).toEqual([0, 1, 2]);
  });

  test('queues nothing if an argument is wrong, or the pool has closed', async () => {
    const [pool, work] = [makePool({ threads: 1, paused: true }), kernel.span()];
    for (const args of [[], [1], [[work, 1]], [[work], { every: 1 }], [[work], { thread: 1 }]])
      expect(() => pool.submitAll(...args)).toThrow(error('INVALID_ARGUMENT'));
    expect(pool.tasksTotal).toBe(0);
    await pool.close();
    await expect(pool.submitAll([work, work])).rejects.toEqual(error('CLOSED'));
  });
});

describe('detachAll', () => {
  test.each(kinds)("gives each $name the options, and a failure is an 'error'", async (kind) => {
    const [pool, trail, errors] = [makePool({ threads: 1, paused: true }), cells(4), []];
    pool.on('error', ({ message }) => errors.push(message));
    pool.detachTask(kind.note(trail, 2));
    const works = new Set([kind.note(trail, 0), kind.failFrom(0), kind.note(trail, 1)]);
    expect(pool.detachAll(works, { priority: 1 })).toBeUndefined();
    pool.detachAll([]);
    expect(pool.tasksQueued).toBe(4);
    pool.unpause();
    await pool.wait();
    expect([steps(trail), errors]).toEqual([[0, 1, 2], [expect.stringContaining('bad 0')]]);
  });

  test.each(kinds)('takes one place in a bounded queue for all of $name, or throws', (kind) => {
    const pool = makePool({ threads: 1, paused: true, maxQueued: 2 });
    const works = [kind.span(), kind.span(), kind.span()];
    pool.detachAll(works);
    pool.detachAll(works);
    expect(() => pool.detachAll(works)).toThrow(FULL);
    expect(pool.purge()).toBe(6);
  });

  test('queues nothing if an argument is wrong, its signal has aborted or the pool has closed', async () => {
    const [pool, work] = [makePool({ threads: 1, paused: true }), kernel.span()];
    for (const args of [[], [1], [[work, 1]], [[work], { every: 1 }], [[work], { thread: 1 }]])
      expect(() => pool.detachAll(...args)).toThrow(error('INVALID_ARGUMENT'));
    pool.detachAll([work, work], { signal: AbortSignal.abort() });
    expect(pool.tasksTotal).toBe(0);
    await pool.close();
    for (const works of [[], [work]]) expect(() => pool.detachAll(works)).toThrow(error('CLOSED'));
  });

  test('takes back the earlier tasks if a later one throws', () => {
    let left = kinds.length;
    const context = () => {
      if (left-- === 0) throw new Error('no context');
    };
    const pool = makePool({ threads: 1, paused: true, context });
    const works = [...kinds, kernel].map(({ span }) => span());
    expect(() => pool.detachAll(works)).toThrow('no context');
    expect(pool.tasksTotal).toBe(0);
  });
});

test.each([{ key: 'a' }, { thread: 0 }, { delay: 1 }])(
  'the room that capacity() promises suits a task with %o',
  async (options) => {
    const [pool, futures] = [makePool({ threads: 2, maxQueued: 2 }), []];
    for (let i = 0; i < 20; i++) {
      await pool.capacity();
      futures.push(pool.trySubmit(() => new Promise(setImmediate).then(() => i), options));
    }
    expect(await Promise.all(futures)).toEqual(range(0, 20));
  },
);

test('a signal takes a waiter out of the line for capacity', async () => {
  const [pool, gone] = [
    makePool({ threads: 1, maxQueued: 0, paused: true }),
    new AbortController(),
  ];
  const [first, second] = [pool.capacity({ signal: gone.signal }), pool.capacity()];
  gone.abort('gone');
  await expect(first).rejects.toBe('gone');
  await expect(pool.capacity({ signal: gone.signal })).rejects.toBe('gone');
  expect(() => pool.capacity({ signl: 1 })).toThrow(error('INVALID_ARGUMENT', 'signl'));
  pool.unpause();
  await second;
});

test('a batch that its submitter has begun to run is not refused half way', async () => {
  const pool = makePool({ threads: 1, maxQueued: 0, whenFull: 'caller' });
  const go = new Latch(1);
  await pool.submitTask(() => go.wait()).started;
  const batch = pool.submitAll([() => pool.pause(), () => 'queued']);
  expect(pool.paused).toBe(true);
  pool.unpause();
  go.countDown();
  expect(await batch).toEqual([undefined, 'queued']);
});

test.each(['abort', 'room', 'close'])(
  "waiters for capacity share a signal's listener, and let go of it in order at %s",
  async (ending) => {
    const [pool, stop] = [
      makePool({ threads: 1, maxQueued: 0, paused: true }),
      new AbortController(),
    ];
    const order = [];
    const waits = range(0, 3).map((i) =>
      pool.capacity({ signal: stop.signal }).finally(() => order.push(i)),
    );
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(1);
    ({ abort: () => stop.abort(), room: () => pool.unpause(), close: () => pool.close() })[
      ending
    ]();
    await Promise.allSettled(waits);
    expect([order, getEventListeners(stop.signal, 'abort')]).toEqual([[0, 1, 2], []]);
  },
);

test('a task with `after` needs a place in the queue, even if its needs are met', async () => {
  const pool = makePool({ threads: 1, maxQueued: 0 });
  await pool.ready;
  const met = makePool(1).submitTask(kernel.span());
  await met;
  await expect(pool.submitTask(kernel.span(), { after: [met] })).rejects.toEqual(FULL);
});

test('a producer that is given room, and then submits nothing, still gets its results', async () => {
  const pool = makePool({ threads: 1, maxQueued: 8 });
  for (let round = 0; round < 100; round++) {
    const future = pool.submitTask(kernel.span());
    await pool.capacity();
    expect(await future).toBe('0 1');
  }
});
