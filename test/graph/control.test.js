import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { Graph } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, isolate, kernel, kinds, tasks, twins } from '../fixtures/graph-kinds.js';
import { runChain, runChainLater } from '../fixtures/graph-tasks.js';
import { cells, error, makeGate, makePool, until } from '../support/tools.js';
import { spinUntil } from '../support/waits.js';

describe.each(kinds)('$name', (kind) => {
  const { name, hold, mark, add } = kind;

  describe.each(['graph', 'graph within a graph'])('while a node of a %s runs', (where) => {
    async function setUp(options) {
      const [pool, graph, gate, seen] = [makePool(1), new Graph(), makeGate(), cells(1)];
      const held = graph.add(hold(gate));
      const next = graph.add(mark(seen, 0), { after: [held] });
      graph.add(kernel.mark(seen, 0), { after: [next] });
      const outer = new Graph();
      outer.add(graph);
      const run = pool.run(where === 'graph' ? graph : outer, options);
      await gate.reachedBy(1);
      return { pool, run, gate, seen };
    }

    test('a pause of the run starts no other, and leaves the pool free', async () => {
      const { pool, run, gate, seen } = await setUp();
      run.pause();
      gate.open();
      await until(() => pool.tasksQueued === 1 && pool.tasksRunning === 0);
      await pool.submitTask(mark(cells(1), 0), { priority: -1 });
      expect([run.paused, seen[0]]).toEqual([true, 0]);
      expect(() => run.getSync()).toThrow(error('DEADLOCK', 'paused'));
      run.unpause();
      await run;
      expect([run.paused, seen[0]]).toEqual([false, 2]);
    });

    test('a pause of the pool starts no other', async () => {
      const { pool, run, gate, seen } = await setUp();
      pool.pause();
      gate.open();
      await pool.wait();
      expect(() => run.getSync()).toThrow(error('DEADLOCK', 'paused'));
      expect(seen[0]).toBe(0);
      pool.unpause();
      await run;
      expect(seen[0]).toBe(2);
    });

    test.each(
      Object.entries({
        cancel: ({ run }) => run.cancel(),
        'cancel in a pause': ({ run }) => [run.pause(), run.cancel()],
        purge: ({ pool }) => pool.purge(),
        cancelAll: ({ pool }) => pool.cancelAll(),
        'close with no drain': ({ pool }) => pool.close({ drain: false }),
        'close in a pause': ({ pool, run }) => [run.pause(), pool.close()],
        'close of a paused pool': ({ pool }) => [pool.pause(), pool.close()],
      }),
    )('%s cancels the rest, and waits for that one', async (_, stop) => {
      const { pool, run, gate, seen } = await setUp();
      stop({ pool, run });
      expect([run.done, run.cancel()]).toEqual([false, false]);
      gate.open();
      await expect(run).rejects.toEqual(error('CANCELLED'));
      expect([run.state, gate[2], seen[0]]).toEqual(['cancelled', 1, 0]);
      expect(run.counts).toMatchObject({ waiting: 0, queued: 0, running: 0, rejected: 0 });
      await pool.close();
    });

    test('a signal cancels with its reason, and is let go', async () => {
      const controller = new AbortController();
      const { run, gate, seen } = await setUp({ signal: controller.signal });
      controller.abort('enough');
      gate.open();
      await expect(run).rejects.toBe('enough');
      expect([seen[0], getEventListeners(controller.signal, 'abort')]).toEqual([0, []]);
    });

    test.each(['wait', 'close'])('%s waits for the whole run', async (method) => {
      const { pool, run, gate, seen } = await setUp();
      const waited = pool[method]();
      gate.open();
      await waited;
      expect([seen[0], run.state]).toEqual([2, 'fulfilled']);
    });

    test.each([
      ['reset', 2],
      ['resize', 2],
    ])('the run outlasts a %s', async (method, threads) => {
      const { pool, run, gate, seen } = await setUp();
      const changed = pool[method](threads);
      gate.open();
      await Promise.all([changed, run]);
      expect(seen[0]).toBe(2);
    });
  });

  test('counts, states and results follow a run', async () => {
    const [pool, graph, gate] = [makePool(1), new Graph(), makeGate()];
    const first = add(graph, 'increment', [1]);
    const held = graph.add(hold(gate), { after: [first], priority: 1 });
    const queued = add(graph, 'increment', [first]);
    const waiting = add(graph, 'increment', [queued]);
    const run = pool.run(graph);
    await gate.reachedBy(1);
    const states = [first, held, queued, waiting].map((node) => run.stateOf(node));
    expect(states).toEqual(['fulfilled', 'running', 'queued', 'waiting']);
    expect(Object.values(run.counts)).toEqual([1, 1, 1, 1, 0, 0]);
    expect([...run.results.values()]).toEqual([2]);
    gate.open();
    await run;
    expect([...run.results.values()]).toEqual([2, undefined, 3, 4]);
  });

  test('a node that always comes again can be cancelled', async () => {
    const [graph, flags] = [new Graph(), cells(2)];
    add(graph, 'poll', [flags]);
    const run = makePool(2).run(graph);
    await until(() => Atomics.load(flags, 1) === 1);
    expect(run.cancel('enough')).toBe(true);
    await expect(run).rejects.toBe('enough');
  });

  test.each(kind.runsOn([0, 1, 2]))('getSync and waitSync drive a run on %i threads', (threads) => {
    const [pool, graph] = [makePool(threads), new Graph()];
    let last = 0;
    for (const each of [kind, kernel, closure, kind]) last = each.add(graph, 'increment', [last]);
    expect(pool.run(graph).getSync().get(last)).toBe(4);
    const run = pool.run(graph);
    pool.waitSync();
    expect(run.state).toBe('fulfilled');
    graph.add(kind.failFrom(0));
    expect(() => pool.run(graph).getSync()).toThrow('bad 0');
  });

  test('a full queue does not cut a run short', async () => {
    const [graph, seen] = [new Graph(), cells(1)];
    for (let i = 0; i < 20; i++) graph.add(mark(seen, 0));
    await makePool({ threads: 1, maxQueued: 1 }).run(graph);
    expect(seen[0]).toBe(20);
  });

  test('a failed init fails the run', async () => {
    const [pool, graph] = [makePool({ threads: 1, init: kernel.failFrom(0) }), new Graph()];
    pool.ready.catch(() => {});
    add(graph, 'increment', [add(graph, 'increment', [0])]);
    await expect(pool.run(graph)).rejects.toThrow('bad 0');
    await expect(pool.run(graph)).rejects.toThrow('bad 0');
  });

  describe.each(['await', 'getSync'])('on one thread, by %s,', (how) => {
    const names = [name, 'kernel', name, 'closure', name];
    test.each([
      ['a closure', () => runChain(names, how)],
      ['an isolated task', tasks.runChain.with(names, how)],
    ])('%s runs a graph, also as a node', async (_, work) => {
      const [pool, graph] = [makePool(1), new Graph()];
      expect(await pool.submitTask(work)).toBe(5);
      graph.add(work, { after: [graph.add(work)] });
      expect([...(await pool.run(graph)).values()]).toEqual([5, 5]);
    });
  });
});

