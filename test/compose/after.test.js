import { loadTasks, MultiFuture } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { chain, runChain, waits } from '../fixtures/grouping.js';
import { kernel, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import {
  cells,
  collectUntil,
  error,
  forms,
  makeGate,
  makePool,
  range,
  steps,
} from '../support/tools.js';
import { spinUntil } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/grouping.js', import.meta.url));
const pairs = kinds.flatMap((a) => kinds.map((b) => [a.name, b.name, a, b]));
const failureOf = (future) => future.then(expect.unreachable, (failure) => failure);
const never = new Promise(() => {});

async function expectDependency(future, need) {
  const failure = await failureOf(future);
  expect(failure).toEqual(error('DEPENDENCY'));
  expect(failure.cause).toBe(await failureOf(need));
}

describe.each(pairs)('first a %s, then a %s', (_a, _b, a, b) => {
  test('it is held, in one pool or two, while others pass', async () => {
    const pool = makePool(2);
    for (const other of [pool, makePool(1)]) {
      const gate = makeGate();
      const need = other.submitTask(a.hold(gate));
      const held = pool.submitTask(b.span(), { after: [need], priority: 1 });
      await gate.reachedBy(1);
      await pool.submitTask(b.span());
      expect([held.state, pool.tasksQueued]).toEqual(['queued', 1]);
      gate.open();
      expect([await held, need.state]).toEqual(['0 1', 'fulfilled']);
    }
  });

  test('a failure is the cause, however it races with the submission', async () => {
    const pools = [makePool(1), makePool(1)];
    const seen = cells(2);
    for (const round of range(0, 40)) {
      const need = pools[round % 2].submitTask(a.failFrom(0));
      const after = [need];
      const held =
        round % 3
          ? pools[0].submitTask(b.mark(seen, 0), { after })
          : pools[0].submitSequence(0, 2, b.mark(seen, 0), { after });
      await expectDependency(held, need);
    }
    expect([...seen]).toEqual([0, 0]);
  });

  test('every wait helps with what it needs in another pool', async () => {
    const [other, pool] = [a, b].map(({ runsOn }) => makePool(runsOn([0, 1])[0]));
    const ofPool = ['wait', 'waitSync', 'close'].map((how) => () => pool[how]());
    for (const wait of [...Object.values(waits), ...ofPool]) {
      const trail = cells(3);
      await wait(
        pool.submitTask(b.note(trail, 2), { after: [other.submitTask(a.note(trail, 1))] }),
      );
      expect(steps(trail)).toEqual([1, 2]);
    }
  });
});

describe.each(kinds)('$name', ({ name, mark, span, hold, failFrom, failOrHold, note, runsOn }) => {
  const methods = Object.entries({
    ...forms,
    submitAll: (pool, _first, _end, work, options) => pool.submitAll([work, work], options),
  });

  test('every method waits for a promise, and fails with it', async () => {
    const pool = makePool(2);
    const errors = [];
    pool.on('error', (failure) => errors.push(failure));
    for (const [method, call] of methods) {
      const seen = cells(3);
      let open;
      call(pool, 0, 3, mark(seen, 0), { after: [new Promise((resolve) => (open = resolve))] });
      await pool.submitTask(span());
      expect([...seen]).toEqual([0, 0, 0]);
      open();
      await pool.wait();
      const ran = method === 'submitAll' ? [2, 0, 0] : /Task/.test(method) ? [1, 0, 0] : [1, 1, 1];
      expect([...seen]).toEqual(ran);

      const future = call(pool, 0, 3, mark(seen, 0), { after: [Promise.reject(method)] });
      if (future) errors.push(await failureOf(future));
      await pool.wait();
      expect(errors.splice(0).map(({ code, cause }) => [code, cause])).toEqual([
        ['ERR_BOBBIN_DEPENDENCY', method],
      ]);
      expect([...seen]).toEqual(ran);
    }
  });

  test('a part is met alone, and a MultiFuture only once no part runs', async () => {
    const pool = makePool(3);
    const gate = makeGate();
    const whole = pool.submitSequence(0, 2, failOrHold(gate));
    const [failing, slow] = whole;
    const after = (need) => pool.submitTask(span(), { after: need });
    const [onFailing, onSlow, onWhole, onBare] = [[failing], [slow], [whole], whole].map(after);
    const onGroup = after([MultiFuture.from([slow])]);
    await expectDependency(onFailing, failing);
    for (const held of [onSlow, onWhole, onBare, onGroup]) expect(held.state).toBe('queued');
    const failures = [onWhole, onBare].map((held) => expectDependency(held, whole));
    gate.open();
    await Promise.all(failures);
    expect([await onSlow, await onGroup]).toEqual(['0 1', '0 1']);
  });

  test('needs may be settled, repeated or none, and the first failure is enough', async () => {
    const pool = makePool(1);
    const done = pool.submitTask(span());
    const failed = pool.submitTask(failFrom(0));
    await Promise.allSettled([done, failed]);
    const queued = pool.submitTask(span());
    for (const after of [[queued, queued], [], [done], new Set([done, Promise.resolve()])])
      expect(await pool.submitTask(span(), { after })).toBe('0 1');
    await expectDependency(pool.submitTask(span(), { after: [never, failed, done] }), failed);
  });

  test.each(['cancelled', 'timed out', 'cancelled as it runs'])(
    'a need that is %s',
    async (how) => {
      const pool = makePool(1);
      const gate = makeGate();
      const options = { cancelled: {}, 'timed out': { queueTimeout: 1 } };
      const group = pool.group();
      if (options[how]) group.pause();
      const need = group.submitTask(hold(gate), options[how]);
      const checked = expectDependency(pool.submitTask(span(), { after: [need] }), need);
      if (!options[how]) await gate.reachedBy(1);
      if (how !== 'timed out') need.cancel();
      gate.open();
      await checked;
      expect(group.tasksTotal).toBe(0);
    },
  );

  test.each(['cancel', 'signal', 'purge', 'cancelAll', 'close'])(
    '%s drops held tasks',
    async (how) => {
      const pool = makePool(1);
      const stop = new AbortController();
      const held = [];
      for (const i of range(0, 4))
        held.push(pool.submitTask(span(), { after: [held[i - 1] ?? never], signal: stop.signal }));
      if (how === 'cancel') MultiFuture.from(held).cancel();
      else if (how === 'signal') stop.abort();
      else if (how === 'close') await pool.close({ drain: false });
      else expect(pool[how]()).toBe(4);
      expect(held.map(({ state }) => state)).toEqual(Array(4).fill('cancelled'));
      expect(pool.tasksTotal).toBe(0);
    },
  );

  test('a cancelled task leaves its need alone, and close drains a held one', async () => {
    const pool = makePool(1);
    const other = makePool(1);
    const gate = makeGate();
    const need = other.submitTask(hold(gate));
    const [dropped, kept] = [0, 1].map(() => pool.submitTask(span(), { after: [need] }));
    dropped.cancel();
    const closed = pool.close();
    gate.open();
    await closed;
    await need;
    expect([dropped.state, kept.state]).toEqual(['cancelled', 'fulfilled']);
  });

  test('it goes with key, thread, delay and every', async () => {
    const pool = makePool(2);
    const trail = cells(5);
    const first = pool.submitTask(note(trail, 1), { delay: 2 });
    pool.detachTask(note(trail, 2), { after: [first], key: 'k' });
    const third = pool.submitTask(note(trail, 3), { key: 'k' });
    await pool.submitTask(note(trail, 4), { after: [third], thread: 1, delay: 1 });
    expect(steps(trail)).toEqual([1, 2, 3, 4]);
    let runs = 0;
    const repeated = pool.submitTask(() => ++runs < 3, { after: [third], every: 1 });
    await pool.submitTask(span(), { after: [repeated] });
    expect(runs).toBe(3);
  });

  test('a wait behind the key of a held task helps with what that needs', async () => {
    const pool = makePool(runsOn([0, 1])[0]);
    const behind = (need) => {
      pool.detachTask(span(), { key: 1, after: [need] });
      return pool.submitTask(span(), { key: 1 });
    };
    for (const wait of Object.values(waits))
      expect(await wait(behind(pool.submitTask(() => {})))).toBe('0 1');
    expect(() => behind(never).getSync()).toThrow(error('DEADLOCK'));
  });

  test('blocking on what could never be met is a deadlock error', () => {
    const paused = makePool({ threads: 1, paused: true });
    const group = makePool(1).group();
    group.pause();
    for (const need of [never, paused.submitTask(span()), group.submitTask(span())]) {
      const pool = makePool(1);
      const held = pool.submitTask(span(), { after: [need] });
      expect(() => held.getSync()).toThrow(error('DEADLOCK'));
      expect(() => pool.waitSync()).toThrow(error('DEADLOCK'));
      held.cancel();
      expect(pool.waitSync()).toBe(true);
    }
  });

  describe.each(Object.keys(waits))('a chain, by %s,', (how) => {
    const places = {
      outside: (threads, ...args) => runChain(...args, makePool(threads)),
      closure: (threads, ...args) => makePool(threads).submitTask(() => runChain(...args)),
      isolate: (threads, ...args) => makePool(threads).submitTask(tasks.runChain.with(...args)),
    };
    const cases = [
      ...runsOn([0, 2]).map((threads) => ['outside', threads]),
      ['closure', 1],
      ['isolate', 1],
    ];

    test.each(cases)(
      'runs and fails with no stack, from %s on %i threads',
      async (where, threads) => {
        const longest = { await: 'outside 0', getSync: 'closure 1' }[how];
        const length = name === 'kernel' && `${where} ${threads}` === longest ? 100_000 : 3000;
        const seen = cells(1);
        await places[where](threads, name, how, length, false, seen);
        expect(await places[where](threads, name, how, length, true, seen)).toEqual([
          length,
          expect.stringContaining('bad 0'),
        ]);
        expect(seen[0]).toBe(length);
      },
    );
  });

  test('the end of a chain keeps none of the rest alive', async () => {
    const pool = makePool(1);
    const start = () => {
      const first = pool.submitTask(span());
      const whole = pool.submitSequence(0, 2, span(), { after: [first] });
      const dropped = pool.submitTask(span(), { after: [never] });
      dropped.cancel();
      const kept = [chain(pool, 3, first, span()), ...whole];
      return { kept, gone: [new WeakRef(first), new WeakRef(dropped)] };
    };
    const { kept, gone } = start();
    await pool.wait();
    await collectUntil(() => gone.every((each) => !each.deref()));
    expect(await Promise.all(kept)).toEqual(['0 1', '0 1', '1 2']);
  });
});

test('a chain of kernels runs on, across pools, while this thread is busy', () => {
  const pools = [makePool(1), makePool(2)];
  const gate = makeGate();
  const trail = cells(101);
  let last = pools[0].submitTask(kernel.hold(gate));
  for (const i of range(0, 100))
    last = pools[i % 2].submitSequence(i, i + 1, kernel.note(trail, 0), { after: [last] });
  gate.open();
  spinUntil(() => Atomics.load(trail, 100) > 0);
  expect(steps(trail)).toEqual(range(0, 100));
});

test('a result that cannot cross fails what needs it', async () => {
  const pool = makePool(1);
  const need = pool.submitTask(tasks.uncloneable);
  await expectDependency(pool.submitTask(kernel.span(), { after: [need] }), need);
});

test('a wrong `after` throws at the call', () => {
  const pool = makePool(1);
  for (const after of [null, 1, 'ab', {}, never])
    expect(() => pool.submitTask(() => {}, { after })).toThrow(error('INVALID_ARGUMENT', /after/));
  expect(() => pool.detachTask(() => {}, { after: [never, 7] })).toThrow(
    error('INVALID_ARGUMENT', /after\[1\].*7/),
  );
  expect(pool.tasksTotal).toBe(0);
});

test('random dependencies run in order, and a failure stops just what depends on it', async () => {
  const pools = [makePool(1), makePool(2), makePool(0)];
  const targets = [...pools, pools[1].group({ limit: 1 })];
  const node = fc.record({
    kind: fc.nat(2),
    target: fc.nat(3),
    fails: fc.nat(9).map((n) => n === 5),
    ranged: fc.boolean(),
    priority: fc.nat(2),
    needs: fc.array(fc.nat(), { maxLength: 3 }),
  });
  const graphs = fc.array(node, { maxLength: 25, size: 'max' });
  const property = fc.asyncProperty(graphs, fc.boolean(), async (nodes, blocks) => {
    const trail = cells(26);
    const made = [];
    for (const [i, { kind, target, fails, ranged, priority, needs }] of nodes.entries()) {
      const { note, failFrom } = kinds[target === 2 ? kind % 2 : kind];
      const before = i === 0 ? [] : needs.map((n) => n % i);
      const options = { priority, after: before.map((n) => made[n].future) };
      const submit = ranged ? forms.submitLoop : forms.submitTask;
      const future = submit(targets[target], 0, 1, fails ? failFrom(0) : note(trail, i), options);
      made.push({
        future,
        before,
        fails,
        barred: before.some((n) => made[n].fails || made[n].barred),
      });
    }
    const futures = made.map(({ future }) => future);
    if (blocks) {
      for (const future of futures.toReversed()) {
        try {
          future.getSync();
        } catch {} // the outcomes are checked below
      }
    }
    const outcomes = await Promise.allSettled(futures);
    const order = steps(trail);
    for (const [i, { before, fails, barred }] of made.entries()) {
      const { status, reason } = outcomes[i];
      expect([status === 'fulfilled', order.includes(i)]).toEqual(Array(2).fill(!fails && !barred));
      expect(reason?.code === 'ERR_BOBBIN_DEPENDENCY').toBe(barred);
      if (barred) expect(before.flatMap((n) => outcomes[n].reason ?? [])).toContain(reason.cause);
      else if (!fails)
        for (const n of before) expect(order.indexOf(n)).toBeLessThan(order.indexOf(i));
    }
  });
  await fc.assert(property, { numRuns: 200 });
});

describe.each(['kernel', 'closure', 'isolate'])('a process with a %s', (kind) => {
  test('hears of each failure that nobody handles, once', async () => {
    const main = async ({ ThreadPool, ...all }, kind) => {
      const { failFrom, span } = all[kind];
      process.on('unhandledRejection', ({ message, cause }) =>
        console.log(/bad \d|$/.exec(cause?.message ?? message)[0]),
      );
      const pool = new ThreadPool(1);
      const fail = (i) => pool.submitSequence(i, i + 1, failFrom(i), { delay: 1 });
      const then = (...after) => pool.submitTask(span(), { after });
      await then(then(fail(1), fail(2))).catch(() => {});
      await then(Promise.reject(new Error('plain'))).catch(() => {});
      then(fail(3));
      await pool.wait();
      pool.pause();
      then(fail(4)).cancel();
      const shared = fail(5);
      then(shared).cancel();
      then(shared).catch(() => {});
      pool.unpause();
    };
    expect(await inProcess(main, kind)).toEqual(cleanExit('bad 3\nbad 4\n'));
  });

  test('is not held by tasks that nothing will let start, but is by those that may', async () => {
    const main = ({ ThreadPool, ...all }, kind) => {
      const { span } = all[kind];
      const [pool, other, paused] = [1, 1, { threads: 1, paused: true }].map(
        (o) => new ThreadPool(o),
      );
      const then = (need, delay) => pool.submitTask(span(), { after: [need], delay });
      const group = pool.group();
      group.pause();
      globalThis.kept = [paused, group];
      then(then(new Promise(() => {})));
      then(paused.submitTask(span()));
      then(group.submitTask(span()));
      group.detachTask(span(), { after: [new Promise(() => {})] });
      const pending = new Promise(setImmediate);
      const elsewhere = other.submitTask(span(), { after: [then(pending, 40)], delay: 60 });
      then(then(elsewhere, 80), 100).then(console.log);
    };
    expect(await inProcess(main, kind)).toEqual(cleanExit('0 1\n'));
  });
});

test('an empty range waits for its needs, and passes on their failure', async () => {
  const pool = makePool(1);
  const outcomes = [];
  for (const ending of [0, 1]) {
    let endings;
    const need = new Promise((...both) => {
      endings = both;
    });
    const empty = pool.submitLoop(0, 0, () => {}, { after: [need] });
    await pool.submitTask(() => {});
    expect([empty.state, empty.length]).toEqual(['queued', 0]);
    endings[ending]('why');
    outcomes.push(await empty.catch(({ code, cause }) => `${code} ${cause}`));
  }
  expect(outcomes).toEqual([[], 'ERR_BOBBIN_DEPENDENCY why']);
});

test.each([
  ['pool', (pool) => pool],
  ['group', (pool) => pool.group()],
])('each wait for a %s helps with the needs of the tasks that are new', async (_, within) => {
  const [target, threadless] = [within(makePool(1)), makePool(0)];
  for (let round = 0; round < 2; round++) {
    const submit = () =>
      target.submitTask(kernel.span(), { after: [threadless.submitTask(kernel.span())] });
    const [first, firstWait, second, secondWait] = [
      submit(),
      target.wait(),
      submit(),
      target.wait(),
    ];
    await Promise.all([firstWait, secondWait]);
    expect([first.state, second.state]).toEqual(['fulfilled', 'fulfilled']);
  }
});
