import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { closure, isolate, kernel, kinds, scripts } from '../fixtures/stopping-kinds.js';
import { cells, error, forms, makeGate, makePool, range, steps, until } from '../support/tools.js';
import { untilAsync } from '../support/waits.js';

const stepsOf = (form, base) => range(base, base + (form.endsWith('Task') ? 1 : 3));
const anyForm = fc.constantFrom(...Object.keys(forms));
const anyPriority = fc.integer({ min: -2, max: 2 });
const many = (item) => fc.array(item, { maxLength: 30, size: 'max' });

describe.each(kinds)('$name', ({ note, hold, meet, span, markSlot, failFrom, heed, runsOn }) => {
  test('all eight forms run on the thread that they ask for', async () => {
    const pool = makePool(3);
    for (const form of Object.values(forms)) {
      for (const thread of range(0, 3)) {
        const slots = cells(4);
        form(pool, 0, 20, markSlot(slots), { thread });
        await pool.wait();
        expect([...slots].map(Math.sign)).toEqual(range(0, 4).map((i) => Number(i === thread)));
      }
    }
  });

  test.each([{ thread: 1 }, { key: 1 }])('%o waits for its thread, and others pass', async (on) => {
    const pool = makePool(2);
    const gate = makeGate();
    pool.detachTask(hold(gate), { thread: 1 });
    await gate.reachedBy(1);
    const pinned = pool.submitTask(meet(cells(1), 1), { ...on, priority: 1 });
    expect([await pool.submitTask(meet(cells(1), 1)), pinned.state]).toEqual([0, 'queued']);
    gate.open();
    expect(await pinned).toBe(1);
  });

  test('a key stays on one thread, and keys spread over all', async () => {
    const pool = makePool(3);
    const slotOf = (key) => pool.submitTask(meet(cells(1), 1), { key });
    const odd = ['', -0, -1, 0.5, Number.NaN, Infinity, 2 ** 53, Number.MAX_SAFE_INTEGER];
    for (const keys of [range(0, 30), range(0, 30).map((i) => `user ${i}`), odd]) {
      const slots = await Promise.all(keys.map(slotOf));
      expect(await Promise.all(keys.toReversed().map(slotOf))).toEqual(slots.toReversed());
      if (keys !== odd) expect(new Set(slots)).toEqual(new Set([0, 1, 2]));
    }
  });

  test('with concurrency, parts of one key never overlap, and other keys do', async () => {
    const pool = makePool({ threads: 1, concurrency: 4 });
    const gate = makeGate();
    const first = pool.submitSequence(0, 3, hold(gate), { key: 1 });
    const second = pool.submitTask(hold(gate), { key: 1 });
    const other = pool.submitTask(span(), { key: '1' });
    await gate.reachedBy(1);
    if (hold !== kernel.hold) await other;
    expect([gate[0], second.state, pool.tasksRunning]).toEqual([1, 'queued', 1]);
    gate.open();
    await Promise.all([first, second, other]);
  });

  test('a key goes on after a failure, a cancellation or a limit in its middle', async () => {
    const pool = makePool(2);
    const [gate, trail] = [makeGate(), cells(9)];
    const submit = (work, options) => pool.submitTask(work, { key: 'k', ...options });
    const head = submit(heed(gate));
    const chain = range(0, 5).map((i) => submit(note(trail, i)));
    const failing = expect(submit(failFrom(0))).rejects.toThrow('bad 0');
    const expiring = submit(note(trail, 5), { queueTimeout: 1 });
    const last = submit(note(trail, 6));
    await expect(expiring).rejects.toEqual(error('TIMEOUT'));
    await gate.reachedBy(1);
    for (const future of [chain[2], chain[0], last]) future.cancel();
    const added = submit(note(trail, 7));
    expect([steps(trail), pool.tasksQueued]).toEqual([[], 5]);
    head.cancel();
    await Promise.all([added, failing]);
    expect(steps(trail)).toEqual([1, 3, 4, 7]);
  });

  test('a key keeps its order while the pool is resized', async () => {
    const pool = makePool(3);
    const trail = cells(201);
    for (const i of range(0, 200)) {
      const future = pool.submitTask(note(trail, i), { key: 5 });
      if (i % 20 === 10) pool.resize([2, 1, 3][i % 3]);
      if (i % 50 === 0) await future;
    }
    await pool.wait();
    expect(steps(trail)).toEqual(range(0, 200));
  });

  test.each(runsOn([0, 2]))('a wait runs what is ahead in its key (%i threads)', async (n) => {
    const pool = makePool(n);
    for (const wait of [(future) => future, (future) => future.getSync()]) {
      const trail = cells(6);
      pool.detachTask(note(trail, 0), { key: 1, delay: 2 });
      pool.detachSequence(0, 3, note(trail, 1), { key: 1 });
      await wait(pool.submitTask(note(trail, 4), { key: 1, priority: 1 }));
      expect(steps(trail)).toEqual(range(0, 5));
    }
  });

  test('getSync and waitSync leave a pinned task to its thread', () => {
    const pool = makePool(2);
    const slots = cells(3);
    for (const i of range(0, 50)) {
      const options = i % 4 < 2 ? { thread: i % 2 } : { key: i % 2 };
      expect(pool.submitSequence(0, 2, markSlot(slots), options).getSync()).toHaveLength(2);
      pool.detachTask(markSlot(slots), options);
      pool.waitSync();
    }
    expect([...slots]).toEqual([75, 75, 0]);
  });

  test.each(['fifo', 'lifo'])('options leave the order alone (%s)', async (order) => {
    const pool = makePool({ threads: 1, order });
    const { signal } = new AbortController();
    const option = fc.constantFrom(
      'none',
      'signal',
      'timeout',
      'queueTimeout',
      'label',
      'thread',
      'key',
      'delay',
    );
    const property = fc.asyncProperty(many(fc.tuple(anyForm, anyPriority, option)), async (all) => {
      const trail = cells(100);
      pool.pause();
      const wanted = all.map(([form, priority, name], key) => {
        const values = {
          signal,
          timeout: 1e7,
          queueTimeout: 1e7,
          label: 'x',
          thread: 0,
          key,
          delay: 0,
        };
        forms[form](pool, 0, 3, note(trail, 10 * key), { priority, [name]: values[name] });
        return { priority, steps: stepsOf(form, 10 * key) };
      });
      pool.unpause();
      await pool.wait();
      if (order === 'lifo') wanted.reverse();
      wanted.sort((a, b) => b.priority - a.priority);
      expect(steps(trail)).toEqual(wanted.flatMap((each) => each.steps));
    });
    await fc.assert(property);
  });

  test('options leave the order alone on a running pool', async () => {
    const pool = makePool(1);
    const trail = cells(3001);
    const options = [undefined, { label: 'x' }, undefined, { thread: 0 }, { timeout: 1e7 }];
    for (const i of range(0, 3000))
      pool.detachTask(note(trail, i), i % 7 ? options[i % 5] : { key: i });
    await pool.wait();
    expect(steps(trail)).toEqual(range(0, 3000));
  });

  test.each([{}, { thread: 0 }, { key: 1 }])(
    'aging gets %o past an urgent range',
    async (options) => {
      const pool = makePool({ threads: 1, aging: 10, paused: true });
      const trail = cells(2);
      const start = performance.now();
      pool.detachTask(note(trail, 1), { ...options, priority: -1 });
      pool.detachSequence(0, 2 ** 40, span(), { priority: 1 });
      pool.unpause();
      await until(() => Atomics.load(trail, 0) > 0);
      expect(performance.now() - start).toBeGreaterThanOrEqual(10);
    },
  );

  test('aging gets a task past urgent ones that keep coming', async () => {
    const pool = makePool({ threads: 1, aging: 10 });
    const trail = cells(2);
    const urgent = () => {
      const gate = makeGate();
      pool.detachTask(hold(gate), { priority: 1 });
      return gate;
    };
    let gate = urgent();
    await gate.reachedBy(1);
    const start = performance.now();
    const low = pool.submitTask(note(trail, 1));
    const sendAnother = async () => {
      const next = urgent();
      gate.open();
      gate = next;
      await gate.reachedBy(1);
      return Atomics.load(trail, 0) > 0;
    };
    await untilAsync(sendAnother, { what: 'the task of low priority to run' });
    expect(performance.now() - start).toBeGreaterThanOrEqual(10);
    expect(low.state).toBe('fulfilled');
  });

  test('aged tasks go oldest first, even with lifo', async () => {
    const pool = makePool({ threads: 1, aging: 1, order: 'lifo', paused: true });
    const trail = cells(5);
    for (const i of range(0, 4)) pool.detachTask(note(trail, i), { priority: i % 3 });
    // Timers fire in order, so the others have aged once this has expired.
    await expect(pool.submitTask(span(), { queueTimeout: 2 })).rejects.toEqual(error('TIMEOUT'));
    pool.unpause();
    await pool.wait();
    expect(steps(trail)).toEqual([0, 1, 2, 3]);
  });
});

