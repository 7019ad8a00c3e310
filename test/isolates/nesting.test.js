import { once } from 'node:events';
import { loadTasks } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { waits } from '../fixtures/life-nesting.js';
import { closure, isolate, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, makeGate, makePool, range, steps } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/life-nesting.js', import.meta.url));

test('thisThread gives a task its slot and its pool, also after an await', async () => {
  expect(await makePool(2).submitTask(tasks.describePool)).toEqual({
    same: true,
    index: expect.toBeOneOf([0, 1]),
    threadCount: 2,
    tasksRunning: 1,
    paused: false,
  });
});

describe.each(kinds)('an isolated task whose child is a $name', ({ name }) => {
  test.each([
    { threads: 1, concurrency: 1 },
    { threads: 3, concurrency: 1 },
    { threads: 2, concurrency: 3 },
  ])('finishes though parents outnumber the slots of %j', async (options) => {
    const pool = makePool(options);
    for (const how of Object.keys(waits)) {
      const parents = pool.submitSequence(0, 20, tasks.parent.with(name, how));
      expect(await parents, how).toEqual(Array(20).fill('0 1'));
    }
  });

  test("gets the child's failure, and shares memory with it", async () => {
    const pool = makePool(2);
    for (const how of ['await', 'getSync']) {
      expect(await pool.submitTask(tasks.catchChild.with(name, how))).toMatch(/^caught .*bad 0/);
      const seen = cells(1000);
      await pool.submitSequence(0, 3, tasks.fill.with(name, how, seen));
      expect([...seen], how).toEqual(Array(1000).fill(3));
    }
  });

  test('finishes while the owner is blocked', () => {
    const parents = makePool(2).submitSequence(0, 9, tasks.parent.with(name, 'await'));
    expect(parents.getSync()).toEqual(Array(9).fill('0 1'));
  });

  describe.each(['await', 'getSync'])('by %s', (how) => {
    test.each(['pause', 'reset', 'close'])('gets its child through a %s', async (control) => {
      const [pool, gate] = [makePool(1), makeGate()];
      const parent = pool.submitTask(tasks.parentAfter.with(gate, name, how));
      await gate.reachedBy(1);
      const controlled = pool[control]();
      gate.open();
      expect(await parent).toEqual(['0 1', '1 2']);
      await controlled;
    });
  });

  test("reports a detached child's failure as the owner's 'error' event", async () => {
    const pool = makePool(1);
    const reported = once(pool, 'error');
    await pool.submitTask(tasks.detach.with(name, 'failFrom', 0));
    expect((await reported)[0].message).toMatch('bad 0');
  });

  test("has reported a detached child's failure by the time that the pool has closed", async () => {
    const pool = makePool(1);
    const reported = [];
    pool.on('error', ({ message }) => reported.push(message));
    for (let i = 0; i < 5; i++) pool.detachTask(tasks.detach.with(name, 'failFrom', 0));
    await pool.close();
    expect(reported).toEqual(Array(5).fill(expect.stringMatching('bad 0')));
  });

  test('keeps the process alive for a child that it has left behind', async () => {
    const result = await inProcess(
      async ({ ThreadPool, loadTasks, cells, openIfKeptAlive }, name) => {
        const { leaveChild } = loadTasks('test/fixtures/life-nesting.js');
        const gate = cells(3);
        await new ThreadPool(1).submitTask(leaveChild.with(name, gate));
        openIfKeptAlive(gate);
        process.on('exit', () => console.log(`${gate}`));
      },
      name,
    );
    expect(result).toEqual(cleanExit('1,1,1\n'));
  });

  test("ends the process if nobody listens for a detached child's failure", async () => {
    const result = await inProcess(({ ThreadPool, loadTasks }, name) => {
      const { detach } = loadTasks('test/fixtures/life-nesting.js');
      new ThreadPool(1).detachTask(detach.with(name, 'failFrom', 0));
    }, name);
    expect(result).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching('bad 0') });
  });
});

