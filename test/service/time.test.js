import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { isolate, kinds, scripts } from '../fixtures/stopping-kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, forms, makeGate, makePool, steps, until } from '../support/tools.js';

const submits = Object.keys(forms).filter((form) => form.startsWith('submit'));
const waits = { await: async (future) => future, getSync: async (future) => future.getSync() };
const NEVER = 1e7;

async function timeOf(action) {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

// No time limit is sure to be long enough for a task to start. A test that needs one to be takes the
// first of these that is, so a slow machine makes the test longer, and does not fail it.
const LIMITS = [100, 1000, 10_000];

describe.each(kinds)('$name', ({ mark, note, hold, span, heed, poll, failFrom, runsOn }) => {
  test.each(submits)('timeout stops running work, and not early (%s)', async (form) => {
    const pool = makePool({ threads: 1, killAfter: Infinity });
    await pool.submitTask(span());
    const gate = makeGate();
    const time = await timeOf(async () => {
      const future = forms[form](pool, 0, 100, heed(gate), { timeout: 20 });
      await expect(future).rejects.toEqual(error('TIMEOUT'));
      expect(future.state).toBe('rejected');
    });
    expect(time).toBeGreaterThanOrEqual(20);
    const timedOut = form === 'submitSequence' ? 100 : 1;
    expect(pool.stats()).toMatchObject({ queued: 0, running: 0, cancelled: 0, timedOut });
  });

  test.each(runsOn([0, 1]))('timeout holds while the owner is blocked (%i threads)', (threads) => {
    const pool = makePool({ threads, killAfter: Infinity });
    const future = pool.submitTask(poll(makeGate()), { timeout: 5 });
    expect(() => future.getSync()).toThrow(error('TIMEOUT'));
  });

  test('time queued or delayed does not count against timeout', async () => {
    const pool = makePool({ threads: 1, paused: true, killAfter: Infinity });
    const future = pool.submitTask(heed(makeGate()), { timeout: 20, delay: 25 });
    expect(await future.waitFor(60)).toBe(false);
    const time = await timeOf(() => {
      pool.unpause();
      return expect(future).rejects.toEqual(error('TIMEOUT'));
    });
    expect(time).toBeGreaterThanOrEqual(20);
  });

  test('a detached call that passes a limit is one error event', async () => {
    const pool = makePool({ threads: 2, killAfter: Infinity });
    const errors = [];
    pool.on('error', (thrown) => errors.push(thrown));
    for (const form of Object.keys(forms).filter((name) => name.startsWith('detach'))) {
      forms[form](pool, 0, 100, heed(makeGate()), { timeout: 5 });
      await once(pool, 'error');
      pool.pause();
      forms[form](pool, 0, 100, span(), { queueTimeout: 1 });
      await once(pool, 'error');
      pool.unpause();
    }
    await pool.close();
    expect(errors).toEqual(Array(8).fill(error('TIMEOUT')));
  });

  test('queueTimeout drops what waits, for whatever reason, and counts from its delay', async () => {
    const pool = makePool(1);
    const gate = makeGate();
    const marks = cells(1);
    const running = pool.submitTask(hold(gate), { key: 'a' });
    await gate.reachedBy(1);
    for (const form of submits) {
      for (const options of [{}, { key: 'a' }, { thread: 0 }, { delay: 5 }]) {
        const submit = () =>
          forms[form](pool, 0, 1, mark(marks, 0), { ...options, queueTimeout: 5 });
        const time = await timeOf(() => expect(submit()).rejects.toEqual(error('TIMEOUT')));
        expect(time).toBeGreaterThanOrEqual(5 + (options.delay ?? 0));
      }
    }
    gate.open();
    await running;
    await pool.submitTask(span(), { key: 'a' });
    expect([marks[0], pool.stats().timedOut]).toEqual([0, 16]);
  });

  test('queueTimeout ends at the first start', async () => {
    const pool = makePool(1);
    await pool.submitTask(span());
    const gate = makeGate();
    let whole;
    let queueTimeout;
    for (queueTimeout of LIMITS) {
      whole = pool.submitSequence(0, 2, hold(gate), { queueTimeout });
      whole.catch(() => {});
      await until(() => Atomics.load(gate, 0) > 0 || whole.done);
      if (gate[0] > 0) break;
    }
    // A pool's timers fire in order, so the range's limit has passed once this has expired.
    await expect(pool.submitTask(span(), { queueTimeout })).rejects.toEqual(error('TIMEOUT'));
    expect(await whole.waitFor(0)).toBe(false);
    gate.open();
    expect(await whole).toHaveLength(2);
  });

  test('the shortest limits still hold, and the longest never come', async () => {
    const pool = makePool({ threads: 1, killAfter: Infinity });
    const brief = pool.submitTask(heed(makeGate()), { timeout: Number.MIN_VALUE });
    await expect(brief).rejects.toEqual(error('TIMEOUT'));
    for (const ms of [2 ** 31, 2 ** 63 / 1e6, Number.MAX_VALUE, Infinity]) {
      const gate = makeGate();
      const held = pool.submitTask(hold(gate), { timeout: ms });
      const queued = pool.submitTask(span(), { queueTimeout: ms });
      const delayed = pool.submitTask(span(), { delay: ms });
      expect(await held.waitFor(5)).toBe(false);
      gate.open();
      expect(await Promise.all([held, queued])).toEqual([undefined, '0 1']);
      expect([delayed.state, delayed.cancel()]).toEqual(['queued', true]);
    }
  });

  describe.each(runsOn([0, 1]))('on %i threads', (threads) => {
    test.each(Object.keys(waits))('a delay is never cut short (%s)', async (wait) => {
      const pool = makePool(threads);
      await pool.submitTask(span());
      for (const form of submits) {
        const marks = cells(1);
        const submit = () => forms[form](pool, 0, 1, mark(marks, 0), { delay: 10 });
        expect(await timeOf(() => waits[wait](submit()))).toBeGreaterThanOrEqual(10);
        expect(marks[0]).toBe(1);
      }
    });

    test.each(['wait', 'waitSync', 'close'])('%s waits for a delayed task', async (wait) => {
      const pool = makePool(threads);
      const trail = cells(4);
      pool.detachTask(note(trail, 1));
      pool.detachTask(note(trail, 2), { delay: 10 });
      await pool[wait]();
      expect(steps(trail)).toEqual([1, 2]);
    });

    test.each(['wait', 'waitSync'])('%s ignores repeats, and close ends them', async (wait) => {
      const pool = makePool(threads);
      const marks = cells(1);
      const future = pool.submitTask(mark(marks, 0), { every: NEVER, delay: 2 });
      await pool[wait]();
      expect([marks[0], future.done, pool.tasksTotal]).toEqual([1, false, 0]);
      await pool.close();
      expect([marks[0], future.state]).toEqual([1, 'cancelled']);
    });

    test('a draining close waits for the first run, and no other', async () => {
      const pool = makePool(threads);
      const marks = cells(1);
      const future = pool.submitTask(mark(marks, 0), { every: NEVER, delay: 5 });
      await pool.close();
      expect([marks[0], future.state]).toEqual([1, 'cancelled']);
    });

    test('a failure ends repeats', async () => {
      const future = makePool(threads).submitTask(failFrom(0), { every: 1 });
      await expect(future).rejects.toThrow('bad 0');
    });
  });

  test('a delayed task keeps no other waiting', async () => {
    const pool = makePool(1);
    const delayed = pool.submitTask(span(), { delay: NEVER, priority: 1 });
    await pool.submitTask(span(), { delay: 1 });
    expect([delayed.state, pool.tasksQueued, pool.purge()]).toEqual(['queued', 1, 1]);
  });

  test.each([
    ['cancel', (future) => future.cancel()],
    ['purge', (_, pool) => pool.purge()],
    ['cancelAll', (_, pool) => pool.cancelAll()],
    ['close', (_, pool) => pool.close()],
  ])('%s ends repeats, between runs or during one', async (_, end) => {
    for (const during of [false, true]) {
      const pool = makePool({ threads: 1, killAfter: Infinity });
      const gate = makeGate();
      if (!during) gate.open();
      const future = pool.submitTask(hold(gate), { every: during ? 1 : NEVER });
      await (during ? gate.reachedBy(1) : pool.wait());
      end(future, pool);
      gate.open();
      await expect(future).rejects.toEqual(error('CANCELLED'));
      expect([future.state, gate[0], pool.tasksTotal]).toEqual(['cancelled', 1, 0]);
    }
  });

  test('repeats keep their period, and outlast a pause, a resize and a reset', async () => {
    const pool = makePool(2);
    const marks = cells(1);
    const start = performance.now();
    const future = pool.submitTask(mark(marks, 0), { every: 3, key: 1 });
    const pause = async () => {
      pool.pause();
      await pool.wait();
      pool.unpause();
    };
    for (const change of [() => {}, pause, () => pool.resize(1), () => pool.reset(2)]) {
      await change();
      const runs = Atomics.load(marks, 0) + 3;
      await until(() => Atomics.load(marks, 0) >= runs);
    }
    future.cancel();
    await expect(future).rejects.toEqual(error('CANCELLED'));
    expect(performance.now() - start).toBeGreaterThanOrEqual(3 * (marks[0] - 1));
  });
});

describe.each(scripts)('$name', ({ repeat, repeatAtOnce, failOnRun, runsOn }) => {
  test('runs never overlap, and false ends them', async () => {
    const runs = cells(3);
    const pool = makePool({ threads: 2, concurrency: 4 });
    expect(await pool.submitTask(repeat(runs, 5, 4), { every: 1 })).toBe(false);
    expect([...runs, pool.stats().completed]).toEqual([5, 0, 0, 5]);
  });

  test('false ends the repeats of a detached task', async () => {
    const runs = cells(3);
    const pool = makePool(1);
    pool.detachTask(repeat(runs, 3), { every: 1 });
    await until(() => runs[0] >= 3 && pool.tasks().length === 0);
    expect(runs[0]).toBe(3);
  });

  describe.each(runsOn([0, 1]))('on %i threads', (threads) => {
    test.each(Object.keys(waits))('%s lasts until the last run', async (wait) => {
      const pool = makePool(threads);
      const runs = cells(2);
      for (const every of [2, Number.MIN_VALUE]) {
        runs.fill(0);
        expect(await waits[wait](pool.submitTask(repeatAtOnce(runs, 4), { every }))).toBe(false);
        const failing = pool.submitTask(failOnRun(runs, 7), { every });
        await expect(waits[wait](failing)).rejects.toThrow('bad run');
        expect(runs[0]).toBe(7);
      }
    });
  });

  test('each run has the whole timeout, and rest does not count', async () => {
    const pool = makePool(1);
    await pool.submitTask(repeatAtOnce(cells(1), 1));
    let outcome;
    for (const limit of LIMITS) {
      const options = { every: 1.5 * limit, timeout: limit, queueTimeout: limit };
      outcome = await pool.submitTask(repeatAtOnce(cells(1), 2), options).catch((thrown) => thrown);
      if (outcome?.code !== 'ERR_BOBBIN_TIMEOUT') break;
    }
    expect(outcome).toBe(false);
  });
});

test.each(Object.keys(waits))('timeout ends an endless loop in an isolate (%s)', async (wait) => {
  const pool = makePool({ threads: 1, killAfter: 5 });
  await pool.submitTask(isolate.look());
  const future = pool.submitTask(isolate.spin(makeGate()), { timeout: 5 });
  await expect(waits[wait](future)).rejects.toEqual(error('TIMEOUT'));
  expect(await waits[wait](pool.submitTask(isolate.span()))).toBe('0 1');
});

test('a delayed or repeating task keeps the process alive until it ends', async () => {
  const result = await inProcess(({ ThreadPool }) => {
    let runs = 0;
    process.on('exit', () => console.log(runs));
    new ThreadPool(1).detachTask(() => ++runs < 3, { delay: 20, every: 20 });
  });
  expect(result).toEqual(cleanExit('3\n'));
});

test.each([
  ...['timeout', 'queueTimeout', 'every'].map((name) => [name, [0, -1, Number.NaN, '1', null, 1n]]),
  ['delay', [-1, Number.NaN, '1', null, new Date()]],
  ['signal', [null, {}, 'abort', new AbortController(), { aborted: false }]],
  ['label', [1, null]],
])('a bad %s is refused at the call', (name, values) => {
  const pool = makePool({ threads: 1, paused: true });
  for (const form of Object.values(forms)) {
    for (const value of values) {
      const submit = () => form(pool, 0, 1, () => {}, { [name]: value });
      expect(submit).toThrow(error('INVALID_ARGUMENT', name));
    }
  }
  expect(pool.tasksTotal).toBe(0);
});

test('only a single task repeats', () => {
  const pool = makePool(1);
  const ranges = Object.keys(forms).filter((form) => !form.endsWith('Task'));
  for (const form of ranges) {
    const submit = () => forms[form](pool, 0, 1, () => {}, { every: 1 });
    expect(submit).toThrow(error('INVALID_ARGUMENT', 'every'));
  }
});

test('an isolated task goes on repeating after a reset that came between its runs', async () => {
  const [pool, runs] = [makePool(1), cells(1)];
  await pool.submitTask(isolate.span());
  pool.detachTask(isolate.mark(runs, 0), { every: 300 });
  await pool.wait();
  await pool.reset();
  const before = Atomics.load(runs, 0);
  await until(() => Atomics.load(runs, 0) > before);
  expect(pool.tasks()).toHaveLength(1);
});
