import { setImmediate } from 'node:timers/promises';
import { thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { waits } from '../fixtures/life-nesting.js';
import { closure, kernel, kinds } from '../support/kinds.js';
import { cells, makeGate, makePool, range, steps, THREAD_COUNTS, until } from '../support/tools.js';

describe.each(kinds)('a closure whose child is a $name', ({ span, runsOn }) => {
  test.each(runsOn([0, 1, 2, 7]))(
    'finishes though parents outnumber %i threads',
    async (threads) => {
      const pool = makePool(threads);
      for (const [how, wait] of Object.entries(waits)) {
        const parents = pool.submitSequence(0, 20, () => wait(thisThread.pool.submitTask(span())));
        expect(await parents, how).toEqual(Array(20).fill('0 1'));
      }
    },
  );

  test.each(['pause', 'reset', 'close'])('gets its child through a %s', async (control) => {
    const pool = makePool(1);
    let controlled;
    const parent = pool.submitTask(async () => {
      await until(() => controlled);
      return await pool.submitBlocks(0, 2, span(), { blocks: 2 });
    });
    await until(() => parent.state !== 'queued');
    controlled = [pool[control]()];
    expect(await parent).toEqual(['0 1', '1 2']);
    await controlled[0];
  });
});

test.each(THREAD_COUNTS)('a chain 10,000 deep finishes on %i threads', async (threads) => {
  const pool = makePool(threads);
  const descend = async (left) =>
    left === 0 ? 0 : 1 + (await pool.submitTask(() => descend(left - 1)));
  expect(await descend(10_000)).toBe(10_000);
});

test.each(THREAD_COUNTS)('a tree of tasks finishes on %i threads', async (threads) => {
  const pool = makePool(threads);
  const fibonacci = async (n) => {
    if (n < 2) return n;
    const [a, b] = await pool.submitSequence(n - 2, n, fibonacci);
    return a + b;
  };
  expect(await fibonacci(15)).toBe(610);
});

test('a parent gives its slot to its child first, and resumes without queueing', async () => {
  const pool = makePool(1);
  const { note } = closure;
  const trail = cells(6);
  pool.detachTask(async () => {
    await pool.submitTask(note(trail, 0));
    note(trail, 1)();
  });
  pool.detachTask(async () => {
    await setImmediate();
    note(trail, 2)();
  });
  pool.detachTask(note(trail, 3));
  await pool.wait();
  expect(steps(trail)).toEqual(range(0, 4));
});

test('a parent that waits still counts as running', async () => {
  const pool = makePool(1);
  const gate = makeGate();
  pool.detachTask(() => pool.submitTask(closure.hold(gate)));
  await gate.reachedBy(1);
  expect([pool.tasksRunning, pool.tasksQueued]).toEqual([2, 0]);
});

test('awaited children start by priority, and then as they were written', async () => {
  const pool = makePool(1);
  const trail = cells(6);
  const child = (priority, i) => pool.submitTask(closure.note(trail, i), { priority });
  await pool.submitTask(() => Promise.all([0, -1, 5, 0, 5].map(child)));
  expect(steps(trail)).toEqual([2, 4, 0, 3, 1]);
});

test.each([0, 1])(
  'closures nest through a second pool and back, on %i threads',
  async (threads) => {
    const pools = [makePool(threads), makePool(threads)];
    for (const [how, wait] of Object.entries(waits)) {
      const descend = (left) =>
        left === 0 ? 'bottom' : wait(pools[left % 2].submitTask(() => descend(left - 1)));
      expect(await descend(5), how).toBe('bottom');
    }
  },
);

describe.each(['pause', 'reset'])('a %s', (control) => {
  test.each([
    ['plain', () => {}],
    ['async', async () => {}],
  ])('stops %s tasks that resubmit themselves with a catch', async (_, end) => {
    const pool = makePool(2);
    const gate = makeGate();
    pool.detachTask(kernel.hold(gate)); // children get through only while something is running
    let runs = 0;
    const again = () => {
      runs++;
      pool.submitTask(again).catch(() => {});
      return end();
    };
    pool.detachSequence(0, 2, again);
    await until(() => gate[0] === 1 && runs > 10);
    const [controlled, before] = [pool[control](), runs];
    // Pools share the event loop fairly, so any closure that could start has had its chance.
    await makePool(1).submitSequence(0, 3, () => setImmediate());
    expect(await pool.waitFor(0)).toBe(false);
    expect([runs, pool.purge()]).toEqual([before, 2]);
    gate.open();
    await controlled;
  });
});

test('a child whose parent has ended without it no longer gets through a pause', async () => {
  const pool = makePool(1);
  const [thread, other] = [makeGate(), makeGate()];
  const held = pool.submitTask(kernel.hold(thread));
  await thread.reachedBy(1);
  await pool.submitTask(async () => {
    pool.submitTask(kernel.span()).catch(() => {});
    await setImmediate();
  });
  pool.detachTask(closure.hold(other));
  await other.reachedBy(1);
  pool.pause();
  thread.open();
  await held;
  expect(pool.tasksQueued).toBe(1);
});

test('a slot that was given up for a task is forgotten in a reset to fewer threads', async () => {
  const pool = makePool(2);
  let queued;
  const arrived = cells(1);
  const parents = pool.submitSequence(0, 2, async () => {
    const slot = await closure.meet(arrived, 2)();
    await until(() => queued);
    if (slot === 1) await queued.waitFor(5);
  });
  await until(() => arrived[0] === 2);
  pool.pause();
  queued = pool.submitTask(() => thisThread.index);
  await parents;
  await pool.reset({ threads: 1, paused: false });
  expect(await queued).toBe(0);
});
