import { deepStrictEqual } from 'node:assert';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { Channel, isolated, Latch, loadTasks } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  closure,
  endless,
  functionKinds,
  isolate,
  sources,
  tasks,
} from '../fixtures/flow-kinds.js';
import { kernel, kernels, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, makePool, range, until } from '../support/tools.js';

const LAZY = ['iterable', 'async iterable'];

describe.each(functionKinds)('with a $name', (kind) => {
  const counts = kind === closure ? [0, 1, 2, 7] : [1, 3];

  test.each(counts)('map and forEach visit each item once, on %i threads', async (threads) => {
    const pool = makePool(threads);
    for (const [name, from] of Object.entries(sources)) {
      for (const length of [0, 1, 2, 1000]) {
        const items = range(0, length);
        const expected = items.map((i) => `${i}:${i}`);
        expect(await pool.map(from(items), kind.describe()), name).toEqual(expected);
        const seen = cells(length);
        expect(await pool.forEach(from(items), kind.count(seen))).toBeUndefined();
        expect([...seen], name).toEqual(Array(length).fill(1));
      }
    }
    expect(await pool.map(range(0, 50), kind.sameLater())).toEqual(range(0, 50));
  });

  test('map writes to out, which may be the items', async () => {
    const pool = makePool(2);
    const out = Float64Array.from(range(0, 5000));
    expect(await pool.map(out, kind.times(2), { out })).toBe(out);
    expect([...out]).toEqual(range(0, 5000).map((i) => 2 * i));
    expect(await pool.map([1], kind.times(2), { out: [7, 8] })).toEqual([2, 8]);
    await expect(
      pool.map(new Set([1, 2, 3]), kind.same(), { out: new Int8Array(2) }),
    ).rejects.toEqual(error('INVALID_ARGUMENT', 'out to be long enough'));
  });

  test('the earliest failure is reported, once nothing runs, and the source is closed', async () => {
    const pool = makePool(2);
    await expect(pool.map(range(0, 9999), kind.failFrom(500))).rejects.toThrow('bad 500');
    for (const name of LAZY) {
      const source = endless(name);
      await expect(pool.forEach(source.items, kind.failFrom(500))).rejects.toThrow('bad 500');
      expect(pool.tasksTotal).toBe(0);
      await until(() => source.closed);
    }
  });

  test('a failure says which item, and is otherwise the same error', async () => {
    const pool = makePool(2);
    const items = range(0, 3000);
    const read = async (stream) => {
      for await (const _ of stream);
    };
    for (const start of [
      (work) => pool.map(items, work),
      (work) => pool.forEach(new Set(items), work),
      (work) => read(pool.stream(items, work)),
    ]) {
      for (const index of [0, 1777]) {
        const thrown = await start(kind.failFrom(index)).catch((each) => each);
        deepStrictEqual(thrown, new Error(`bad ${index}`));
        expect(thrown.itemIndex).toBe(index);
        expect(thrown.stack).toMatch(new RegExp(`at item ${index}$`));
      }
    }
    for (const index of [1, 1777]) {
      const sum = pool.reduce(items.with(index, 1n), kind.concat());
      const thrown = await sum.catch((each) => each);
      expect(thrown).toBeInstanceOf(TypeError);
      expect([index, index + 1]).toContain(thrown.itemIndex); // it may be the left operand
    }
  });

  test('a slow item holds up no other', async () => {
    const latch = new Latch(1);
    const source = endless('iterable');
    const all = makePool(2).forEach(source.items, kind.holdFirst(latch));
    await until(() => source.read > 100);
    expect(all.cancel()).toBe(true);
    await expect(all).rejects.toEqual(error('CANCELLED'));
    expect(source.closed).toBe(true);
  });

  test.each(kind === closure ? ['quickThenPending'] : ['quickThenPending', 'quickThenEndless'])(
    'a cancelled batch of %s does not run to its end',
    async (work) => {
      const started = cells(1);
      const pool = makePool({ threads: 1, killAfter: Infinity });
      const all = pool.forEach(range(0, 400_000), kind[work](100_000, started));
      await until(() => Atomics.load(started, 0) > 0);
      all.cancel();
      await expect(all).rejects.toEqual(error('CANCELLED'));
      expect(started[0]).toBeLessThanOrEqual(work === 'quickThenPending' ? 1 : 32);
    },
  );

  test('getSync drives an iterable, and refuses an async one', async () => {
    const pool = makePool(1);
    expect(pool.map(new Set(range(0, 300)), kind.same()).getSync()).toEqual(range(0, 300));
    expect(pool.reduce('abcdefghi', kind.concat(), '>').getSync()).toBe('>abcdefghi');
    const later = pool.map(sources['async iterable']([1]), kind.same());
    expect(() => later.getSync()).toThrow(error('DEADLOCK', 'async iterable'));
    expect(await later).toEqual([1]);
  });

  test.each(['wait', 'waitSync', 'close'])('%s covers the items not yet read', async (method) => {
    const [pool, seen] = [makePool(1), cells(2000)];
    const all = pool.forEach(range(0, 2000), kind.count(seen));
    await pool[method]();
    expect([...seen]).toEqual(Array(2000).fill(1));
    await all;
  });

  test('it goes on through a pause, a reset, a resize and a full queue', async () => {
    const pool = makePool({ threads: 1, paused: true, maxQueued: 1 });
    const all = pool.map(range(0, 500), kind.sameLater());
    expect(await all.waitFor(0)).toBe(false);
    await pool.reset(2);
    pool.unpause();
    pool.resize(1);
    expect(await all).toEqual(range(0, 500));
  });

  test.each([false, true])('a task uses them on its own one thread (getSync: %s)', async (sync) => {
    const pool = makePool(1);
    for (const isolated of kind === closure ? [false] : [false, true]) {
      const all = pool.submitSequence(0, 3, kind.nest(isolated, sync));
      expect(await all).toEqual(Array(3).fill('0:a1:b2:c 1,2,3'));
    }
  });
});

