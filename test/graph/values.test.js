import { inspect } from 'node:util';
import { Graph, move } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, kernel, kinds, tasks, twins } from '../fixtures/graph-kinds.js';
import { kernels } from '../support/kinds.js';
import { cells, error, makeGate, makePool, range, until } from '../support/tools.js';
import { DEADLINE } from '../support/waits.js';

const ARRAYS = [
  Int8Array,
  Uint8Array,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
];

/** Each with a kernel that returns what it is given. */
const VALUES = [
  ...ARRAYS.map((type) => [type.of(1, 2, 3), kernels.copy]),
  [BigInt64Array.of(-1n), kernels.copy],
  [BigUint64Array.of(1n), kernels.copy],
  [new Float64Array(0), kernels.copy],
  [-(2n ** 63n), kernels.signed],
  [2n ** 62n, kernels.unsigned],
  ['', kernels.text],
  ['a\0é🧵', kernels.text],
];

const detach = ({ buffer }) => structuredClone(buffer, { transfer: [buffer] });

describe.each(kinds)('from a $name', (from) => {
  test.each(kinds)('to a $name goes every type of result, also to a late node', async (to) => {
    const [pool, graph] = [makePool(1), new Graph()];
    const echo = (kind, work, value) =>
      kind === kernel ? graph.add(work.with(value)) : kind.add(graph, 'echo', [value]);
    const sources = VALUES.map(([value, work]) => echo(from, work, value));
    const number = from.add(graph, 'increment', [0.5]);
    const follow = () => [
      ...sources.map((node, i) => echo(to, VALUES[i][1], node)),
      to.add(graph, 'increment', [number]),
    ];
    const early = follow();
    const late = graph.add(follow, { after: early });
    const results = await pool.run(graph);
    for (const nodes of [early, results.get(late)])
      expect(nodes.map((node) => results.get(node))).toEqual([
        ...VALUES.map(([value]) => value),
        2.5,
      ]);
  });

  test('a number reaches each type of parameter as in a call', async () => {
    const graph = new Graph();
    const [tenth, three] = [-0.9, 2].map((n) => from.add(graph, 'increment', [n]));
    const node = graph.add(kernels.numbers.with(tenth, tenth, three, three, true));
    const wide = graph.add(kernels.signed.with(three));
    const results = await makePool(1).run(graph);
    expect(results.get(node)).toEqual(kernels.numbers(-0.9 + 1, -0.9 + 1, 3, 3, true));
    expect(results.get(wide)).toBe(3n);
  });

  test('a result that does not suit a kernel fails that node', async () => {
    const graph = new Graph();
    const node = graph.add(kernels.signed.with(from.add(graph, 'increment', [0.5])));
    graph.add(() => {}, { after: [node] });
    const run = makePool(1).run(graph);
    await expect(run).rejects.toEqual(error('INVALID_ARGUMENT', 'argument n of signed.*1.5'));
    expect(run.stateOf(node)).toBe('rejected');
    expect(run.counts).toMatchObject({ fulfilled: 1, rejected: 1, cancelled: 1 });
  });
});

test('a node behind a failure is cancelled, though its input would not have suited it', async () => {
  const graph = new Graph();
  const input = graph.add(() => 'text');
  const node = graph.add(twins.increment.with(input));
  graph.precede(graph.add(kernel.failFrom(0), { after: [input] }), node);
  const run = makePool(1).run(graph);
  await expect(run).rejects.toEqual(error('KERNEL', 'bad 0'));
  expect(run.stateOf(node)).toBe('cancelled');
});

describe.each([
  ['kernel', (graph, x) => graph.add(kernels.copy.with(x))],
  ['closure', (graph, x) => graph.add(() => x.slice())],
  ['kernel that a closure feeds', (graph, x) => graph.add(kernels.copy.with(graph.add(() => x)))],
])('an array from a %s', (_, make) => {
  test('is written in place, by a range too', async () => {
    const graph = new Graph();
    const x = make(graph, Float64Array.of(1, 2, 3));
    const scaled = graph.add(kernels.scale.with(x, 2), { range: [0, 2] });
    const dot = graph.add(kernels.dot.with(x, x), { after: [scaled] });
    const results = await makePool(2).run(graph);
    expect([results.get(x), results.get(dot)]).toEqual([Float64Array.of(2, 4, 3), 29]);
  });

  test('is written in place by late nodes', async () => {
    const graph = new Graph();
    const x = make(graph, Float64Array.of(1, 2, 3));
    const grow = () =>
      graph.add(kernels.dot.with(x, x), { after: [graph.add(kernels.scale.with(x, 3))] });
    const late = graph.add(grow, { after: [graph.add(kernels.scale.with(x, 2))] });
    graph.add(() => until(() => run.counts.fulfilled === graph.size - 1));
    const run = makePool(2)
      .run(graph)
      .on('node', () => {});
    const results = await run;
    expect([results.get(x), results.get(results.get(late))]).toEqual([
      Float64Array.of(6, 12, 18),
      504,
    ]);
  });

  test.each([
    ['a range', (x) => [kernels.scale.with(x, 2), { range: [0, 4] }]],
    ['another array', (x) => [kernels.dot.with(x, new Float64Array(4))]],
    ['an extent function', (x) => [kernels.pairs.with(x)]],
  ])('that does not suit %s fails the node', async (_, use) => {
    const graph = new Graph();
    const node = graph.add(...use(make(graph, new Float64Array(3))));
    const run = makePool(1).run(graph);
    await expect(run).rejects.toEqual(error('INVALID_ARGUMENT', /extent|length/));
    expect(run.stateOf(node)).toBe('rejected');
  });
});

