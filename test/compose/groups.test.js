import { getEventListeners, once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Graph, loadTasks, TaskGroup, ThreadPool, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { useGroup, waits } from '../fixtures/grouping.js';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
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
  until,
} from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/grouping.js', import.meta.url));
const counts = ({ tasksQueued, tasksRunning, tasksTotal }) => [
  tasksQueued,
  tasksRunning,
  tasksTotal,
];

describe.each(kinds)('$name', ({ name, mark, note, span, hold, meet, failFrom, runsOn }) => {
  test.each(runsOn([0, 1, 7]))(
    'the eight methods run and are waited for, on %i',
    async (threads) => {
      const group = makePool(threads).group({ limit: 2 });
      const child = group.group();
      for (const [method, call] of Object.entries(forms)) {
        const seen = cells(20);
        const future = call(child, 0, 20, mark(seen, 0));
        await group.wait();
        expect([...seen]).toEqual(range(0, 20).map((i) => Number(i === 0 || !/Task/.test(method))));
        expect([future?.state ?? 'fulfilled', group.tasksTotal]).toEqual(['fulfilled', 0]);
      }
    },
  );

  test('a limit is reached and never passed, by blocks too, while others run', async () => {
    const pool = makePool(4);
    const gate = makeGate();
    const group = pool.group({ limit: 2 });
    const whole = group.submitSequence(0, 5, hold(gate));
    await gate.reachedBy(2);
    await pool.submitTask(span(), { priority: -1 });
    expect([gate[0], counts(group), counts(pool)]).toEqual([2, [3, 2, 5], [3, 2, 5]]);
    gate.open();
    await whole;
    await group.submitSequence(0, 2, meet(cells(1), 2));
  });

  test('it starts by priority, and then in order', async () => {
    const group = makePool(3).group({ limit: 1 });
    const trail = cells(13);
    group.pause();
    for (const i of range(0, 12)) group.detachTask(note(trail, i), { priority: i % 3 });
    group.unpause();
    await group.wait();
    expect(steps(trail)).toEqual([2, 5, 8, 11, 1, 4, 7, 10, 0, 3, 6, 9]);
  });

  describe('the adaptive policy', () => {
    /** The groups of the starts, in order. The first backlog may be of their parent's own tasks. */
    async function starts(backlogs, { own = false } = {}) {
      const pool = makePool({ threads: 1, paused: true, groupPolicy: 'adaptive' });
      const trail = cells(1 + backlogs.reduce((a, b) => a + b));
      const parent = own ? pool.group() : pool;
      for (const [i, length] of backlogs.entries()) {
        const group = own && i === 0 ? parent : parent.group();
        group.detachSequence(0, length, note(trail, 1e4 * i));
      }
      pool.unpause();
      await pool.wait();
      return steps(trail).map((step) => Math.floor(step / 1e4));
    }

    test.each([{}, { own: true }])('shares in proportion to the backlog, with %o', async (how) => {
      const small = (await starts([400, 100], how)).slice(0, 200).filter((group) => group === 1);
      expect(Math.abs(small.length - 40)).toBeLessThan(4);
    });

    test('starves no group beside a huge one', async () => {
      expect((await starts([3000, 3])).lastIndexOf(1)).toBeLessThan(300);
    });
  });

  describe('two busy groups of weights 3 and 1', () => {
    /** Which of the two each of the first 400 starts went to. */
    async function contest(groupPolicy, { priority = 0, nested = false, ranged = false } = {}) {
      const pool = makePool({ threads: 1, paused: true, groupPolicy });
      const trail = cells(801);
      const parent = nested ? pool.group() : pool;
      const groups = [1, 3].map((weight) => parent.group({ weight }));
      for (const [i, group] of groups.entries()) {
        const options = { priority: i === 0 ? priority : 0 };
        if (ranged) group.detachSequence(0, 400, note(trail, 1000 * i), options);
        else for (const _ of range(0, 400)) group.detachTask(note(trail, 1000 * i), options);
      }
      pool.unpause();
      await pool.wait();
      return steps(trail)
        .slice(0, 400)
        .map((step) => (step >= 1000 ? 'H' : 'l'))
        .join('');
    }
    const heavy = (starts) => starts.replaceAll('l', '').length;

    test.each([{}, { nested: true }, { ranged: true }])('share 3 to 1, with %o', async (how) => {
      const starts = heavy(await contest(undefined, how));
      expect(Math.abs(starts / (400 - starts) - 3)).toBeLessThan(0.3);
    });

    test('follow the other policies, and priority before any', async () => {
      expect(await contest('round-robin')).toMatch(/^((lH)+|(Hl)+)$/);
      expect(await contest('strict')).toMatch(/^H+$/);
      expect(await contest('strict', { priority: 1 })).toMatch(/^l+$/);
      const random = await contest('random');
      expect(random).toMatch(/HHH.*lll/);
      expect(Math.abs(heavy(random) - 200)).toBeLessThan(80);
    });
  });

  test("a pause holds its children's tasks, and a wait is then for the running ones", async () => {
    const pool = makePool(2);
    const gate = makeGate();
    const group = pool.group();
    const child = group.group();
    const running = child.submitTask(hold(gate));
    await gate.reachedBy(1);
    group.pause();
    const queued = child.submitTask(span());
    await pool.submitTask(span(), { priority: -1 });
    expect([group.paused, child.paused, counts(group)]).toEqual([true, false, [1, 1, 2]]);
    const waited = Promise.all([group.wait(), child.wait()]);
    gate.open();
    await waited;
    expect([running.state, queued.state]).toEqual(['fulfilled', 'queued']);
    expect(() => queued.getSync()).toThrow(error('DEADLOCK', /paused/));
    expect(() => pool.waitSync()).toThrow(error('DEADLOCK', /paused/));
    group.unpause();
    expect(queued.getSync()).toBe('0 1');
  });

  test.each(['cancelAll', 'signal'])("%s stops its and its children's tasks alone", async (how) => {
    const pool = makePool(2);
    const gate = makeGate();
    const stop = new AbortController();
    const group = pool.group({ limit: 1, signal: stop.signal });
    const child = group.group();
    const seen = cells(3);
    const running = group.submitTask(hold(gate));
    await gate.reachedBy(1);
    const queued = child.submitSequence(0, 3, mark(seen, 0));
    const held = group.submitTask(mark(seen, 0), { after: [queued] });
    const outsider = pool.group().submitTask(hold(gate));
    if (how === 'signal') stop.abort('why');
    else expect(group.cancelAll()).toBe(5);
    expect([queued.state, held.state]).toEqual(['cancelled', 'cancelled']);
    gate.open();
    await group.wait();
    await expect(running).rejects.toEqual(how === 'signal' ? 'why' : error('CANCELLED'));
    await outsider;
    const later = child.submitTask(span()).catch((why) => why);
    expect([await later, ...seen]).toEqual([how === 'signal' ? 'why' : '0 1', 0, 0, 0]);
    expect(getEventListeners(stop.signal, 'abort')).toEqual([]);
  });

  test('disposal waits for it alone, whatever fails, and cancels a paused queue', async () => {
    const pool = makePool(2);
    const gate = makeGate();
    pool.detachTask(hold(gate));
    const group = pool.group();
    const failing = group.submitTask(failFrom(0), { delay: 2 });
    failing.catch(() => {});
    await group[Symbol.asyncDispose]();
    group.pause();
    const queued = group.submitTask(span());
    await group[Symbol.asyncDispose]();
    expect([failing.state, queued.state]).toEqual(['rejected', 'cancelled']);
  });

  test('disposal does not hang on a child that is paused', async () => {
    const group = makePool(1).group();
    const child = group.group();
    child.pause();
    const queued = child.submitTask(span());
    await group[Symbol.asyncDispose]();
    expect([queued.state, child.paused]).toEqual(['cancelled', false]);
  });

  describe.each(Object.keys(waits))('a parent in a group of limit 1, by %s,', (how) => {
    test.each(runsOn([0, 1, 2]))('yields its place to a child, on %i threads', async (threads) => {
      const pool = makePool(threads);
      const group = pool.group({ limit: 1 });
      const children = [
        () => group.submitTask(span()),
        () => group.group().submitBlocks(0, 1, span()),
        () => pool.submitTask(span(), { after: [group.submitTask(span())] }),
        () => group.submitTask(() => group.submitTask(span()).getSync()),
      ];
      for (const child of children)
        expect(`${await group.submitTask(() => waits[how](child()))}`).toBe('0 1');
      expect(group.tasksTotal).toBe(0);
    });
  });

  test('a task may wait for a group, but not for one that it is in', async () => {
    const group = makePool(1).group({ limit: 1 });
    const child = group.group();
    const seen = cells(1);
    await group.submitTask(() => {
      child.detachTask(mark(seen, 0));
      return child.wait();
    });
    expect(seen[0]).toBe(1);
    await expect(child.submitTask(() => group.wait())).rejects.toEqual(error('DEADLOCK'));
  });

  test.each(['closure', 'isolate'])('a group works inside a %s on one thread', async (where) => {
    const trail = cells(4);
    const work =
      where === 'isolate' ? tasks.useGroup.with(name, trail) : () => useGroup(name, trail);
    expect(await makePool(1).submitTask(work)).toEqual([3, 0, '0 1']);
    expect(steps(trail)).toEqual([3, 2, 1]);
  });

  test('a paused group that an isolate has left does not hang close', async () => {
    const pool = makePool(1);
    const seen = cells(1);
    await pool.submitTask(tasks.leavePausedGroup.with(name, seen));
    await pool.close();
    expect(seen[0]).toBe(0);
  });

  test('a pause lets by the child that a running task blocks on', async () => {
    expect(await makePool(1).submitTask(tasks.blockOnPausedGroup.with(name))).toBe('0 1');
  });

  test('it goes with key, thread, delay, every and timeout', async () => {
    const pool = makePool(2);
    const gate = makeGate();
    const group = pool.group({ limit: 1 });
    const trail = cells(7);
    const late = group.submitTask(span(), { delay: 1e7 });
    const repeating = group.submitTask(span(), { every: 1e7 });
    for (const i of range(0, 6))
      (i % 2 ? pool : group).detachTask(note(trail, i), { key: 'k', priority: i });
    expect(await group.submitTask(meet(cells(1), 1), { thread: 1 })).toBe(1);
    late.cancel();
    await Promise.all([group.wait(), pool.wait()]);
    expect([steps(trail), repeating.done]).toEqual([range(0, 6), false]);
    group.cancelAll();
    expect(repeating.state).toBe('cancelled');

    const running = group.submitTask(hold(gate), { timeout: 1e7 });
    await gate.reachedBy(1);
    await expect(group.submitTask(span(), { queueTimeout: 1 })).rejects.toEqual(error('TIMEOUT'));
    gate.open();
    await running;
  });

  test("a blocked thread is not stuck behind its own closures in the group's line", () => {
    const group = makePool(1).group({ limit: 1 });
    for (const options of [{ priority: 1 }, { thread: 0 }, { key: 1 }]) {
      group.detachTask(closure.span(), options);
      expect(group.submitTask(span()).getSync()).toBe('0 1');
      group.detachTask(closure.span(), options);
      expect(group.submitSequence(0, 1, span()).anySync()).toEqual({ index: 0, value: '0 1' });
    }
  });

  test('blocking behind the key of a paused task is a deadlock error', () => {
    const pool = makePool(1);
    const group = pool.group();
    group.pause();
    group.detachTask(span(), { key: 1 });
    const behind = pool.submitTask(span(), { key: 1 });
    expect(() => behind.getSync()).toThrow(error('DEADLOCK', /paused/));
    group.unpause();
    expect(behind.getSync()).toBe('0 1');
  });

  test('close cancels a paused group, and drains the others', async () => {
    const pool = makePool(1);
    const [paused, open] = [pool.group(), pool.group({ limit: 1 })];
    paused.pause();
    const futures = [paused.group(), open, open].map((group) => group.submitTask(span()));
    await pool.close();
    expect(futures.map(({ state }) => state)).toEqual(['cancelled', 'fulfilled', 'fulfilled']);
    for (const group of [paused, pool.group().group()]) {
      await expect(group.submitTask(span())).rejects.toEqual(error('CLOSED'));
      await group.wait();
      expect([group.cancelAll(), counts(group)]).toEqual([0, [0, 0, 0]]);
    }
  });

  test('its queue outlasts a reset and a resize, and goes with a purge', async () => {
    const pool = makePool(2);
    const group = pool.group({ limit: 1 });
    group.pause();
    const purged = group.submitSequence(0, 2, span());
    expect([pool.purge(), purged.state, group.tasksTotal]).toEqual([2, 'cancelled', 0]);
    const kept = group.submitTask(span());
    await pool.reset(0);
    pool.resize(1);
    group.unpause();
    expect(await kept).toBe('0 1');
  });

  test('a dropped group is collected, and finishes its work unless it is paused', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const made = [false, true].map((paused) => {
      const group = pool.group({ limit: 1 });
      if (paused) group.pause();
      return { group: new WeakRef(group), future: group.group().submitTask(span()) };
    });
    await collectUntil(() => made.every(({ group }) => !group.deref()) && made[1].future.done);
    pool.unpause();
    expect([await made[0].future, made[1].future.state]).toEqual(['0 1', 'cancelled']);
  });
});