test('events tell of each end, with the value or the error', async () => {
  const [graph, heard, thrown] = [new Graph(), [], new Error('bad')];
  const a = graph.add(twins.increment.with(1));
  const b = graph.add(() => Promise.reject(thrown), { after: [a] });
  const c = isolate.add(graph, 'echo', [b]);
  const removed = () => heard.push('removed');
  const run = makePool(1).run(graph);
  run
    .on('node', (event) => heard.push(event))
    .on('node', removed)
    .off('node', removed);
  await expect(run).rejects.toBe(thrown);
  expect(heard).toEqual([
    { node: a, state: 'fulfilled', value: 2 },
    { node: b, state: 'rejected', error: thrown },
    { node: c, state: 'cancelled' },
  ]);
});

test.each([
  [
    'an aborted signal',
    (pool, graph) => pool.run(graph, { signal: AbortSignal.abort('no') }),
    'no',
  ],
  ['a closing pool', (pool, graph) => pool.close() && pool.run(graph), error('CLOSED')],
])('with %s, every node is cancelled', async (_, start, reason) => {
  const [graph, seen, heard] = [new Graph(), cells(1), []];
  for (const { mark } of kinds) graph.add(mark(seen, 0));
  const run = start(makePool(1), graph).on('node', ({ state }) => heard.push(state));
  await expect(run).rejects.toEqual(reason);
  expect([seen[0], run.counts.cancelled, heard]).toEqual([0, 3, Array(3).fill('cancelled')]);
});

