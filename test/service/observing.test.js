import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { setImmediate } from 'node:timers/promises';
import { loadTasks, ThreadPool, thisThread } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { contexts, family } from '../fixtures/observed.js';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { inProcess } from '../support/processes.js';
import { cells, error, makeGate, makePool, until } from '../support/tools.js';

const inIsolates = loadTasks(new URL('../fixtures/observed.js', import.meta.url));
const channel = tracingChannel('bobbin:task');
const HOUR = 3_600_000;
const ignore = () => {};
const kindOf = (name) => name.split(' ')[0];

/** A pool whose one slot is held. */
async function heldPool(hold, options) {
  const pool = makePool({ threads: 1, ...options });
  const gate = makeGate();
  const held = pool.submitTask(hold(gate));
  await gate.reachedBy(1);
  return { pool, gate, held };
}

/** Gives a function that waits for the pool, and returns each message with its events in order. */
function listen(pool) {
  const heard = new Map();
  const handlers = Object.fromEntries(
    ['start', 'end', 'asyncStart', 'asyncEnd', 'error'].map((event) => [
      event,
      (message) => heard.set(message, [...(heard.get(message) ?? []), event]),
    ]),
  );
  channel.subscribe(handlers);
  onTestFinished(() => channel.unsubscribe(handlers));
  return async () => {
    await pool.wait();
    await setImmediate();
    return [...heard].map(([{ pool: its, ...message }, events]) => {
      expect(its).toBe(pool);
      return { ...message, events: events.join(' ') };
    });
  };
}

const SUCCEEDED = 'start end asyncStart asyncEnd';
const FAILED = 'start end error asyncStart asyncEnd';
const THREW = 'start error end';

