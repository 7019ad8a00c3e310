import { loadTasks, MultiFuture } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { race } from '../fixtures/grouping.js';
import { kernel, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { error, makeGate, makePool, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/grouping.js', import.meta.url));
const never = new Promise(() => {});

describe.each(['any', 'anySync'])('%s', (how) => {
  const first = async (whole) => whole[how]();

  describe.each(kinds)('$name', ({ name, span, hold, failOrHold, runsOn }) => {
    test('gives the first to finish while the others run on, and the same later', async () => {
      const pool = makePool(2);
      const gate = makeGate();
      const slow = pool.submitTask(hold(gate));
      await gate.reachedBy(1);
      const whole = MultiFuture.from([slow, pool.submitTask(span())]);
      expect([await first(whole), slow.state]).toEqual([{ index: 1, value: '0 1' }, 'running']);
      gate.open();
      await whole;
      expect(await first(whole)).toEqual({ index: 1, value: '0 1' });
    });

    test.each(runsOn([0, 1, 2]))('gives a part of a held range on %i threads', async (threads) => {
      const pool = makePool(threads);
      const after = [pool.submitTask(span())];
      const { index, value } = await first(pool.submitSequence(5, 9, span(), { after }));
      expect(value).toBe(`${5 + index} ${6 + index}`);
    });

    test('fails if the first has, without waiting for the rest', async () => {
      const pool = makePool(2);
      const gate = makeGate();
      const whole = pool.submitSequence(0, 2, failOrHold(gate));
      await gate.reachedBy(1);
      if (name === 'closure') await [...whole][0].catch(() => {});
      await expect(first(whole)).rejects.toThrow('bad 0');
      expect(whole.done).toBe(false);
    });

    test('fails as a whole that never ran does', async () => {
      const pool = makePool({ threads: 1, paused: true });
      const whole = pool.submitSequence(0, 2, span());
      pool.purge();
      await expect(first(whole)).rejects.toEqual(error('CANCELLED'));
      await pool.close();
      await expect(first(pool.submitSequence(0, 2, span()))).rejects.toEqual(error('CLOSED'));
    });

    test('passes over any number of parts that cannot start', async () => {
      const pool = makePool(1);
      const stuck = range(0, 100).map(() => pool.submitTask(span(), { after: [never] }));
      const late = pool.submitTask(span(), { after: [pool.submitTask(span())], delay: 5 });
      expect(await first(MultiFuture.from([...stuck, late]))).toEqual({ index: 100, value: '0 1' });
    });

    test('works inside a task on one thread', async () => {
      const pool = makePool(1);
      for (const parent of [() => race(name, how), tasks.race.with(name, how)])
        expect(await pool.submitTask(parent)).toEqual({ index: 0, value: '0 1' });
    });
  });

  test('refuses a MultiFuture with no parts', () => {
    expect(() => MultiFuture.from([])[how]()).toThrow(error('INVALID_ARGUMENT', /empty/));
  });

  test("leaves no loser's failure unhandled", async () => {
    const main = async ({ ThreadPool, kernel }, how) => {
      console.log((await new ThreadPool(1).submitSequence(0, 3, kernel.failFrom(1))[how]()).index);
    };
    expect(await inProcess(main, how)).toEqual(cleanExit('0\n'));
  });
});

test('any hears of a cancellation that comes later', async () => {
  const whole = makePool({ threads: 1, paused: true }).submitSequence(0, 2, kernel.span());
  const first = whole.any();
  whole.cancel('why');
  await expect(first).rejects.toBe('why');
});

test.each(kinds)('anySync throws if no $name can finish', ({ span }) => {
  const paused = makePool({ threads: 1, paused: true });
  const group = makePool(1).group();
  group.pause();
  const wholes = [
    paused.submitSequence(0, 2, span()),
    group.submitSequence(0, 2, span()),
    makePool(1).submitAll([span(), span()], { after: [never] }),
  ];
  for (const whole of [...wholes, MultiFuture.from(wholes)])
    expect(() => whole.anySync()).toThrow(error('DEADLOCK'));
});

test.each([
  ['closure', 'kernel', true],
  ['kernel', 'kernel', true],
  ['kernel', 'closure', false],
])('anySync on a %s runs the closure that a %s of its key is kept back by', async (...args) => {
  const result = await inProcess(
    ({ ThreadPool, ...kinds }, last, first, held) => {
      const pool = new ThreadPool(1);
      pool.detachTask(kinds[first].span(), {
        key: 1,
        after: held ? [pool.submitTask(() => {})] : [],
      });
      console.log(pool.submitSequence(0, 1, kinds[last].span(), { key: 1 }).anySync().index);
    },
    ...args,
  );
  expect(result).toEqual(cleanExit('0\n'));
});
