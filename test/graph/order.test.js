import { Graph } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { closure, isolate, kernel, kinds, twins } from '../fixtures/graph-kinds.js';
import { cells, error, makeGate, makePool, range, steps } from '../support/tools.js';
import { spinUntil } from '../support/waits.js';

const LINKS = ['after', 'argument', 'precede'];

/** Nodes in an order that they could run in. They are added by `rank`, and the last `late` in the run. */
const designs = (usable) =>
  fc.record({
    late: fc.nat(12),
    listens: fc.boolean(),
    specs: fc.array(
      fc.record({
        kind: fc.nat(usable.length - 1),
        rank: fc.nat(5),
        fails: fc.nat(9).map((n) => n === 5),
        priority: fc.constantFrom(undefined, undefined, -1, 1),
        label: fc.constantFrom(undefined, undefined, 'named'),
        edges: fc.array(fc.record({ from: fc.nat(99), link: fc.constantFrom(...LINKS) }), {
          maxLength: 3,
        }),
      }),
      { maxLength: 24, size: 'max' },
    ),
  });

async function check(pool, usable, { specs, late, listens }) {
  const graph = new Graph();
  const trail = cells(2 * specs.length + 1);
  const edges = specs.map((spec, id) =>
    id === 0 ? [] : spec.edges.map(({ from, link }) => ({ from: from % id, link })),
  );
  const [nodes, inputs, unlinked] = [[], [], []];
  const order = range(0, specs.length).sort((a, b) => specs[a].rank - specs[b].rank);
  const early = order.splice(0, Math.max(0, specs.length - late));
  let lateness;
  const add = (id) => {
    const { kind, fails, priority, label } = specs[id];
    const after = [];
    inputs[id] = [];
    for (const { from, link } of edges[id]) {
      if (!nodes[from] || link === 'precede') unlinked.push([from, id]);
      else if (link === 'argument' && inputs[id].length < 2) inputs[id].push(from);
      else after.push(nodes[from]);
    }
    // A node that will be given an edge in the run must still be waiting then.
    if (lateness && edges[id].some(({ from }) => order.includes(from))) after.push(lateness);
    const [a = 0, b = 0] = inputs[id].map((from) => nodes[from]);
    const options = { after, priority, label };
    nodes[id] = usable[kind].add(graph, 'visit', [trail, id, fails, a, b], options);
  };
  const link = () => {
    for (const edge of unlinked.splice(0).reverse()) {
      if (nodes[edge[0]]) graph.precede(nodes[edge[0]], nodes[edge[1]]);
      else unlinked.push(edge);
    }
  };
  if (order.length > 0) {
    lateness = graph.add(() => {
      order.forEach(add);
      link();
    });
  }
  early.forEach(add);
  link();

  for (let round = 0; round < 2; round++) {
    trail.fill(0);
    const run = pool.run(graph);
    const heard = [];
    if (listens) run.on('node', ({ node, state }) => heard.push([node.index, state]));
    const failure = await run.then(
      () => undefined,
      (thrown) => thrown,
    );
    order.length = 0;

    const [states, values, seen] = [[], [], steps(trail)];
    for (const [id, { fails }] of specs.entries()) {
      const runs = edges[id].every(({ from }) => states[from] === 'fulfilled');
      const [a = 0, b = 0] = inputs[id].map((from) => values[from]);
      states[id] = runs ? (fails ? 'rejected' : 'fulfilled') : 'cancelled';
      values[id] = states[id] === 'fulfilled' ? id + a + 2 * b : undefined;
    }
    const ran = range(0, specs.length).filter((id) => states[id] !== 'cancelled');
    expect(seen.toSorted((a, b) => a - b)).toEqual(ran);
    const hasty = ran.filter((id) =>
      edges[id].some((e) => seen.indexOf(e.from) > seen.indexOf(id)),
    );
    expect(hasty).toEqual([]);
    expect(nodes.map((node) => run.stateOf(node))).toEqual(states);
    const { results } = run;
    expect(nodes.map((node) => results.get(node))).toEqual(values);
    expect(failure !== undefined).toBe(states.includes('rejected'));
    const all = lateness ? [lateness, ...nodes] : nodes;
    const ends = all.map((node) => [node.index, run.stateOf(node)]);
    const counts = { waiting: 0, queued: 0, running: 0, fulfilled: 0, rejected: 0, cancelled: 0 };
    for (const [, state] of ends) counts[state]++;
    expect(run.counts).toEqual(counts);
    expect(heard.sort()).toEqual(listens ? ends.sort() : []);
  }
}

