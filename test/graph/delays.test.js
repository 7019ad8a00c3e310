import { Graph, isolated } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { kinds } from '../fixtures/graph-kinds.js';
import { cells, error, makePool, steps, until } from '../support/tools.js';

const HOUR = 3_600_000;
const delayed = (pool) => pool.tasks().filter(({ state }) => state === 'delayed').length;

const adders = [
  ...kinds.map(({ name, note }) => [name, (trail) => note(trail, 2)]),
  [
    'graph',
    (trail) => {
      const inner = new Graph();
      inner.add(kinds[0].note(trail, 2));
      return inner;
    },
  ],
];

describe.each(adders)('a %s with a delay', (_, make) => {
  const { note } = kinds[0];

  test('runs once, no sooner than that after its needs', async () => {
    const [graph, trail] = [new Graph(), cells(9)];
    const first = graph.add(() => performance.now());
    const before = graph.add(note(trail, 1), { after: [first] });
    const node = graph.add(make(trail), { after: [before], delay: 20 });
    const last = graph.add(() => performance.now(), { after: [node] });
    const results = await makePool(1).run(graph);
    expect(results.get(last) - results.get(first)).toBeGreaterThanOrEqual(20);
    expect(steps(trail)).toEqual([1, 2]);
  });

  test('holds no thread, and can be cancelled', async () => {
    const [pool, graph, trail] = [makePool(1), new Graph(), cells(9)];
    const node = graph.add(make(trail), { after: [graph.add(note(trail, 1))], delay: HOUR });
    const run = pool.run(graph);
    await until(() => delayed(pool) === 1);
    await pool.submitTask(note(trail, 3));
    expect(run.stateOf(node)).toBe('queued');
    run.cancel('enough');
    await expect(run).rejects.toBe('enough');
    expect(steps(trail)).toEqual([1, 3]);
  });
});

describe('Graph.againAfter', () => {
  test('queues a closure again, no sooner than asked', async () => {
    const [graph, starts] = [new Graph(), []];
    const node = graph.add(() =>
      starts.push(performance.now()) < 3 ? Graph.againAfter(15) : 'done',
    );
    expect((await makePool(1).run(graph)).get(node)).toBe('done');
    for (const i of [1, 2]) expect(starts[i] - starts[i - 1]).toBeGreaterThanOrEqual(15);
  });

  test.each(['thread', 'process'])('comes back from an isolate in a %s', async (runtime) => {
    const [pool, graph] = [makePool({ threads: 1, runtime }), new Graph()];
    graph.add(isolated((delay) => ({ again: Symbol.for('bobbin.again'), delay })).with(HOUR));
    const run = pool.run(graph);
    await until(() => delayed(pool) === 1);
    run.cancel('enough');
    await expect(run).rejects.toBe('enough');
  });

  test('is not confused with a result that looks like it', async () => {
    const [graph, result] = [new Graph(), { again: 'bobbin.again', delay: HOUR }];
    const node = graph.add(() => result);
    expect((await makePool(1).run(graph)).get(node)).toBe(result);
  });

  test('refuses a bad time, and so does the delay option', async () => {
    const graph = new Graph();
    expect(() => Graph.againAfter(-1)).toThrow(error('INVALID_ARGUMENT', /ms/));
    expect(() => graph.add(() => {}, { delay: '1' })).toThrow(error('INVALID_ARGUMENT', /delay/));
    graph.add(() => ({ again: Graph.again, delay: 'soon' }));
    await expect(makePool(1).run(graph)).rejects.toEqual(error('INVALID_ARGUMENT', /delay/));
  });
});
