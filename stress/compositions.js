// The operations that compose work: graphs, algorithms, streams and the primitives.
import assert from 'node:assert/strict';
import { Channel, Graph, Latch, shared, ThreadLocal } from 'bobbin';
import { abortedSoon, block, range, read, soon } from './submissions.js';
import { Mode, work } from './tasks.js';

/** A signal now and then, and the failure that it allows. */
function drawSignal(round) {
  if (!round.has('stopping') || !round.random.oneIn(4)) return { options: {}, may: [] };
  return { options: { signal: abortedSoon(round) }, may: ['PLANNED'] };
}

/** A closed pool refuses the later batches of a caller from outside. */
const lateFailures = (round) => (round.has('closing') ? ['CLOSED'] : []);

/** Each node marks a cell, and gives one more than the node that it takes its argument from. */
function graph(round) {
  const { random, cells } = round;
  const length = random.integer(1, 30);
  const kinds = random.oneIn(3) ? ['kernel'] : round.kinds;
  const { options, may } = drawSignal(round);
  const fails = random.oneIn(8);
  const pauses = round.has('pausing') && random.oneIn(3);
  if (fails) may.push('PLANNED');
  if (pauses && round.has('closing')) may.push('CANCELLED');
  const depths = new Map();
  const check = (results) => {
    for (const [node, depth] of depths) assert.equal(results.get(node), depth);
  };
  const run = round.enter(
    `${kinds}`,
    { cells: length + 8, tasks: length + 1, may, fails, check },
    (at) => {
      const outer = new Graph();
      const nodes = [];
      const some = () =>
        nodes.length ? range(random.integer(0, 2)).map(() => random.pick(nodes)) : [];
      for (let i = 0; i < length; i++) {
        const kind = random.pick(kinds);
        const [source = 0] = some();
        const placement = { after: some(), priority: random.integer(0, 1) };
        const node =
          kind === 'closure'
            ? outer.add(work(kind, 'step', cells, at + i, 0), { ...placement, args: [source] })
            : outer.add(work(kind, 'step', cells, at + i, 0, source), placement);
        depths.set(node, (depths.get(source) ?? 0) + 1);
        nodes.push(node);
      }
      const inner = random.oneIn(2) ? outer : new Graph();
      const loop = work(
        random.pick(kinds),
        'mark',
        cells,
        at + length,
        8,
        fails ? Mode.fail : Mode.plain,
      );
      const node = inner.add(loop, { range: [0, 8], ...random.some(2, { blocks: () => 3 }) });
      outer.precede(random.pick(nodes), inner === outer ? node : outer.add(inner));
      return round.pool.run(outer, options);
    },
  );
  if (pauses) {
    round.needLoop();
    run.pause();
    soon(round, () => run.unpause());
  }
  if (round.has('blocking') && random.oneIn(3)) block(round, () => run.getSync(), may);
}

/** A graph that grows as it runs, with a node that runs three times, and that may be cancelled. */
function liveGraph(round) {
  const { cells } = round;
  const [first, second] = [round.scriptKind(), round.kind()];
  const cancels = round.has('stopping') && round.random.oneIn(3);
  const may = cancels ? ['CANCELLED'] : [];
  const run = round.enter(`${first} ${second}`, { cells: 4, may }, (at) => {
    const graph = new Graph();
    const repeats = graph.add(work(first, 'again', cells, at, 3));
    graph.add(() => graph.add(work(second, 'step', cells, at + 3, 0, 0), { after: [repeats] }));
    return round.pool.run(graph);
  });
  const ended = new Set();
  run.on('node', ({ node }) => assert(!ended.has(node) && ended.add(node), 'a node ended twice'));
  if (cancels) soon(round, () => run.cancel());
}

/** A group that is waited for, and whose signal may cancel it. */
function scope(round) {
  const kind = round.kind();
  const { options, may } = drawSignal(round);
  const group = round.pool.group({ ...options, limit: 2 });
  const future = round.enter(kind, { cells: 20, may }, (at) =>
    group.group().submitSequence(0, 20, work(kind, 'mark', round.cells, at, 20, Mode.plain)),
  );
  const check = () => assert(future.done && group.tasksTotal === 0, 'a group was done too early');
  round.expect('dispose', group[Symbol.asyncDispose]().then(check));
}

async function* slowly(items) {
  yield* items;
}