test.each([
  [0, 'kernels and closures', [kernel, closure]],
  [1, 'every kind', kinds],
  [2, 'every kind', kinds],
  [7, 'kernels', [kernel]],
  [7, 'kernels and closures', [kernel, closure]],
])('on %i threads, a random graph of %s does what its model does', async (threads, _, usable) => {
  const pool = makePool(threads);
  await fc.assert(
    fc.asyncProperty(designs(usable), (design) => check(pool, usable, design)),
    { numRuns: 80 },
  );
});

test('an edge is refused exactly when it would close a cycle', () => {
  const pairs = fc.array(fc.tuple(fc.nat(7), fc.nat(7)), { maxLength: 30, size: 'max' });
  fc.assert(
    fc.property(pairs, (edges) => {
      const graph = new Graph();
      const nodes = range(0, 8).map(() => graph.add(() => {}));
      const next = nodes.map(() => []);
      const reaches = (from, to) => from === to || next[from].some((step) => reaches(step, to));
      for (const [from, to] of edges) {
        const closes = reaches(to, from);
        let path = [];
        try {
          graph.precede(nodes[from], nodes[to]);
          next[from].push(to);
        } catch (thrown) {
          path = thrown.path.map(({ index }) => index);
        }
        expect([path[0], path[1], path.at(-1)].join()).toBe(
          closes ? `${from},${to},${from}` : ',,',
        );
        expect(path.slice(2).every((at, i) => next[path[i + 1]].includes(at))).toBe(true);
      }
    }),
  );
});

test('a chain of a million nodes runs, fails and refuses a cycle', async () => {
  const [pool, graph, seen] = [makePool(2), new Graph(), cells(1)];
  const work = kernel.mark(seen, 0);
  const first = graph.add(work);
  let last = first;
  while (graph.size < 1e6) last = graph.add(work, { after: [last] });
  expect((await pool.run(graph)).size).toBe(1e6);
  expect(seen[0]).toBe(1e6);
  expect(() => graph.precede(last, first)).toThrow(error('CYCLE', /^.{1,300}$/));
  graph.precede(graph.add(kernel.failFrom(0)), first);
  const run = pool.run(graph);
  await expect(run).rejects.toEqual(error('KERNEL', 'bad 0'));
  expect(run.counts).toMatchObject({ rejected: 1, cancelled: 1e6 });
  expect(seen[0]).toBe(1e6);
}, 60_000);

test('a long chain that goes to and from JavaScript runs, and fails', async () => {
  const [pool, graph] = [makePool(1), new Graph()];
  let fails = false;
  let last = graph.add(() => (fails ? Promise.reject(new Error('bad')) : 0));
  for (let i = 0; i < 4000; i++) last = kinds[i % 2].add(graph, 'increment', [last]);
  expect((await pool.run(graph)).get(last)).toBe(4000);
  fails = true;
  const run = pool.run(graph);
  await expect(run).rejects.toThrow('bad');
  expect(run.counts.cancelled).toBe(4000);
});

test('kernels go on while this thread is busy', async () => {
  const [pool, graph, done] = [makePool(2), new Graph(), cells(1)];
  let last = 0;
  for (let i = 0; i < 1000; i++) last = graph.add(twins.increment.with(last));
  graph.add(kernel.mark(done, 0), { after: [last] });
  await pool.ready;
  const run = pool.run(graph);
  spinUntil(() => Atomics.load(done, 0) > 0);
  expect((await run).get(last)).toBe(1000);
});