test.each([
  { threads: 1 },
  { threads: 3, concurrency: 3 },
  { threads: 2, order: 'lifo' },
  { threads: 2, aging: 0.05 },
])('a key keeps its order across kinds, forms and priorities (%o)', async (options) => {
  const pool = makePool(options);
  const submission = fc.tuple(fc.nat(2), anyForm, anyPriority, fc.nat(2));
  const property = fc.asyncProperty(many(submission), fc.boolean(), async (all, paused) => {
    const trails = range(0, 3).map(() => cells(100));
    const wanted = [[], [], []];
    if (paused) pool.pause();
    all.forEach(([kind, form, priority, key], i) => {
      forms[form](pool, 0, 3, kinds[kind].note(trails[key], 10 * i), { key, priority });
      wanted[key].push(...stepsOf(form, 10 * i));
    });
    pool.unpause();
    await pool.wait();
    expect(trails.map(steps)).toEqual(wanted);
  });
  await fc.assert(property);
});

test.each([0, 1])('getSync follows a key through other kinds (%i threads)', (threads) => {
  const pool = makePool(threads);
  const able = kinds.filter((kind) => kind.runsOn([threads]).length > 0);
  for (const last of able) {
    const trail = cells(5);
    for (const [i, { note }] of able.entries()) pool.detachTask(note(trail, i), { key: 'k' });
    pool.submitTask(last.note(trail, able.length), { key: 'k' }).getSync();
    expect(steps(trail)).toEqual(range(0, able.length + 1));
  }
});

