import { Graph, isolated } from 'bobbin';
import { expect, test } from 'vitest';
import { kernels } from '../support/kinds.js';
import { error, makePool } from '../support/tools.js';

test('precede takes one edge, and args is for closures', () => {
  const graph = new Graph();
  const [a, b, c] = [1, 2, 3].map((n) => graph.add(() => n));
  expect(() => graph.precede(a, b, c)).toThrow(error('INVALID_ARGUMENT', 'a third argument'));
  expect(() =>
    graph.add(
      isolated(() => {}),
      { args: [a] },
    ),
  ).toThrow(error('INVALID_ARGUMENT', 'has with'));
  expect([graph.size, graph.toDot().includes('->')]).toEqual([3, false]);
});

test('a result of the wrong type is refused by the name of its node', () => {
  const graph = new Graph();
  const total = graph.add(kernels.pairs.with(new Float64Array(2)), { label: 'total' });
  expect(() => graph.add(kernels.pairs.with(total))).toThrow(
    error('INVALID_ARGUMENT', 'the node total, whose result is f64'),
  );
});

test("a listener cannot block on its run's pool", async () => {
  const pool = makePool(1);
  const graph = new Graph();
  graph.add(() => {});
  const thrown = [];
  await pool.run(graph).on('node', () => {
    try {
      pool.waitSync();
    } catch (failure) {
      thrown.push(failure);
    }
  });
  expect(thrown).toEqual([error('DEADLOCK')]);
});