function algorithm(round) {
  const { random, cells, pool } = round;
  const kind = round.kind();
  const method = random.pick(['map', 'forEach']);
  const items = range(random.integer(1, 100));
  const source = random.pick([
    Array.from,
    (all) => Int32Array.from(all),
    (all) => all.values(),
    slowly,
  ]);
  const { options, may } = drawSignal(round);
  if (source === slowly) {
    may.push(...lateFailures(round));
    round.needLoop();
  }
  const check = (values) =>
    assert.deepEqual(values, method === 'map' ? range(items.length, 1) : undefined);
  const expected = { cells: items.length, tasks: kind === 'kernel' ? items.length : 1, may, check };
  const future = round.enter(`${method} ${kind} ${source.name}`, expected, (at) =>
    pool[method](source(items), work(kind, 'step', cells, at, 1), options),
  );
  if (round.has('blocking') && random.oneIn(3)) block(round, () => future.getSync(), may);
}

function reduce(round) {
  const kind = round.scriptKind();
  const items = range(round.random.integer(1, 200)).map(String);
  const check = (text) => assert.equal(text, `>${items.join('')}`);
  round.enter(kind, { cells: 0, check }, () => round.pool.reduce(items, work(kind, 'concat'), '>'));
}

function sort(round) {
  const { random } = round;
  const length = random.pick([10, 1000, 20_000]);
  const array = random.oneIn(2) ? shared(Int32Array, length) : new Float64Array(length);
  for (let i = 0; i < length; i++) array[i] = (i * 7919) % length;
  const check = (sorted) => assert(sorted.every((value, i) => value === i));
  round.enter(`${length}`, { cells: 0, check }, () => round.pool.sort(array));
}

function stream(round) {
  const { random, cells, pool } = round;
  const kind = round.kind();
  const length = random.integer(1, 60);
  const most = random.oneIn(3) ? random.integer(1, length) : Infinity;
  const shape = random.pick(['generator', 'ordered', 'unordered']);
  const check = (seen) => {
    assert.equal(new Set(seen).size, Math.min(length, most));
    if (shape !== 'unordered')
      assert.deepEqual(seen, range(seen.length, shape === 'ordered' ? 1 : 0));
  };
  const expected = {
    cells: length,
    tasks: 1,
    partial: most <= length,
    may: lateFailures(round),
    check,
  };
  round.needLoop();
  round.enter(`${shape} ${kind} ${most} of ${length}`, expected, (at) => {
    const values =
      shape === 'generator'
        ? pool.stream(work(kind, kind === 'kernel' ? 'produce' : 'generate', cells, at, length))
        : pool.stream(range(length), work(kind, 'step', cells, at, 1), {
            ordered: shape === 'ordered',
          });
    return round.tether(read(values, most));
  });
}

function channel(round) {
  if (round.has('bounded')) return; // the reader might be made to run the producer
  const kind = round.kind();
  const length = round.random.integer(1, 60);
  const pipe = new Channel({ capacity: round.random.pick([1, 4, 100]) });
  const check = (seen) => assert.deepEqual(seen, range(length));
  round.needLoop();
  round.enter(kind, { cells: length, tasks: 1, outlived: true, check }, async (at) => {
    const producer = round.pool.submitTask(work(kind, 'produce', round.cells, at, length, pipe));
    const [seen] = await Promise.all([
      read(pipe),
      round.tether(producer).finally(() => pipe.close()),
    ]);
    return seen;
  });
}

function latch(round) {
  const kind = round.kind();
  const length = round.random.integer(1, 20);
  const all = new Latch(length);
  round.enter(kind, { cells: length }, async (at) => {
    const arrivals = work(kind, 'arrive', round.cells, at, length, all);
    const failed = new AbortController();
    round.pool.submitSequence(0, length, arrivals).catch((error) => failed.abort(error));
    await all.wait({ signal: failed.signal });
  });
}

function threadLocal(round) {
  const { pool, cells } = round;
  const kind = round.scriptKind();
  const local = new ThreadLocal(() => 0);
  // A value goes with its isolate.
  const lasts = !['resizing', 'closing', 'killing', 'sharing'].some((trait) => round.has(trait));
  const check = (values) => assert(!lasts || values.reduce((a, b) => a + b) === 40, `${values}`);
  const may = lasts ? [] : ['CLOSED', 'THREAD_LOST'];
  round.enter(kind, { cells: 40, may, outlived: true, check }, async (at) => {
    await pool.submitSequence(0, 40, work(kind, 'gather', cells, at, local));
    return local.values(pool);
  });
}

export const compositions = {
  graph: [4, graph],
  liveGraph: [2, liveGraph],
  scope: [2, scope],
  algorithm: [3, algorithm],
  reduce: [1, reduce],
  sort: [1, sort],
  stream: [2, stream],
  channel: [1, channel],
  latch: [1, latch],
  threadLocal: [1, threadLocal],
};