describe.each(scripts)('$name', ({ awaitChildren, blockOnChild, leaveChild }) => {
  describe.each([closure, isolate])('with a child that is a $name', (kind) => {
    const isolated = kind === isolate;

    test.each([
      ['nothing', () => {}],
      ['pause', (pool) => pool.pause()],
      ['reset', (pool) => pool.reset()],
      ['close', (pool) => pool.close()],
    ])('keyed, pinned and delayed children run through %s', async (_, halt) => {
      for (const threads of [1, 2]) {
        const pool = makePool(threads);
        const [gate, trail] = [makeGate(), cells(7)];
        const keyed = [0, 2, 1].map((priority) => ({ key: 2, priority }));
        const options = [...keyed, { thread: 0 }, { thread: threads - 1 }, { delay: 2 }];
        const parent = pool.submitTask(awaitChildren(gate, trail, isolated, options), { key: 0 });
        await gate.reachedBy(1);
        const halted = halt(pool);
        gate.open();
        await Promise.all([parent, halted]);
        expect(steps(trail).filter((step) => step < 3)).toEqual([0, 1, 2]);
        expect(steps(trail).sort()).toEqual(range(0, 6));
      }
    });

    test('a reset lets by what is ahead of an awaited child in its key', async () => {
      const pool = makePool(1);
      const [gate, trail] = [makeGate(), cells(3)];
      const parent = pool.submitTask(awaitChildren(gate, trail, isolated, [{ key: 2 }]));
      await gate.reachedBy(1);
      const reset = pool.reset();
      pool.detachTask(kernel.note(trail, 9), { key: 2 });
      gate.open();
      await Promise.all([parent, reset]);
      expect(steps(trail)).toEqual([9, 0]);
    });

    test("a wait for a child of one's own key is a deadlock, and leaving one is not", async () => {
      const pool = makePool(2);
      const [gate, trail] = [makeGate(), cells(4)];
      const own = { key: 'mine' };
      gate.open();
      for (const parent of [
        awaitChildren(gate, trail, isolated, [own]),
        blockOnChild(isolated, own),
      ])
        await expect(pool.submitTask(parent, own)).rejects.toEqual(error('DEADLOCK', 'own key'));
      pool.detachTask(leaveChild(trail, isolated, own), own);
      await pool.wait();
      expect(steps(trail)).toEqual([1, 2]);
    });

    test.each([1, 2])('a task can block on a keyed or pinned child (%i threads)', async (n) => {
      const pool = makePool(n);
      for (const options of [
        { key: 2 },
        { key: 1 },
        { thread: 0 },
        { thread: n - 1 },
        { delay: 2 },
      ])
        expect(await pool.submitTask(blockOnChild(isolated, options), { key: 0 })).toBe('0 1');
    });
  });
});

test.each([
  ...[-1, 2, 0.5, 1024, '0', null].map((thread) => [{ thread }, 'thread']),
  ...[null, {}, 1n, true, Symbol('key')].map((key) => [{ key }, 'key']),
  [{ key: 0, thread: 0 }, 'either key or thread'],
])('%o is refused at the call', (options, message) => {
  const pool = makePool({ threads: 2, paused: true });
  for (const { span } of kinds) {
    for (const form of Object.values(forms))
      expect(() => form(pool, 0, 1, span(), options)).toThrow(error('INVALID_ARGUMENT', message));
  }
  expect(pool.tasksTotal).toBe(0);
});

test.each([{ order: 'random' }, { aging: 0 }, { aging: '1' }, { killAfter: -1 }])(
  'a pool refuses %o',
  (options) => {
    expect(() => makePool(options)).toThrow(error('INVALID_ARGUMENT', Object.keys(options)[0]));
  },
);

test('a task for the slot that an attached thread has left is rejected as lost', async () => {
  const pool = makePool(1);
  const source = `const { ThreadPool } = require('bobbin');
    ThreadPool.from(require('node:worker_threads').workerData).serve();`;
  const workers = [];
  for (const threads of [2, 3]) {
    const worker = new Worker(source, { eval: true, workerData: pool.share() });
    onTestFinished(() => worker.terminate());
    workers.push(worker);
    await until(() => pool.threadCount === threads);
  }
  await workers[0].terminate();
  await expect(pool.submitTask(kernel.span(), { thread: 1 })).rejects.toEqual(error('THREAD_LOST'));
});