test('a closed pool refuses a run, even of nothing', async () => {
  const pool = makePool(1);
  expect(await pool.run(new Graph())).toEqual(new Map());
  await pool.close();
  await expect(pool.run(new Graph())).rejects.toEqual(error('CLOSED'));
});

test('a listener or a node that blocks on its own run is refused', async () => {
  const [graph, errors] = [new Graph(), []];
  const block = () => {
    try {
      run.getSync();
    } catch (thrown) {
      errors.push(thrown);
    }
  };
  graph.add(block);
  const run = makePool(1).run(graph).on('node', block);
  await run;
  expect(errors).toEqual([error('DEADLOCK'), error('DEADLOCK')]);
});

test('getSync refuses a run that needs the event loop, which then goes on', async () => {
  const graph = new Graph();
  const node = graph.add(async () => 1);
  const run = makePool(1).run(graph);
  expect(() => run.getSync()).toThrow(error('DEADLOCK', 'event loop'));
  expect((await run).get(node)).toBe(1);
});

test("closures and listeners see the context of the run's caller", async () => {
  const [storage, graph, seen] = [new AsyncLocalStorage(), new Graph(), []];
  const look = () => seen.push(storage.getStore());
  graph.add(look, { after: [graph.add(twins.increment.with(0))] });
  await storage.run('mine', () => makePool(1).run(graph)).on('node', look);
  expect(seen).toEqual(['mine', 'mine', 'mine']);
});

test('a task may come after a run', async () => {
  const [pool, graph, seen] = [makePool(1), new Graph(), cells(1)];
  graph.add(kernel.mark(seen, 0), { after: [graph.add(() => {})] });
  expect(pool.submitTask(() => seen[0], { after: [pool.run(graph)] }).getSync()).toBe(1);
});

describe.each(['await', 'getSync'])("a task's run, by %s,", (how) => {
  test.each(['pause', 'reset', 'close'])('gets through a %s', async (control) => {
    const args = (gate) => [gate, ['kernel', 'kernel', 'closure', 'kernel'], how];
    for (const make of [
      (gate) => () => runChainLater(...args(gate)),
      (gate) => tasks.runChainLater.with(...args(gate)),
    ]) {
      const [pool, gate] = [makePool(1), makeGate()];
      const parent = pool.submitTask(make(gate));
      await gate.reachedBy(1);
      const controlled = pool[control]();
      gate.open();
      expect(await parent).toBe(4);
      await controlled;
    }
  });
});

test('an isolate that dies fails its own node alone', async () => {
  const graph = new Graph();
  graph.add(tasks.echo.with(graph.add(tasks.exit)));
  const other = graph.add(tasks.increment.with(1));
  const run = makePool(1).run(graph);
  await expect(run).rejects.toEqual(error('THREAD_LOST'));
  expect([...run.results]).toEqual([[other, 2]]);
});

test('a node whose task has just ended does not seem queued', async () => {
  const [pool, graph] = [makePool(1), new Graph()];
  const node = graph.add(tasks.echo.with(1));
  await pool.submitTask(tasks.echo.with(1));
  const run = pool.run(graph);
  const next = pool.submitTask(tasks.echo.with(1));
  spinUntil(() => next.done);
  expect(run.stateOf(node)).toBeOneOf(['running', 'fulfilled']);
  await run;
});

test.each([kernel, closure])(
  'a $name is let in while a closing pool is between its threads',
  async (kind) => {
    const gate = makeGate();
    const [pool, graph] = [makePool({ threads: 1, cleanup: kernel.hold(gate) }), new Graph()];
    await pool.ready;
    const reset = pool.reset(1);
    graph.add(kind.span());
    const run = pool.run(graph);
    const closed = pool.close();
    await gate.reachedBy(1);
    const late = graph.add(kind.span());
    await until(() => run.stateOf(late) !== 'waiting');
    gate.open();
    expect((await run).get(late)).toBe('0 1');
    await Promise.all([reset, closed]);
  },
);