describe.each([
  ['closure', closure.concat(), 0],
  ['closure', closure.concat(), 7],
  ['async closure', closure.concatLater(), 2],
  ['isolated task', isolate.concat(), 2],
  ['kernel', kernels.concat, 0],
  ['kernel', kernels.concat, 7],
])('reduce with a %s', (_, concat, threads) => {
  test(`concatenates as a serial loop does, on ${threads} threads`, async () => {
    const pool = makePool(threads);
    const property = fc.asyncProperty(
      fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 400 })),
      fc.constantFrom(undefined, '', 'seed'),
      fc.constantFrom(...Object.keys(sources)),
      async (length, seed, source) => {
        const items = range(0, length).map((i) => `${i},`);
        const whole = await pool.reduce(sources[source](items), concat, seed);
        expect(whole).toBe((seed ?? '') + items.join(''));
      },
    );
    await fc.assert(property, { numRuns: 40 });
  });
});

test('reduce of nothing is the seed, which it then needs', async () => {
  const pool = makePool(1);
  for (const from of Object.values(sources)) {
    for (const seed of [0, null, ''])
      expect(await pool.reduce(from([]), isolate.concat(), seed)).toBe(seed);
    await expect(pool.reduce(from([]), isolate.concat())).rejects.toEqual(
      error('INVALID_ARGUMENT', 'no seed'),
    );
  }
});

test('reduce takes a typed array, and reports a failure', async () => {
  const pool = makePool(2);
  const ones = new Uint8Array(100_000).fill(1);
  expect(await pool.reduce(ones, isolate.concat(), 5)).toBe(100_005);
  await expect(pool.reduce([...range(0, 99), 1n], isolate.concat())).rejects.toThrow(TypeError);
});

test.each([0, 2])(
  'a kernel gets each item as its last argument, on %i threads',
  async (threads) => {
    const pool = makePool(threads);
    expect(await pool.map('abc', kernels.concat.with('>'))).toEqual(['>a', '>b', '>c']);
    const x = Float64Array.of(1, 2, 3);
    expect(await pool.map([x, x.map((each) => -each)], kernels.dot.with(x))).toEqual([14, -14]);
    await expect(pool.map(['a', 1], kernels.text)).rejects.toEqual(error('INVALID_ARGUMENT'));
    await expect(pool.map([0], kernels.misbehave)).rejects.toEqual(error('KERNEL', 'no good'));
  },
);

test.each(LAZY)("the failure of an %s is the algorithm's", async (name) => {
  const source = endless(name, (i) => closure.failFrom(70)(i));
  await expect(makePool(2).map(source.items, isolate.same())).rejects.toThrow('bad 70');
});