describe.each(kinds)('stats and tasks: $name', ({ name, hold, span, failFrom, meet }) => {
  const kind = kindOf(name);

  test('every task is counted once, by how it ended', async () => {
    const { pool, gate } = await heldPool(hold, { maxQueued: 4 });
    await expect(pool.submitTask(span(), { queueTimeout: 1 })).rejects.toEqual(error('TIMEOUT'));
    pool.submitSequence(0, 5, failFrom(3), { priority: -2 }).catch(ignore);
    pool.detachBlocks(0, 100, span(), { blocks: 3, priority: 7 });
    pool.detachLoop(0, 100, span(), { priority: 7 });
    const unwanted = pool.submitSequence(0, 6, span());
    expect(pool.trySubmit(span())).toBeUndefined();
    expect(() => pool.detachTask(span())).toThrow(error('QUEUE_FULL'));
    const full = pool.stats();
    expect(full).toMatchObject({ queued: 15, running: 1, completed: 0 });
    expect(full.queuedByPriority).toEqual({ 7: 4, 0: 6, '-2': 5 });
    unwanted.cancel();
    gate.open();
    await pool.wait();
    const totals = { completed: 8, failed: 2, cancelled: 6, timedOut: 1, refused: 2 };
    const peaks = { peakQueued: 15, peakRunning: 1 };
    expect(pool.stats()).toMatchObject({ queued: 0, running: 0, ...totals, ...peaks });
    expect(pool.stats().queuedByPriority).toEqual({});
  });

  test('a running task that is cancelled is counted so, whatever it returns', async () => {
    const { pool, gate, held } = await heldPool(hold, { killAfter: HOUR });
    held.cancel();
    gate.open();
    await pool.wait();
    expect(pool.stats()).toMatchObject({ completed: 0, failed: 0, cancelled: 1 });
  });

  test('timing begins at the first call, or at once if it is asked for', async () => {
    const pools = [makePool(1), makePool({ threads: 1, timing: true })];
    const counts = async (pool) => {
      await pool.submitSequence(0, 3, span());
      await pool.wait();
      const { completed, wait, run } = pool.stats();
      return [completed, wait.count, run.count];
    };
    expect(await counts(pools[0])).toEqual([3, 0, 0]);
    expect(await counts(pools[0])).toEqual([6, 3, 3]);
    expect(await counts(pools[1])).toEqual([3, 3, 3]);
  });

  test('the times cover what a task spent running, and another waiting behind it', async () => {
    const { pool, gate } = await heldPool(hold, { timing: true });
    pool.detachTask(span());
    const start = performance.now();
    await until(() => performance.now() - start > 20);
    expect(pool.tasks().map(({ elapsed }) => elapsed > 20)).toEqual([true, true]);
    expect(pool.stats().busy[0] > 20).toBe(kind !== 'closure');
    gate.open();
    await pool.wait();
    const { wait, run, busy, timed } = pool.stats();
    for (const { count, p50, p90, p99, max, total } of [wait, run]) {
      const rising = [0, p50, p90, p99, max, total];
      expect([count, rising]).toEqual([2, rising.toSorted((a, b) => a - b)]);
      expect(p99).toBeGreaterThan(20);
      expect(max).toBeLessThan(timed);
    }
    expect(busy).toEqual([expect.closeTo(kind === 'closure' ? 0 : run.total)]);
  });

  test('the figures outlast a reset and the close, and each caller gets a copy', async () => {
    const pool = makePool(3);
    await pool.submitAll(Array(3).fill(meet(cells(1), 3)));
    await pool.reset(1);
    await pool.submitTask(span());
    await pool.close();
    pool.stats().run.count = -1;
    expect(pool.stats()).toMatchObject({ completed: 4, peakRunning: 3, run: { count: 0 } });
    expect(pool.tasks()).toEqual([]);
  });

  test('the listing has what runs, and then what waits and why', async () => {
    const [pool, gate] = [makePool(1), makeGate()];
    await pool.submitTask(span(), { every: HOUR, label: 'hourly' }).started;
    pool.detachSequence(0, 3, hold(gate), { label: 'held', priority: 2 });
    await gate.reachedBy(1);
    pool.detachTask(span(), { delay: HOUR, label: 'later' });
    pool.detachTask(span(), { thread: 0, label: 'a\0"\n🧵' });
    pool.detachLoop(0, 100, span(), { priority: -1 });
    const [first, ...rest] = pool.tasks().map(({ elapsed, ...task }) => task);
    const task = (state, more) => ({ state, kind, priority: 0, count: 1, ...more });
    expect(first).toEqual(task('running', { label: 'held', priority: 2, thread: 0 }));
    expect(new Set(rest)).toEqual(
      new Set([
        task('queued', { label: 'held', priority: 2, count: 2 }),
        task('queued', { label: 'a\0"\n🧵', thread: 0 }),
        task('queued', { priority: -1 }),
        task('delayed', { label: 'later' }),
        task('resting', { label: 'hourly' }),
      ]),
    );
    const { queued, queuedByPriority } = pool.stats();
    expect(Object.values(queuedByPriority).reduce((a, b) => a + b)).toBe(queued);
  });
});