test('a run rejects with the error of the first node added, once none is running', async () => {
  const [pool, graph, gate] = [makePool(2), new Graph(), makeGate()];
  const held = graph.add(closure.hold(gate));
  graph.add(() => Promise.reject(undefined), { after: [held] });
  const quick = graph.add(kernel.failFrom(0));
  const run = pool.run(graph);
  await new Promise((heard) => run.on('node', heard));
  expect([run.stateOf(quick), run.done]).toEqual(['rejected', false]);
  gate.open();
  await expect(run).rejects.toBeUndefined();
});

describe.each(kinds)('$name', (kind) => {
  const { note, hold, mark, add } = kind;

  test('nodes that are ready start by priority', async () => {
    const [pool, graph, trail] = [makePool(1), new Graph(), cells(2002)];
    const root = graph.add(note(trail, 1000));
    for (const priority of range(-1000, 1000))
      graph.add(note(trail, priority), { after: [root], priority });
    await pool.run(graph);
    expect(steps(trail)).toEqual(range(-1000, 1001).reverse());
  });

  test('the first nodes start by priority, on an idle pool too', async () => {
    const [pool, graph, trail] = [makePool(1), new Graph(), cells(2001)];
    for (const priority of range(0, 2000)) graph.add(note(trail, priority), { priority });
    await pool.submitTask(mark(cells(1), 0));
    await pool.run(graph);
    expect(steps(trail)).toEqual(range(0, 2000).reverse());
  });

  test('an urgent task overtakes the rest of a chain', async () => {
    const [pool, graph, trail, gate] = [makePool(1), new Graph(), cells(3), makeGate()];
    graph.add(note(trail, 1), { after: [graph.add(hold(gate))] });
    const run = pool.run(graph);
    await gate.reachedBy(1);
    const urgent = pool.submitTask(note(trail, 2), { priority: 1 });
    gate.open();
    await Promise.all([run, urgent]);
    expect(steps(trail)).toEqual([2, 1]);
  });

  test.each([{}, { blocks: 3 }, { blockSize: 7 }])(
    'a range with %j ends before what follows',
    async (shape) => {
      const [pool, graph, trail] = [makePool(2), new Graph(), cells(60)];
      const loop = graph.add(note(trail, 0), { range: [-5, 45], ...shape });
      const empty = graph.add(note(trail, 0), { range: [3, -3], after: [loop], ...shape });
      graph.add(note(trail, 99), { after: [empty] });
      expect([...(await pool.run(graph)).values()]).toEqual([undefined, undefined, undefined]);
      expect(steps(trail).sort((a, b) => a - b)).toEqual([...range(-5, 45), 99]);
      expect(steps(trail).at(-1)).toBe(99);
    },
  );

  test('a range that fails cancels what follows', async () => {
    const graph = new Graph();
    const loop = graph.add(kind.failFrom(5), { range: [0, 20], blocks: 4 });
    graph.add(() => {}, { after: [loop] });
    const run = makePool(2).run(graph);
    await expect(run).rejects.toThrow(/bad \d/);
    expect(run.counts).toMatchObject({ rejected: 1, cancelled: 1 });
  });

  test.each(kind.runsOn([0, 1, 2]))(
    'a node comes again until it is done, on %i threads',
    async (threads) => {
      const [graph, calls] = [new Graph(), cells(1)];
      const node = add(graph, 'repeat', [calls, 50]);
      const next = graph.add((text) => `${text} ${calls[0]}`, { args: [node] });
      expect((await makePool(threads).run(graph)).get(next)).toBe('done 50');
    },
  );

  describe.each(kinds)('a node that comes again leaves its one thread to a $name', (other) => {
    test.each(['node', 'task'])('that is a %s', async (as) => {
      const [pool, graph, flags] = [makePool(1), new Graph(), cells(2)];
      add(graph, 'poll', [flags]);
      if (as === 'node') graph.add(other.mark(flags, 0));
      add(graph, 'poll', [flags]);
      const run = pool.run(graph);
      if (as === 'task') pool.detachTask(other.mark(flags, 0));
      expect((await run).size).toBe(graph.size);
    });
  });

  test('a graph runs several times at once, on two pools', async () => {
    const [graph, seen] = [new Graph(), cells(1)];
    const last = add(graph, 'increment', [add(graph, 'increment', [5])]);
    graph.add(mark(seen, 0), { after: [last] });
    const runs = [makePool(1), makePool(2)].flatMap((pool) => [pool.run(graph), pool.run(graph)]);
    expect((await Promise.all(runs)).map((results) => results.get(last))).toEqual([7, 7, 7, 7]);
    expect(seen[0]).toBe(4);
  });
});