test('an item or a result that cannot cross is a clear error', async () => {
  const pool = makePool(1);
  await expect(pool.map([1, () => {}], tasks.same)).rejects.toEqual(error('INVALID_ARGUMENT'));
  await expect(pool.map([1], tasks.yieldsFunction)).rejects.toEqual(error('INVALID_ARGUMENT'));
});

test('an item or a result that cannot cross is named by its index among all', async () => {
  const pool = makePool(1);
  const items = range(0, 3000);
  const spoil = isolated((bad, i) => (i === bad ? { f() {} } : i));
  for (const [future, path, itemIndex] of [
    [pool.map(items.with(1777, { f() {} }), tasks.times.with(2)), 'items[1777].f', 1777],
    [pool.map(items, spoil.with(1777)), 'results[1777].f', 1777],
    [pool.reduce(items.with(1777, Symbol()), tasks.concat), 'items[1777]', 1777],
    [pool.reduce([Symbol(), 1], tasks.concat), 'items[0]', 0],
    [pool.reduce([1], tasks.concat, Symbol()), 'seed'],
    [pool.map(items, tasks.times.with(Symbol())), 'arguments[0]'],
  ].map(([future, ...rest]) => [future.catch((each) => each), ...rest])) {
    const thrown = await future;
    expect(thrown).toEqual(error('INVALID_ARGUMENT'));
    expect(thrown.stack).toContain(thrown.message);
    expect([thrown.message.split(' ')[1], thrown.itemIndex]).toEqual([path, itemIndex]);
  }
});

test("a kernel's failure, or its refusal of an item, says which item", async () => {
  const pool = makePool(1);
  await expect(pool.map(['a', 'b', 1], kernels.text)).rejects.toHaveProperty('itemIndex', 2);
  await expect(pool.map([0], kernels.misbehave)).rejects.toHaveProperty('itemIndex', 0);
});

test('one error that many items throw names the earliest, and only it', async () => {
  const [pool, thrown] = [makePool(4), new Error('shared')];
  for (const first of [5, 2]) {
    const all = pool.map(range(0, 20), async (i) => (i < first ? i : Promise.reject(thrown)));
    await expect(all).rejects.toBe(thrown);
    expect([thrown.itemIndex, thrown.stack.match(/at item.*/g)]).toEqual([
      first,
      [`at item ${first}`],
    ]);
  }
});

test("what cannot take an index, or is no item's fault, is left as it is", async () => {
  const pool = makePool(1);
  const own = Object.assign(new Error('own'), { itemIndex: 'mine' });
  for (const thrown of ['text', undefined, Object.freeze(new Error('frozen')), own])
    await expect(pool.map([1], () => Promise.reject(thrown))).rejects.toBe(thrown);
  expect(own.itemIndex).toBe('mine');
  await expect(pool.map([1], loadTasks('./absent.js').f)).rejects.not.toHaveProperty('itemIndex');
});

describe.each(['array', ...LAZY])('an algorithm on an %s', (name) => {
  const items = () => (name === 'array' ? Array(1e6) : endless(name).items);

  test.each([
    ['purge', (pool) => pool.purge()],
    ['cancelAll', (pool) => pool.cancelAll()],
    ['close without draining', (pool) => pool.close({ drain: false })],
  ])('is cancelled by %s', async (_, stop) => {
    const pool = makePool(2);
    let calls = 0;
    const all = pool.forEach(items(), async () => calls++);
    await until(() => calls > 20);
    stop(pool);
    await expect(all).rejects.toEqual(error('CANCELLED'));
  });

  test('rejects with the reason of its signal, and is refused by a closed pool', async () => {
    const pool = makePool(2);
    const stopper = new AbortController();
    const { signal } = stopper;
    const all = pool.forEach(items(), async (_, i) => i === 20 && stopper.abort('why'), { signal });
    await expect(all).rejects.toBe('why');
    await expect(pool.map(items(), closure.same(), { signal })).rejects.toBe('why');
    await pool.close();
    await expect(pool.map(items(), closure.same())).rejects.toEqual(error('CLOSED'));
  });
});

test('a quiet source holds up neither cancel nor close', async () => {
  const pool = makePool(1);
  const source = new Channel();
  const [first, second] = [pool.map(source, tasks.same), pool.map(source, tasks.same)];
  first.cancel();
  await expect(first).rejects.toEqual(error('CANCELLED'));
  await pool.close();
  source.tryPush('late');
  await expect(second).rejects.toEqual(error('CLOSED'));
});

