import { setImmediate } from 'node:timers/promises';
import { MultiFuture, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, kinds } from '../support/kinds.js';
import { cells, makeGate, makePool, range, steps, THREAD_COUNTS } from '../support/tools.js';

const waits = {
  await: async (child) => await child,
  'then ': (child) => child.then((value) => value),
  return: (child) => child,
  'Promise.all': async (child) => (await Promise.all([child]))[0],
  'MultiFuture.from': async (child) => (await MultiFuture.from([child]))[0],
  getSync: (child) => child.getSync(),
};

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
      while (!controlled) await setImmediate();
      return await pool.submitBlocks(0, 2, span(), { blocks: 2 });
    });
    while (parent.state === 'queued') await setImmediate();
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
