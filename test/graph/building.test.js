import { Graph } from 'bobbin';
import { expect, test } from 'vitest';
import { tasks, twins } from '../fixtures/graph-kinds.js';
import { kernels } from '../support/kinds.js';
import { error, makePool } from '../support/tools.js';

const noop = () => {};
const foreign = new Graph().add(noop, { label: 'far' });
const x = new Float64Array(3);

test.each([
  ['work', (graph) => graph.add(5)],
  ['options', (graph) => graph.add(noop, null)],
  ['timeout', (graph) => graph.add(noop, { timeout: 1 })],
  ['blocks', (graph) => graph.add(noop, { blocks: 2 })],
  ['blocks', (graph, a) => graph.add(noop, { after: [a], range: [0, 1], blocks: -1 })],
  ['priority', (graph, a) => graph.add(noop, { after: [a], priority: 1e6 })],
  ['priority', (graph) => graph.add(new Graph(), { priority: 1 })],
  ['label', (graph) => graph.add(noop, { label: 5 })],
  ['label', (graph) => graph.add(noop, { label: null })],
  ['after', (graph, a) => graph.add(noop, { after: a })],
  ['after', (graph) => graph.add(noop, { after: null })],
  ['after\\[1\\].*a node', (graph, a) => graph.add(noop, { after: [a, 1] })],
  ['after\\[1\\].*far, of another', (graph, a) => graph.add(noop, { after: [a, foreign] })],
  ['argument 1.*of another', (graph, a) => graph.add(noop, { args: [a, foreign] })],
  ['argument 0.*of another', (graph) => graph.add(tasks.echo.with(foreign))],
  ['argument 0.*of another', (graph) => graph.add(twins.increment.with(foreign))],
  ['args', (graph) => graph.add(noop, { args: 1 })],
  ['args', (graph) => graph.add(twins.increment, { args: [1] })],
  ['range', (graph) => graph.add(noop, { range: [1] })],
  ['range\\[1\\]', (graph) => graph.add(noop, { range: [0, 0.5] })],
  ['range of scale', (graph) => graph.add(kernels.scale.with(x, 2), { range: [0, 4] })],
  ['one length', (graph) => graph.add(kernels.dot.with(x, x.subarray(1)))],
  ['number of arguments', (graph, a) => graph.add(twins.increment.with(a, a))],
  ['argument s of text', (graph, a) => graph.add(kernels.text.with(a))],
  ['argument y of dot', (graph, _, b) => graph.add(kernels.dot.with(b, 'y'))],
  ['first.*of another', (graph, a) => graph.precede(foreign, a)],
  ['second', (graph, a) => graph.precede(a)],
  ['graph.add', (_graph, a) => new a.constructor()],
  ['graph', (_graph, _a, _b, pool) => pool.run({})],
  ['signal', (graph, _a, _b, pool) => pool.run(graph, { signal: 1 })],
  ['priority', (graph, _a, _b, pool) => pool.run(graph, { priority: 1 })],
  ['of another', (graph, _a, _b, pool) => pool.run(graph).stateOf(foreign)],
  ['event', (graph, _a, _b, pool) => pool.run(graph).on('end', noop)],
  ['listener', (graph, _a, _b, pool) => pool.run(graph).off('node')],
])('a refusal that names %s changes nothing (%#)', async (message, misuse) => {
  const [pool, graph] = [makePool(1), new Graph()];
  const [a, b] = [graph.add(twins.increment.with(1)), graph.add(() => 3)];
  const drawing = graph.toDot();
  expect(() => misuse(graph, a, b, pool)).toThrow(error('INVALID_ARGUMENT', message));
  expect(graph.toDot()).toBe(drawing);
  expect([...(await pool.run(graph)).values()]).toEqual([2, 3]);
});

test('a cycle is refused with its path', async () => {
  const graph = new Graph();
  const a = graph.add(noop, { label: 'a' });
  const b = graph.add(noop, { label: 'b', args: [a] });
  const c = graph.add(noop, { label: 'c', after: new Set([b]) });
  expect(() => graph.precede(c, a)).toThrow(error('CYCLE', 'c → a → b → c$'));
  expect(() => graph.precede(a, a)).toThrow(error('CYCLE', ': a → a$'));
  expect((await makePool(1).run(graph)).size).toBe(3);
});

test('a graph cannot hold itself', async () => {
  const [a, b, c] = [new Graph(), new Graph(), new Graph()];
  a.add(b);
  b.add(c);
  for (const held of [a, b, c]) expect(() => c.add(held)).toThrow(error('CYCLE'));
  expect([c.size, (await makePool(1).run(a)).size]).toEqual([0, 1]);
});

test('toDot draws each kind of node and edge', () => {
  const graph = new Graph();
  const a = graph.add(twins.increment.with(1));
  const b = graph.add(tasks.echo.with(a), { after: [a] });
  graph.precede(graph.add(new Graph()), graph.add(noop, { range: [0, 1], after: [b] }));
  expect(graph.toDot()).toBe(`digraph {
  n0 [label="increment", shape=box];
  n1 [label="echo", shape=hexagon];
  n2 [label="#2", shape=folder];
  n3 [label="noop", shape=ellipse, peripheries=2];
  n0 -> n1;
  n1 -> n3 [style=dashed];
  n2 -> n3 [style=dashed];
}
`);
});

test.each([
  ['"]; a -> b; ["', '"\\"]; a -> b; [\\""'],
  ['\\N\\', '"\\\\N\\\\"'],
  ['a\nb\r\0\x7f', '"a\\nb   "'],
  ['<b>&lt;{|}', '"<b>&amp;lt;{|}"'],
  ['🧵\ud800', '"🧵 "'],
])('toDot quotes the label %j', (label, quoted) => {
  const graph = new Graph();
  graph.add(noop, { label });
  expect(graph.toDot()).toBe(`digraph {\n  n0 [label=${quoted}, shape=ellipse];\n}\n`);
});

test('toDot joins a long label from strings that Graphviz can read', () => {
  const graph = new Graph();
  graph.add(noop, { label: `a${'🧵'.repeat(2048)}` });
  expect(graph.toDot()).toContain(`[label="a${'🧵'.repeat(2047)}" + "🧵", `);
});
