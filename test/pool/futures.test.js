import { once } from 'node:events';
import { Future, isolated, MultiFuture } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { kernels, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, makeGate, makePool, until } from '../support/tools.js';

describe.each(kinds)('$name', ({ name, hold, span, mark, failFrom, failOrHold }) => {
  test('a future goes from queued through running to fulfilled', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const gate = makeGate();
    const future = pool.submitTask(hold(gate));
    expect([future.state, future.done]).toEqual(['queued', false]);
    pool.unpause();
    await gate.reachedBy(1);
    expect([future.state, future.done]).toEqual(['running', false]);
    gate.open();
    await future;
    expect([future.state, future.done]).toEqual(['fulfilled', true]);
  });

  test('a future works as a promise', async () => {
    const pool = makePool(2);
    const make = () => pool.submitTask(span());
    expect(make()).toBeInstanceOf(Future);
    expect(await make().then((text) => text.length)).toBe(3);
    expect(await make().finally(() => {})).toBe('0 1');
    expect(await Promise.all([make(), make()])).toEqual(['0 1', '0 1']);
    expect(await Promise.race([make(), new Promise(() => {})])).toBe('0 1');
    expect(await pool.submitTask(failFrom(0)).catch(({ message }) => message)).toMatch('bad 0');
  });

  test('a timed wait is never false early, and never rejects', async () => {
    const pool = makePool(1);
    const gate = makeGate();
    const held = pool.submitTask(hold(gate));
    const failing = pool.submitTask(failFrom(0));
    const failure = failing.catch((thrown) => thrown);
    for (const waiter of [held, pool]) {
      for (const ms of [0, 0.5, 3, 10]) {
        const start = performance.now();
        expect(await waiter.waitFor(ms)).toBe(false);
        expect(performance.now() - start).toBeGreaterThanOrEqual(ms);
      }
      const date = new Date(Date.now() + 5);
      expect(await waiter.waitUntil(date)).toBe(false);
      expect(Date.now()).toBeGreaterThanOrEqual(date.getTime());
      expect(() => waiter.waitFor(Number.NaN)).toThrow(error('INVALID_ARGUMENT', /ms/));
      expect(() => waiter.waitUntil('soon')).toThrow(error('INVALID_ARGUMENT', /date/));
    }
    const waits = [held.waitFor(Infinity), failing.waitFor(1e12), pool.waitUntil(Date.now() + 1e6)];
    gate.open();
    expect(await Promise.all(waits)).toEqual([true, true, true]);
    expect([(await failure).message, failing.state]).toEqual([
      expect.stringMatching('bad 0'),
      'rejected',
    ]);
  });

  test('a failure rejects with the lowest failed part, and the other parts still run', async () => {
    const pool = makePool(2);
    const whole = pool.submitSequence(0, 6, failFrom(4));
    await expect(whole).rejects.toThrow('bad 4');
    const states = [...whole].map((part) => part.state);
    expect(states).toEqual([...Array(4).fill('fulfilled'), 'rejected', 'rejected']);
    await expect([...whole][5]).rejects.toThrow('bad 5');
    expect(await pool.submitTask(span())).toBe('0 1');
  });

  test('a balanced loop stops early on a failure', async () => {
    const pool = makePool(2);
    const gate = makeGate();
    const loop = pool.submitLoop(0, 1000, failOrHold(gate));
    await pool.submitTask(span()); // runs in the slot that index 0 leaves, while index 1 is held
    gate.open();
    await expect(loop).rejects.toThrow('bad 0');
    expect([gate[0], pool.tasksTotal]).toEqual([1, 0]);
  });

  test.each([undefined, { blocks: 2 }])(
    'a rejection waits for the running parts (%o)',
    async (options) => {
      const pool = makePool(2);
      const gate = makeGate();
      const whole = pool.submitLoop(0, 2, failOrHold(gate), options);
      const left = whole.catch(() => gate[2]);
      await gate.reachedBy(1);
      if (options) await expect([...whole][0]).rejects.toThrow('bad 0');
      await pool.submitTask(span()); // it can run only in the slot that the failed part has left
      expect(await whole.waitFor(0)).toBe(false);
      gate.open();
      expect(await left).toBe(1);
    },
  );

  test('parts settle one by one, and are counted', async () => {
    const pool = makePool(2);
    const gate = makeGate();
    const whole = pool.submitSequence(0, 4, failOrHold(gate));
    whole.catch(() => {});
    await gate.reachedBy(2);
    await until(() => whole.readyCount === 1);
    expect([...whole].map((part) => part.state)).toEqual([
      'rejected',
      'running',
      'running',
      'queued',
    ]);
    expect([whole.length, whole.state]).toEqual([4, 'running']);
    expect(pool.purge()).toBe(1);
    expect([...whole][3].state).toBe('cancelled');
    gate.open();
    await expect(whole).rejects.toThrow('bad 0');
    expect(whole.readyCount).toBe(4);
  });

  test('for await gives values as they finish', async () => {
    const pool = makePool(2);
    const gate = makeGate();
    const values = [];
    for await (const value of MultiFuture.from([
      pool.submitTask(hold(gate)),
      pool.submitTask(span()),
    ])) {
      values.push(value);
      gate.open();
    }
    for await (const value of pool.submitSequence(5, 8, span())) values.push(value);
    expect([values.splice(0, 2), values.sort()]).toEqual([
      ['0 1', undefined],
      ['5 6', '6 7', '7 8'],
    ]);
    const failing = async () => {
      for await (const _ of pool.submitSequence(0, 9, failFrom(3)));
    };
    await expect(failing()).rejects.toThrow('bad 3');
  });

  test('a group of futures settles as its members do', async () => {
    const pool = makePool(2);
    const members = [pool.submitTask(span()), pool.submitBlocks(0, 4, span())];
    const group = MultiFuture.from(members);
    expect([...group]).toEqual(members);
    expect(await group).toEqual(['0 1', ['0 2', '2 4']]);
    expect(await MultiFuture.from([])).toEqual([]);
    const failing = MultiFuture.from([
      pool.submitSequence(7, 8, failFrom(0)),
      pool.submitTask(failFrom(0)),
    ]);
    await expect(failing).rejects.toThrow('bad 7');
    expect(() => MultiFuture.from([Promise.resolve()])).toThrow(
      error('INVALID_ARGUMENT', /futures\[0\]/),
    );
  });

  test('a group is queued until one of its members starts', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const gate = makeGate();
    const group = MultiFuture.from([pool.submitTask(hold(gate)), pool.submitTask(span())]);
    expect(group.state).toBe('queued');
    pool.unpause();
    await gate.reachedBy(1);
    expect(group.state).toBe('running');
  });

  test("a detached task's failure is the error event, once for each part", async () => {
    const pool = makePool(2);
    const messages = [];
    pool.on('error', ({ message }) => messages.push(message.slice(-5)));
    pool.detachSequence(0, 5, failFrom(3));
    pool.detachTask(mark(cells(1), 0));
    await pool.wait();
    expect(messages.sort()).toEqual(['bad 3', 'bad 4']);
    pool.detachLoop(0, 1e9, failFrom(0));
    await once(pool, 'error');
    await pool.wait();
    expect(messages).toHaveLength(3);
  });

  test('a failure that nobody handles is reported once, and a cancellation never', async () => {
    const result = await inProcess(async ({ ThreadPool, kinds }, name) => {
      const { failFrom } = kinds.find((kind) => kind.name === name);
      process.on('unhandledRejection', ({ message }) =>
        console.log('unhandled', message.slice(-5)),
      );
      process.on('uncaughtException', ({ message }) => console.log('uncaught', message.slice(-5)));
      const pool = new ThreadPool(1);
      const drain = () => pool.wait().then(() => new Promise(setImmediate));
      pool.submitTask(failFrom(0));
      await drain();
      void [...pool.submitSequence(1, 4, failFrom(0))];
      await drain();
      pool.detachSequence(5, 6, failFrom(0));
      await drain();
      pool.pause();
      pool.submitTask(failFrom(0));
      void [...pool.submitSequence(0, 2, failFrom(0))];
      pool.purge();
    }, name);
    expect(result).toEqual(cleanExit('unhandled bad 0\nunhandled bad 1\nuncaught bad 5\n'));
  });

  test('a failure that is handled on its part, or by for await, is not also unhandled', async () => {
    const result = await inProcess(async ({ ThreadPool, kinds }, name) => {
      const { failFrom } = kinds.find((kind) => kind.name === name);
      const pool = new ThreadPool(1);
      const print = ({ message }) => console.log(message.slice(-5));
      const [early] = pool.submitSequence(0, 2, failFrom(0));
      await early.catch(print);
      const [late] = pool.submitSequence(1, 3, failFrom(0));
      pool.waitSync();
      await late.catch(print);
      const drain = () => pool.wait().then(() => new Promise(setImmediate));
      try {
        // The failure comes while the body is busy.
        for await (const _ of pool.submitSequence(1, 3, failFrom(2))) await drain();
      } catch (thrown) {
        print(thrown);
      }
    }, name);
    expect(result).toEqual(cleanExit('bad 0\nbad 1\nbad 2\n'));
  });
});

async function failTogether(gate) {
  Atomics.add(gate, 0, 1);
  for (const end = performance.now() + 90_000; Atomics.load(gate, 0) < 2; ) {
    // isolated() takes only a function's source, so this one cannot import a wait.
    if (performance.now() > end) throw new Error('Waited 90 s in failTogether for the other index');
    await new Promise(setImmediate);
  }
  throw new Error('bad');
}

test.each([
  ['kernel', (gate) => kernels.failInTurn.with(gate)],
  ['closure', (gate) => () => failTogether(gate)],
  ['isolated task', (gate) => isolated(failTogether).with(gate)],
])('a detached balanced loop is one error, though its %s fails twice', async (_, make) => {
  const pool = makePool(2);
  const [gate, errors] = [makeGate(), []];
  pool.on('error', ({ message }) => errors.push(message));
  pool.detachLoop(0, 2, make(gate));
  await pool.close();
  expect([gate[0], errors]).toEqual([2, [expect.stringMatching('bad')]]);
});

test('only a pool makes a future', () => {
  expect(() => new Future(() => {})).toThrow(error('INVALID_ARGUMENT'));
  expect(() => new MultiFuture()).toThrow(error('INVALID_ARGUMENT'));
});