test('a kernel may come again only as a node with no range', async () => {
  const [pool, graph] = [makePool(1), new Graph()];
  const work = twins.poll.with(cells(2));
  graph.add(work, { range: [0, 1] });
  await expect(pool.run(graph)).rejects.toEqual(error('KERNEL', 'BOBBIN_AGAIN'));
  await expect(pool.submitTask(work)).rejects.toEqual(error('KERNEL', 'BOBBIN_AGAIN'));
});

describe('a graph as a node', () => {
  test('runs in its place each time, and gives its results', async () => {
    const [inner, outer, trail] = [new Graph(), new Graph(), cells(9)];
    const value = isolate.add(inner, 'visit', [trail, 2, false, 0, 0]);
    const once = outer.add(inner, { after: [outer.add(kernel.note(trail, 1))] });
    const twice = outer.add(inner, {
      after: [outer.add(kernel.note(trail, 3), { after: [once] })],
    });
    const empty = outer.add(new Graph());
    const read = outer.add((results) => results.get(value), { args: [twice] });
    const results = await makePool(1).run(outer);
    expect([results.get(read), results.get(empty)]).toEqual([2, new Map()]);
    expect(steps(trail)).toEqual([1, 2, 3, 2]);
  });

  test('fails with its node', async () => {
    const [inner, outer] = [new Graph(), new Graph()];
    inner.add(kernel.failFrom(0));
    outer.add(() => {}, { after: [outer.add(inner)] });
    outer.add(() => {});
    const run = makePool(1).run(outer);
    await expect(run).rejects.toEqual(error('KERNEL', 'bad 0'));
    expect(run.counts).toMatchObject({ fulfilled: 1, rejected: 1, cancelled: 1 });
  });

  test('nests to a limit', async () => {
    const nest = (depth) => {
      const graph = new Graph();
      graph.add(depth === 1 ? twins.increment.with(0) : nest(depth - 1));
      return graph;
    };
    const pool = makePool(1);
    expect(pool.run(nest(60)).getSync().size).toBe(1);
    await expect(pool.run(nest(100))).rejects.toEqual(error('LIMIT', '64 deep'));
  });
});

describe('during a run', () => {
  test('each node may add the next', async () => {
    const graph = new Graph();
    let last;
    const grow = (n) => {
      if (n < 500) last = graph.add(grow, { args: [graph.add(twins.increment.with(last))] });
      return n;
    };
    last = graph.add(grow, { args: [0] });
    const results = await makePool(2).run(graph);
    expect([results.size, results.get(last)]).toEqual([1001, 500]);
  });

  test("the last node's listener may add another", async () => {
    const graph = new Graph();
    graph.add(twins.increment.with(0));
    const run = makePool(1).run(graph);
    run.on('node', ({ node, value }) => value < 3 && graph.add(twins.increment.with(node)));
    expect([...(await run).values()]).toEqual([1, 2, 3]);
  });

  test('an edge that is too late for one run changes no run', async () => {
    const [graph, gate] = [new Graph(), makeGate()];
    const failing = graph.add(kernel.failFrom(0));
    const second = graph.add(kernel.hold(gate), { after: [graph.add(() => {})] });
    const idle = makePool({ threads: 1, paused: true });
    const runs = [idle.run(graph), makePool(2).run(graph)];
    await gate.reachedBy(1);
    const drawing = graph.toDot();
    expect(() => graph.precede(failing, second)).toThrow(
      error('INVALID_ARGUMENT', 'still waiting'),
    );
    expect(graph.toDot()).toBe(drawing);
    gate.open();
    idle.unpause();
    await Promise.allSettled(runs);
    expect(runs.map((run) => run.stateOf(second))).toEqual(['fulfilled', 'fulfilled']);
  });
});
