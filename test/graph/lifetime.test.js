import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Graph, ThreadPool } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { kernel, kinds } from '../support/kinds.js';
import { cleanExit, inProcess, script } from '../support/processes.js';
import { cells, collectUntil, makeGate, makePool } from '../support/tools.js';

test('a run that nobody awaits holds the process until it has ended', async () => {
  const result = await inProcess(({ ThreadPool, Graph, kinds, cells }) => {
    const [graph, seen] = [new Graph(), cells(1)];
    let after = [];
    for (let i = 0; i < 30; i++) after = [graph.add(kinds[i % 3].mark(seen, 0), { after })];
    new ThreadPool(1).run(graph);
    process.on('exit', () => console.log(`${seen}`));
  });
  expect(result).toEqual(cleanExit('30\n'));
});

test('a run that cannot go on does not hold the process', async () => {
  const result = await inProcess(async ({ ThreadPool, Graph, kinds, cells, until }) => {
    const [graph, outer, gate, seen] = [new Graph(), new Graph(), cells(3), cells(1)];
    const after = [graph.add(kinds[0].hold(gate))];
    for (const { mark } of kinds) graph.add(mark(seen, 0), { after });
    outer.add(graph);
    // They are kept, since a pool that is collected finishes its work.
    globalThis.stuck = [new ThreadPool(0), new ThreadPool({ threads: 1, paused: true })];
    for (const pool of globalThis.stuck) pool.run(graph);
    const runs = [graph, outer].map((each) => new ThreadPool(1).run(each));
    await until(() => Atomics.load(gate, 0) >= 2);
    for (const run of runs) run.pause();
    Atomics.store(gate, 1, 1);
    process.on('exit', () => console.log(`${gate} ${seen}`));
  });
  expect(result).toEqual(cleanExit('2,1,2 0\n'));
});

test('process.exit in a run exits at once with its code', async () => {
  const result = await inProcess(async ({ ThreadPool, Graph, kinds, cells, until }) => {
    const [graph, gate] = [new Graph(), cells(3)];
    for (const { hold } of kinds) graph.add(hold(gate), { after: [graph.add(hold(gate))] });
    new ThreadPool(2).run(graph);
    await until(() => Atomics.load(gate, 0) >= 3);
    process.exit(7);
  });
  expect(result).toEqual({ ...cleanExit(), code: 7 });
});

test("a run's failure and a listener's are reported once, and a cancellation never", async () => {
  const result = await inProcess(({ ThreadPool, Graph, kinds }) => {
    const [pool, inner, graph, heard] = [new ThreadPool(1), new Graph(), new Graph(), []];
    for (const event of ['unhandledRejection', 'uncaughtException'])
      process.on(event, () => heard.push(event));
    for (const { failFrom } of kinds) inner.add(failFrom(0), { range: [0, 4], blocks: 2 });
    graph.add(inner);
    pool.run(graph).cancel();
    pool.run(graph).on('node', () => {
      throw new Error('listener');
    });
    process.on('exit', () => console.log(`${heard.sort()}`));
  });
  expect(result).toEqual(cleanExit('uncaughtException,unhandledRejection\n'));
});

describe.each(['its own', 'a shared'])('a Worker with a run on %s pool', (which) => {
  test.each(['await', 'getSync', 'pause'])('can be terminated in %s', async (how) => {
    const [pool, seen] = [makePool(2), cells(2)];
    const main = async ({ ThreadPool, Graph, kernel, loadKernels, built, require, until }, how) => {
      const { token, seen } = require('node:worker_threads').workerData;
      const twins = loadKernels(built('test-graph.so'));
      const [inner, graph] = [new Graph(), new Graph()];
      for (const each of [inner, graph]) {
        each.add(() => {}, { after: [each.add(twins.poll.with(seen))] });
        each.add(kernel.span(), { range: [0, 1e6], blockSize: 1, priority: -1 });
      }
      graph.add(inner);
      setInterval(() => {}, 1000);
      const run = (token ? ThreadPool.from(token) : new ThreadPool(2)).run(graph);
      await until(() => Atomics.load(seen, 1) > 0);
      if (how === 'pause') run.pause();
      require('node:worker_threads').parentPort.postMessage('running');
      await (how === 'getSync' ? run.getSync() : run);
    };
    const source = script(main, how);
    const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
      workerData: { seen, token: which === 'a shared' ? pool.share() : undefined },
    });
    await once(worker, 'message');
    expect(await worker.terminate()).toBe(1);
    await pool.wait();
    expect(pool.tasksTotal).toBe(0);
  });
});

test('a run outlives its graph and its pool, and is then let go', async () => {
  const [gate, seen] = [makeGate(), cells(1)];
  let gone = 0;
  const registry = new FinalizationRegistry(() => gone++);
  const start = () => {
    const [pool, graph] = [new ThreadPool(1), new Graph()];
    const after = [graph.add(kernel.hold(gate))];
    for (const { mark } of kinds) graph.add(mark(seen, 0), { after });
    for (const held of [graph, pool, pool.run(graph)]) registry.register(held);
  };
  start();
  await gate.reachedBy(1);
  globalThis.gc();
  gate.open();
  await collectUntil(() => gone === 3);
  expect(seen[0]).toBe(3);
});