test("a limit counts every kind, and its children's tasks", async () => {
  const pool = makePool(4);
  const gates = range(0, 4).map(makeGate);
  const group = pool.group({ limit: 2 });
  const members = [group, group.group(), group.group({ limit: 5 }), group];
  const started = () => gates.map((gate) => Atomics.load(gate, 0));
  for (const [i, { hold }] of [kernel, closure, isolate, closure].entries()) {
    members[i].detachTask(hold(gates[i]));
    if (i < 2) await gates[i].reachedBy(1);
  }
  for (const i of [0, 1]) {
    await pool.submitAll(
      kinds.map(({ span }) => span()),
      { priority: -1 },
    );
    expect([started(), counts(group)]).toEqual([
      [1, 1, i, 0],
      [2 - i, 2, 4 - i],
    ]);
    gates[i].open();
    await gates[i + 2].reachedBy(1);
  }
});

test('a parent takes its place back, so the limit holds once its child has ended', async () => {
  const group = makePool(4).group({ limit: 1 });
  let inside = 0;
  const work = async () => {
    inside++;
    await setImmediate();
    return inside--;
  };
  const parent = async () => [await work(), await group.submitTask(work), await work()];
  expect((await group.submitSequence(0, 20, parent)).flat()).toEqual(Array(60).fill(1));
});