test("every batch has the caller's context and priority", async () => {
  const [pool, storage] = [makePool({ threads: 1, paused: true }), new AsyncLocalStorage()];
  const order = [];
  const note = async () => order.push(storage.getStore());
  pool.detachTask(() => order.push('other'));
  const all = storage.run('mine', () => pool.forEach(range(0, 40), note, { priority: 1 }));
  pool.unpause();
  await Promise.all([all, pool.wait()]);
  expect(order[0]).toBe('mine');
  expect(order.sort()).toEqual([...Array(40).fill('mine'), 'other']);
});

test.each([
  ['items', (pool) => pool.map(5, tasks.same)],
  ['items', (pool) => pool.reduce(null, tasks.same)],
  ['work', (pool) => pool.forEach([], 5)],
  ['out', (pool) => pool.map([], tasks.same, { out: {} })],
  ['out', (pool) => pool.map([1, 2], tasks.same, { out: new Int8Array(1) })],
  ['each option', (pool) => pool.forEach([], tasks.same, { out: [] })],
  ['options', (pool) => pool.map([], tasks.same, null)],
  ['priority', (pool) => pool.map([], tasks.same, { priority: 0.5 })],
  ['signal', (pool) => pool.reduce([], tasks.same, 0, { signal: {} })],
  ['work', (pool) => pool.invoke(() => {}, 5)],
])('a wrong %s throws at the call', (name, call) => {
  const pool = makePool({ threads: 1, paused: true });
  expect(() => call(pool)).toThrow(error('INVALID_ARGUMENT', `Expected ${name}`));
  expect(pool.tasksTotal).toBe(0);
});

test('an algorithm keeps a dropped pool and the process alive, and its failure is unhandled', async () => {
  const result = await inProcess(({ ThreadPool, isolated }) => {
    process.on('unhandledRejection', (reason) => console.log(reason));
    const fail = isolated((_, i) => (i === 300 ? Promise.reject('bad') : Promise.resolve()));
    new ThreadPool(1).forEach(Array(400), fail);
    setImmediate(globalThis.gc);
  });
  expect(result).toEqual(cleanExit('bad\n'));
});

describe('fork and join', () => {
  test('invoke gives results in order, or the first failure', async () => {
    const pool = makePool(2);
    expect(await pool.invoke()).toEqual([]);
    expect(await pool.invoke(...kinds.map((kind) => kind.span()), () => 5)).toEqual([
      '0 1',
      '0 1',
      '0 1',
      5,
    ]);
    await expect(
      pool.invoke(kernel.span(), tasks.failFrom.with(0, 1), tasks.failFrom.with(0, 2)),
    ).rejects.toThrow('bad 1');
  });

  test.each([1, 3])('isolated tasks recurse through invoke on %i threads', async (threads) => {
    const pool = makePool(threads);
    expect(await pool.invoke(tasks.fibonacci.with(12), tasks.fibonacciSync.with(12))).toEqual([
      144, 144,
    ]);
  });

  test.each([0, 1, 2, 7])(
    'a kernel recurses through bobbin_fork_both on %i threads',
    async (threads) => {
      const pool = makePool(threads);
      expect(await pool.map([0, 1, 2, 24, 24], kernels.fibonacci)).toEqual([0, 1, 1, 46368, 46368]);
      expect(kernels.fibonacci(10)).toBe(55);
    },
  );

  test('an idle thread steals the second half', async () => {
    const both = new Latch(2);
    await makePool(2).submitTask(kernels.forkMeeting.with(both));
    expect(both.count).toBe(0);
  });

  test('a fork is refused before the stack runs out', async () => {
    const BOBBIN_LIMIT = 12;
    expect(await makePool(2).submitTask(kernels.forkForEver)).toBe(BOBBIN_LIMIT);
    expect(makePool(0).submitTask(kernels.forkForEver).getSync()).toBe(BOBBIN_LIMIT);
    expect(kernels.forkForEver()).toBe(BOBBIN_LIMIT);
  });
});

test("algorithms share a signal's listener, and its abort cancels them all", async () => {
  const [pool, stop] = [makePool({ threads: 1, paused: true }), new AbortController()];
  const maps = [1, 2, 3].map((item) => pool.map([item], (x) => x, { signal: stop.signal }));
  expect(getEventListeners(stop.signal, 'abort')).toHaveLength(1);
  stop.abort('why');
  for (const map of maps) await expect(map).rejects.toBe('why');
});