describe.each(kinds)('the tracing channel: $name', ({ name, hold, span, failFrom }) => {
  const bad = expect.objectContaining({ message: expect.stringMatching('bad') });
  const succeeded = (result) => ({ events: SUCCEEDED, result });
  const failed = (error) => ({ events: FAILED, error });
  const about = { label: 'it', priority: 3 };

  // Each is given a paused pool, which is unpaused when it has returned.
  test.each([
    ['a result', (pool) => void pool.submitTask(span(), about), succeeded('0 1')],
    [
      'a sequence',
      (pool) => void pool.submitSequence(0, 2, span(), about),
      succeeded(['0 1', '1 2']),
    ],
    ['a loop', (pool) => void pool.submitLoop(0, 9, span(), about), succeeded([undefined])],
    ['an empty range', (pool) => void pool.submitBlocks(0, 0, span(), about), succeeded([])],
    ['a detached task', (pool) => pool.detachTask(span(), about), succeeded()],
    ['a failure', (pool) => void pool.submitTask(failFrom(0), about).catch(ignore), failed(bad)],
    [
      'a failed part',
      (pool) => void pool.submitSequence(0, 3, failFrom(1), about).catch(ignore),
      failed(bad),
    ],
    ['a detached failure', (pool) => pool.detachSequence(0, 3, failFrom(1), about), failed(bad)],
    ['a cancellation', (pool) => pool.submitTask(span(), about).cancel('why'), failed('why')],
    [
      'a signal that had aborted',
      (pool) => pool.detachTask(span(), { ...about, signal: AbortSignal.abort('why') }),
      failed('why'),
    ],
    [
      'a purge',
      (pool) => [pool.detachTask(span(), about), pool.purge()],
      failed(error('CANCELLED')),
    ],
    [
      'a timeout',
      (pool) => pool.submitTask(span(), { ...about, queueTimeout: 1 }).catch(ignore),
      failed(error('TIMEOUT')),
    ],
  ])('%s is published once, in order', async (_, submit, ending) => {
    const pool = makePool({ threads: 1, paused: true }).on('error', ignore);
    const heard = listen(pool);
    await submit(pool);
    pool.unpause();
    expect(await heard()).toEqual([{ kind: kindOf(name), ...about, ...ending }]);
  });

  test('a detached task that is stopped while it runs is published as a failure', async () => {
    const [pool, gate, stop] = [makePool(1), makeGate(), new AbortController()];
    const heard = listen(pool);
    pool.detachTask(hold(gate), { signal: stop.signal });
    await gate.reachedBy(1);
    stop.abort('why');
    gate.open();
    expect(await heard()).toMatchObject([failed('why')]);
  });

  test('no refusal is published as a success', async () => {
    const pool = makePool({ threads: 1, maxQueued: 0, paused: true });
    const heard = listen(pool);
    pool.submitTask(span()).catch(ignore);
    pool.trySubmit(span());
    expect(() => pool.detachTask(span())).toThrow();
    await pool.close();
    pool.submitTask(span()).catch(ignore);
    expect(await heard()).toMatchObject([
      failed(error('QUEUE_FULL')),
      failed(error('QUEUE_FULL')),
      { events: THREW, error: error('QUEUE_FULL') },
      failed(error('CLOSED')),
    ]);
  });

  test.each([
    ['submitTask', 'unhandledRejection'],
    ['detachTask', 'uncaughtException'],
  ])('a failure of %s that nobody handles stays unhandled', async (method, event) => {
    const { stdout } = await inProcess(
      ({ ThreadPool, kinds, require }, name, method) => {
        require('node:diagnostics_channel').subscribe('tracing:bobbin:task:error', () =>
          console.log('published'),
        );
        for (const event of ['unhandledRejection', 'uncaughtException'])
          process.on(event, () => console.log(event));
        new ThreadPool(1)[method](kinds.find((kind) => kind.name === name).failFrom(0));
      },
      name,
      method,
    );
    expect(stdout.trim().split('\n').sort()).toEqual(['published', event]);
  });
});

