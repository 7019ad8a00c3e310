import { Priority } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { kinds } from '../support/kinds.js';
import { cells, forms, makeGate, makePool, range, steps } from '../support/tools.js';

test('the named priorities', () => {
  expect(Priority).toEqual({ highest: 32767, high: 16383, normal: 0, low: -16384, lowest: -32768 });
});

describe.each(kinds)('$name', ({ note, hold, meet, span }) => {
  test('all eight forms start by priority, and in order within a level', async () => {
    const pool = makePool(1);
    const submission = fc.record({
      form: fc.constantFrom(...Object.keys(forms)),
      priority: fc.oneof(
        fc.constantFrom(-1, 1, ...Object.values(Priority)),
        fc.integer({ min: Priority.lowest, max: Priority.highest }),
      ),
    });
    await fc.assert(
      fc.asyncProperty(
        fc.array(submission, { maxLength: 40, size: 'max' }),
        async (submissions) => {
          const trail = cells(200);
          pool.pause();
          const wanted = submissions.map(({ form, priority }, i) => {
            forms[form](pool, 0, 3, note(trail, 10 * i), { priority });
            return { priority, steps: range(10 * i, 10 * i + (form.endsWith('Task') ? 1 : 3)) };
          });
          pool.unpause();
          await pool.wait();
          wanted.sort((a, b) => b.priority - a.priority);
          expect(steps(trail)).toEqual(wanted.flatMap((each) => each.steps));
        },
      ),
    );
  });

  test('one submitter keeps its order on a running pool', async () => {
    const pool = makePool(1);
    const trail = cells(5001);
    for (let i = 0; i < 5000; i++)
      pool.detachTask(note(trail, i), i % 3 ? undefined : { priority: 0 });
    await pool.wait();
    expect(steps(trail)).toEqual(range(0, 5000));
  });

  test('urgent work overtakes the blocks that have not started', async () => {
    const pool = makePool(1);
    const [first, urgent] = [makeGate(), makeGate()];
    pool.detachSequence(0, 5, hold(first));
    await first.reachedBy(1);
    pool.detachTask(hold(urgent), { priority: Priority.high });
    first.open();
    await urgent.reachedBy(1);
    expect(first[0]).toBe(1);
    urgent.open();
    await pool.wait();
    expect(first[0]).toBe(5);
  });

  test.each([1, 2, 7])('%i tasks that wait for each other each get a slot', async (threads) => {
    const pool = makePool(threads);
    for (let round = 0; round < 10; round++) {
      const work = meet(cells(1), threads);
      const slots = await (round % 2
        ? pool.submitSequence(0, threads, work)
        : Promise.all(range(0, threads).map(() => pool.submitTask(work))));
      expect(slots.sort()).toEqual(range(0, threads));
    }
  });

  test('no more tasks run than there are threads', async () => {
    const pool = makePool(3);
    const gate = makeGate();
    pool.detachSequence(0, 10, hold(gate));
    await gate.reachedBy(3);
    expect(await pool.waitFor(0)).toBe(false);
    expect([gate[0], pool.tasksRunning, pool.tasksQueued, pool.tasksTotal]).toEqual([3, 3, 7, 10]);
    gate.open();
    await pool.wait();
    expect(pool.stats().peakRunning).toBe(3);
  });

  test.each([0, undefined])(
    'no task is stranded as the threads go to sleep (spin %s)',
    async (spin) => {
      const pool = makePool({ threads: 2, spin });
      const work = span();
      let right = 0;
      for (let i = 0; i < 100_000; i++) if ((await pool.submitTask(work)) === '0 1') right++;
      expect(right).toBe(100_000);
    },
  );
});