describe.each([1, 2, 5])('on %i threads', (threads) => {
  test('a deep chain finishes', async () => {
    const pool = makePool(threads);
    expect(await pool.submitTask(tasks.descend.with('await', 3000))).toBe(3000);
    expect(await pool.submitTask(tasks.descendSync.with(100))).toBe(100);
  });

  test('a tree finishes', async () => {
    const pool = makePool(threads);
    expect(await pool.submitTask(tasks.fibonacci.with(15))).toBe(610);
    expect(await pool.submitTask(tasks.fibonacciSync.with(15))).toBe(610);
  });
});

test('a chain of blocking waits that is too deep is an error, and harms nothing', async () => {
  const pool = makePool(1);
  await expect(pool.submitTask(tasks.descendSync.with(1000))).rejects.toEqual(error('LIMIT'));
  expect(await pool.submitTask(tasks.descendSync.with(3))).toBe(3);
});

test.each(['kernel', 'isolated task'])(
  'a parent gives its slot to its %s first, and resumes without queueing',
  async (kind) => {
    const pool = makePool({ threads: 1, paused: true });
    const trail = cells(6);
    pool.detachTask(tasks.noteAfterChild.with(kind, trail));
    pool.detachSequence(2, 5, isolate.note(trail, 0));
    pool.unpause();
    await pool.wait();
    expect(steps(trail)).toEqual(range(0, 5));
  },
);

test('every wait for its own pool is a deadlock error, and one for another pool is fine', async () => {
  const pool = makePool(1);
  for (const call of [
    ['wait'],
    ['waitFor', 1e6],
    ['waitUntil', Date.now() + 1e6],
    ['waitSync'],
    ['waitSync', 1e6],
    ['reset'],
    ['close'],
  ]) {
    const waiting = pool.submitTask(tasks.waitForPool.with(...call));
    await expect(waiting, `${call}`).rejects.toEqual(error('DEADLOCK'));
  }
  expect(await pool.submitTask(tasks.useAnotherPool)).toBe('0 1');
});

describe('a blocking wait for a child is not held up by', () => {
  test.each(kinds)('an isolated child that was awaited before the $name', async ({ name }) => {
    for (const threads of [1, 3]) {
      const parents = makePool(threads).submitSequence(
        0,
        9,
        tasks.awaitOneAndBlockOnAnother.with(name),
      );
      expect(await parents).toEqual(Array(9).fill(['0 1', '0 1']));
    }
  });

  test('an urgent task that needs the isolate in which a closure blocks', async () => {
    expect(await makePool(1).submitTask(tasks.blockInClosureBehindUrgentTask)).toBe('0 1');
  });
});

describe("a closure of an isolate's gets the only slot from the blocked owner's", () => {
  const parent = tasks.parent.with('closure', 'await');

  test('closure that blocks', async () => {
    const pool = makePool(1);
    expect(await pool.submitTask(() => pool.submitTask(parent).getSync())).toBe('0 1');
  });

  test('closure that awaits something else', async () => {
    const [pool, gate] = [makePool(1), makeGate()];
    pool.detachTask(closure.hold(gate));
    await gate.reachedBy(1);
    expect(pool.submitTask(parent).getSync()).toBe('0 1');
  });
});

describe.each(kinds)('an isolated hook that waits for a $name', ({ name }) => {
  test.each(['await', 'getSync'])('by %s gets a deadlock error', async (how) => {
    const hook = tasks.parent.with(name, how);
    await expect(makePool({ threads: 1, init: hook }).ready).rejects.toEqual(error('DEADLOCK'));
    await expect(makePool({ threads: 1, cleanup: hook }).reset({ cleanup: null })).rejects.toEqual(
      error('DEADLOCK'),
    );
  });
});

test('children of two tasks that end in one batch of completions do their isolate no harm', async () => {
  const pool = makePool({ threads: 1, concurrency: 2 });
  await pool.submitTask(tasks.fibonacci.with(1));
  expect(await pool.submitAll([tasks.cancelTogether, tasks.cancelTogether])).toEqual([
    'both',
    'both',
  ]);
});