describe('the tracing channel', () => {
  test('a task with no label has the name of its work', async () => {
    const pool = makePool(1);
    const heard = listen(pool);
    pool.submitAll([kernel.span(), isolate.span(), function tidy() {}]);
    expect((await heard()).map(({ label }) => label)).toEqual(['span', 'span', 'tidy']);
  });

  test.each([kernel, closure])(
    'a $name that its caller runs is a success',
    async ({ hold, span }) => {
      const { pool, gate } = await heldPool(hold, { maxQueued: 0, whenFull: 'caller' });
      const heard = listen(pool);
      pool.submitTask(span());
      pool.detachTask(span());
      gate.open();
      expect(await heard()).toMatchObject([
        { events: SUCCEEDED, result: '0 1' },
        { events: SUCCEEDED },
      ]);
    },
  );

  test.each(['submitTask', 'detachTask'])(
    'an argument that cannot cross fails %s',
    async (method) => {
      const pool = makePool(1).on('error', ignore);
      const heard = listen(pool);
      pool[method](isolate.span(Symbol()))?.catch(ignore);
      expect(await heard()).toMatchObject([{ events: FAILED, error: expect.anything() }]);
    },
  );

  test('a store that is bound to the start is there in a closure, and at the end', async () => {
    const [pool, storage, atEnd] = [makePool(1), new AsyncLocalStorage(), []];
    const note = () => atEnd.push(storage.getStore());
    channel.start.bindStore(storage, ({ label }) => label);
    channel.asyncEnd.subscribe(note);
    onTestFinished(() => {
      channel.start.unbindStore(storage);
      channel.asyncEnd.unsubscribe(note);
    });
    expect(await pool.submitTask(() => storage.getStore(), { label: 'a' })).toBe('a');
    pool.detachTask(kernel.span(), { label: 'b' });
    await until(() => atEnd.length === 2);
    expect(atEnd).toEqual(['a', 'b']);
  });
});

describe.each([
  ['closure', (name, ...args) => ({ contexts, family })[name].bind(undefined, ...args)],
  ['isolated task', (name, ...args) => inIsolates[name].with(...args)],
])('context: %s', (_, work) => {
  function poolWithStorage(options) {
    const storage = new AsyncLocalStorage();
    const pool = makePool({ threads: 2, context: () => storage.getStore(), ...options });
    return { pool, within: (value, run) => storage.run(value, run) };
  }

  test('overlapping tasks each keep the value of their submission, across awaits', async () => {
    const { pool, within } = poolWithStorage({ concurrency: 8 });
    const values = ['id', { ids: [1n] }, undefined, 0, null, '', false];
    const futures = values.map((value) => within(value, () => pool.submitTask(work('contexts'))));
    expect(await Promise.all(futures)).toEqual(values.map((value) => [value, value]));
    expect(thisThread.context).toBeUndefined();
  });

  test('every part of a range, a batch and a broadcast has it', async () => {
    const { pool, within } = poolWithStorage();
    const futures = within('id', () => [
      pool.submitSequence(0, 2, work('contexts')),
      pool.submitBlocks(0, 9, work('contexts')),
      pool.submitAll([work('contexts'), work('contexts')]),
      pool.broadcast(work('contexts')),
    ]);
    expect((await Promise.all(futures)).flat(2)).toEqual(Array(16).fill('id'));
  });

  test('children and grandchildren of either kind have it', async () => {
    const { pool, within } = poolWithStorage();
    const futures = ['a', 'b'].map((id) => within(id, () => pool.submitTask(work('family', 2))));
    expect(await Promise.all(futures)).toEqual([Array(7).fill('a'), Array(7).fill('b')]);
  });

  test('a reset keeps, replaces or removes the option', async () => {
    const pool = makePool({ threads: 1, context: () => 'old' });
    const seen = [];
    for (const context of [undefined, () => 'new', null]) {
      await pool.reset({ context });
      seen.push(...(await pool.submitTask(work('family', 0))));
    }
    expect(seen).toEqual(['old', 'new', undefined]);
  });

  test('if the option throws, so does the submission, and nothing is queued', () => {
    const pool = makePool({ paused: true, context: () => JSON.parse('{') });
    expect(() => pool.submitTask(work('contexts'))).toThrow(SyntaxError);
    expect(pool.tasksTotal).toBe(0);
  });
});

test('a context that cannot cross fails only an isolated task', async () => {
  const pool = makePool({ threads: 1, context: () => ignore });
  await expect(pool.submitTask(inIsolates.contexts)).rejects.toThrow('Expected the context to be');
  expect(await pool.submitTask(() => thisThread.context)).toBe(ignore);
  expect(await pool.submitTask(kernel.span())).toBe('0 1');
});

test('a context that is no function is refused', () => {
  expect(() => new ThreadPool({ context: 'id' })).toThrow(error('INVALID_ARGUMENT', 'context'));
});