test('a task that passes its timeout gives up its place', async () => {
  const group = makePool({ threads: 2, killAfter: 1 }).group({ limit: 1 });
  const stuck = group.submitTask(() => new Promise(() => {}), { timeout: 1 });
  const next = group.submitTask(kernel.span());
  await expect(stuck).rejects.toEqual(error('TIMEOUT'));
  expect(await next).toBe('0 1');
});

test('a wait for a group helps with what its later tasks need', async () => {
  const pool = makePool(0);
  const group = pool.group();
  const seen = cells(1);
  group.detachTask(() => {
    group.detachTask(kernel.mark(seen, 0), { after: [pool.submitTask(kernel.span())] });
  });
  await group.wait();
  expect(seen[0]).toBe(1);
});

test('a resting repeat in a paused group does not fail waitSync', async () => {
  const pool = makePool(1);
  const group = pool.group();
  const seen = cells(1);
  group.detachTask(kernel.mark(seen, 0), { every: 1e7 });
  await until(() => seen[0] === 1 && pool.tasksTotal === 0);
  group.pause();
  const late = pool.submitTask(kernel.span(), { delay: 5 });
  expect([pool.waitSync(), late.state, group.paused]).toEqual([true, 'fulfilled', true]);
});

test('options are checked, and groups nest 64 deep', () => {
  const pool = makePool(1);
  const wrong = {
    name: [1],
    limit: [0, 1.5, '2', Number.NaN],
    weight: [0, -1, Infinity, '1', Number.NaN],
    signal: [{}, null],
    limits: [1],
  };
  for (const [key, values] of Object.entries(wrong)) {
    for (const value of values)
      expect(() => pool.group({ [key]: value })).toThrow(error('INVALID_ARGUMENT', key));
  }
  expect(() => new TaskGroup()).toThrow(error('INVALID_ARGUMENT'));
  expect(() => makePool({ groupPolicy: 'x' })).toThrow(error('INVALID_ARGUMENT', /groupPolicy/));
  expect(() => pool.group().submitLoop(0, 0.5, () => {})).toThrow(error('INVALID_ARGUMENT', /end/));
  expect(pool.group({ name: 'a', weight: 2 })).toMatchObject({
    name: 'a',
    weight: 2,
    limit: Infinity,
  });
  const deepest = range(0, 64).reduce((parent) => parent.group({ limit: 1 }), pool);
  expect(() => deepest.group()).toThrow(error('LIMIT'));
  expect(deepest.submitTask(kernel.span()).getSync()).toBe('0 1');
});