describe('buffers', () => {
  test('each run sees the length that a growing array has then', async () => {
    const [pool, graph] = [makePool(1), new Graph()];
    const buffer = new SharedArrayBuffer(4, { maxByteLength: 40 });
    const node = graph.add(twins.length.with(new Int32Array(buffer)));
    expect((await pool.run(graph)).get(node)).toBe(1);
    buffer.grow(40);
    expect((await pool.run(graph)).get(node)).toBe(10);
  });

  test('an extent function sees what earlier nodes have written', async () => {
    const [pool, graph, count] = [makePool(1), new Graph(), cells(1)];
    const node = graph.add(twins.stated.with(count), { after: [graph.add(kernel.mark(count, 0))] });
    for (const expected of [1, 2]) expect((await pool.run(graph)).get(node)).toBe(expected);
  });

  test('one that was detached after a run is refused by the next, and by add', async () => {
    const [pool, graph, x] = [makePool(1), new Graph(), new Float64Array(4)];
    const work = kernels.scale.with(x, 2);
    graph.add(work);
    await pool.run(graph);
    detach(x);
    expect(() => pool.run(graph)).toThrow(error('INVALID_ARGUMENT', 'detached'));
    expect(() => graph.add(work)).toThrow(error('INVALID_ARGUMENT', 'detached'));
    expect(await pool.waitFor(DEADLINE), 'the pool has become idle').toBe(true);
  });

  test('one that is detached in a run fails it', async () => {
    const [graph, x] = [new Graph(), new Float64Array(4)];
    graph.add(() => void detach(x), { after: [graph.add(kernels.scale.with(x, 2))] });
    await expect(makePool(1).run(graph)).rejects.toEqual(error('INVALID_ARGUMENT', 'detached'));
  });

  test('one that is detached before its late node is taken on fails the run', async () => {
    const [graph, x] = [new Graph(), new Float64Array(4)];
    graph.add(() => {
      graph.add(kernels.scale.with(x, 2));
      detach(x);
    });
    await expect(makePool(1).run(graph)).rejects.toEqual(error('INVALID_ARGUMENT', 'detached'));
  });

  test('one cannot be moved until the run has ended', async () => {
    const [pool, graph, gate, x] = [makePool(2), new Graph(), makeGate(), new Float64Array(4)];
    graph.add(kernels.scale.with(x, 2), { after: [graph.add(closure.hold(gate))] });
    const run = pool.run(graph);
    const send = async () => pool.submitTask(tasks.echo.with(move(x)));
    await expect(send()).rejects.toThrow(/borrow/);
    gate.open();
    await run;
    expect([(await send()).length, x.length]).toEqual([4, 0]);
  });

  test('an argument is moved in the first run, and fails its node in the next', async () => {
    const [pool, graph, x] = [makePool(1), new Graph(), Uint8Array.of(7)];
    const node = graph.add(tasks.echo.with(move(x)));
    expect([(await pool.run(graph)).get(node), x.length]).toEqual([Uint8Array.of(7), 0]);
    await expect(pool.run(graph)).rejects.toEqual(error('INVALID_ARGUMENT', /detached|moved/));
  });
});

test('a node inside an argument of an isolated task fails it', async () => {
  const graph = new Graph();
  graph.add(tasks.echo.with([graph.add(() => 1)]));
  await expect(makePool(1).run(graph)).rejects.toThrow('whole argument');
});

describe.each([3, 4097])('the results of %i nodes', (size) => {
  async function setUp() {
    const [graph, nothing] = [new Graph(), kernel.mark(cells(1), 0)];
    const nodes = range(0, size).map((i) => graph.add(i === 1 ? twins.increment.with(1) : nothing));
    const results = await makePool(1).run(graph);
    const model = new Map(nodes.map((node, i) => [node, i === 1 ? 2 : undefined]));
    const strangers = [graph.add(nothing), new Graph().add(nothing), null, 0, { index: Symbol() }];
    return { results, model, keys: [nodes[0], nodes[1], nodes.at(-1), ...strangers] };
  }
  const flat = (entries) => Array.from(entries, ([key, value]) => `${key?.index} ${value}`).join();

  test.each(
    Object.entries({
      nothing: (map) => map instanceof Map && String(map),
      iteration: flat,
      copying: (map) => flat(new Map(map)),
      entries: (map) => flat(map.entries()),
      keys: (map) => [...map.keys()].length,
      values: (map) => [...map.values()].join(),
      forEach: (map) => {
        const seen = [];
        map.forEach((value, key, self) => void seen.push([key, self === map && value]));
        return flat(seen);
      },
      set: (map, keys) => map.set(keys[0], 5).set(keys[3], 6) === map && flat(map),
      delete: (map, keys) => [map.delete(keys[1]), map.delete(keys[3])],
      clear: (map) => map.clear(),
      inspect: (map) => inspect(map),
    }),
  )('are as a Map to %s, and after it', async (_, use) => {
    const { results, model, keys } = await setUp();
    const look = (map) => [
      use(map, keys),
      map.size,
      keys.map((key) => [map.has(key), map.get(key)]),
    ];
    expect(look(results)).toEqual(look(model));
  });
});