test.each(['kernel', 'closure', 'isolate'])(
  'a paused group holds the process for a running %s alone',
  async (kind) => {
    const main = async ({ ThreadPool, cells, openIfKeptAlive, ...all }, kind) => {
      const { hold, span } = all[kind];
      const group = new ThreadPool(2).group();
      const gate = cells(3);
      const running = group.submitTask(hold(gate));
      await running.started;
      globalThis.kept = group;
      group.pause();
      group.group().submitTask(span()).then(console.log);
      running.then(() => console.log('ended'));
      openIfKeptAlive(gate);
    };
    expect(await inProcess(main, kind)).toEqual(cleanExit('ended\n'));
  },
);

describe('a closure gives up its place while it waits for its group by way of', () => {
  const ways = {
    'a task in no group': (pool, inner) => pool.submitTask(inner),
    'an algorithm': (pool, inner) => pool.reduce([0, 0], inner),
    'a graph': async (pool, inner) => {
      const graph = new Graph();
      const node = graph.add(inner);
      return (await pool.run(graph)).get(node);
    },
  };

  test.each(Object.keys(ways))('%s', async (way) => {
    const pool = makePool(2);
    const group = pool.group({ limit: 1 });
    const request = () => group.submitTask(() => ways[way](pool, () => group.submitTask(() => 7)));
    expect(await Promise.all([request(), request()])).toEqual([7, 7]);
  });

  test('a task that it blocks on', async () => {
    const pool = makePool(2);
    const group = pool.group({ limit: 1 });
    const inner = () => group.submitTask(() => 7).getSync();
    expect(await group.submitTask(() => pool.submitTask(inner).getSync())).toBe(7);
  });
});

test.each([
  ['awaits', (future) => future],
  ['blocks on', (future) => future.getSync()],
])('a loop that %s children in its own group of one place finishes', async (_, wait) => {
  const group = makePool(2).group({ limit: 1 });
  const seen = cells(50);
  await group.submitLoop(0, 50, (i) => wait(group.submitTask(() => seen[i]++)));
  expect([...seen]).toEqual(Array(50).fill(1));
});

test('a limit and a weight cannot be assigned', () => {
  const group = makePool(1).group({ limit: 1 });
  expect([Reflect.set(group, 'limit', 4), Reflect.set(group, 'weight', 4)]).toEqual([false, false]);
});

test.each([
  ['its options refer to one of its groups', (pool, held) => held.push(pool.group())],
  [
    'a task has been asked to stop',
    async (pool) => {
      const future = pool.submitTask(() => once(thisThread.signal, 'abort'));
      await future.started;
      future.cancel();
    },
  ],
])('a closed pool lets go of its options though %s', async (_, use) => {
  let collected = false;
  const registry = new FinalizationRegistry(() => {
    collected = true;
  });
  await (async () => {
    const held = [];
    const pool = new ThreadPool({ threads: 1, killAfter: 1e8, context: () => held.length });
    await use(pool, held);
    await pool.close();
    registry.register(held);
  })();
  await collectUntil(() => collected && registry);
});
