// What console.log shows, and that showing it changes nothing.
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { Graph, isolated, loadTasks, MultiFuture } from 'bobbin';
import { sum } from 'bobbin/kernels';
import { expect, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';
import { makePool, until } from '../support/tools.js';

const shown = (value, options) => inspect(value, options).replace(/\s+/g, ' ');

function makeHold() {
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  return { hold: () => held, release };
}

test('a pool and a group show their name, state and counts', async () => {
  const pool = makePool({ threads: 1, name: 'images', paused: true });
  const group = pool.group({ name: 'thumbs', limit: 2 });
  const { hold, release } = makeHold();
  const both = group.submitSequence(0, 2, hold);
  const poolIs = (state, threads, queued, running) =>
    expect(shown(pool)).toBe(
      `ThreadPool { name: 'images', state: '${state}', threadCount: ${threads}, tasksQueued: ${queued}, tasksRunning: ${running} }`,
    );
  poolIs('paused', 1, 2, 0);
  pool.unpause();
  await both.started;
  poolIs('open', 1, 1, 1);
  group.pause();
  expect(shown(group)).toBe(
    "TaskGroup { name: 'thumbs', state: 'paused', limit: 2, weight: 1, tasksQueued: 1, tasksRunning: 1 }",
  );
  group.unpause();
  const closed = pool.close();
  poolIs('closing', 1, 1, 1);
  release();
  await closed;
  poolIs('closed', 0, 0, 0);
  expect(shown(group)).toMatch("state: 'closed'");
});

test('a future shows its state, and then its value or error', async () => {
  const pool = makePool(1);
  const { hold, release } = makeHold();
  const [first, second] = [pool.submitTask(hold), pool.submitTask(hold)];
  await first.started;
  expect(shown([first, second])).toBe(
    "[ Future { state: 'running' }, Future { state: 'queued' } ]",
  );
  second.cancel('why');
  const value = {};
  release(value);
  await first;
  value.future = first;
  expect(shown(second)).toBe("Future { state: 'cancelled', error: 'why' }");
  expect(shown(first, { depth: null })).toBe(
    "<ref *1> Future { state: 'fulfilled', value: { future: [Circular *1] } }",
  );
  expect(shown([first], { depth: 0 })).toBe('[ [Future] ]');
});

test('a MultiFuture and a run of a graph show their counts', async () => {
  const pool = makePool(1);
  const { hold, release } = makeHold();
  let reached = false;
  const parts = pool.submitSequence(0, 3, (i) => {
    reached = i > 0;
    return reached ? hold() : i;
  });
  await until(() => reached);
  const graph = new Graph();
  graph.add(hold, { after: [graph.add(hold)] });
  const run = pool.run(graph);
  expect(shown(parts)).toBe("MultiFuture { state: 'running', length: 3, readyCount: 1 }");
  expect(shown(MultiFuture.from([MultiFuture.from([pool.submitTask(hold)])]))).toBe(
    "MultiFuture { state: 'queued', length: 1, readyCount: 0 }",
  );
  expect(shown(graph)).toBe('Graph { size: 2 }');
  expect(shown(run)).toMatch(
    "GraphRun { state: 'running', paused: false, counts: { waiting: 1, queued: 1, running: 0,",
  );
  release(7);
  await Promise.all([parts, run]);
  expect(shown(parts)).toBe(
    "MultiFuture { state: 'fulfilled', length: 3, readyCount: 3, value: [ 0, 7, 7 ] }",
  );
});

test('work shows its name, its place and its arguments', () => {
  const url = new URL('./tasks.js', import.meta.url);
  const tasks = loadTasks(url);
  const module = `module: '${fileURLToPath(url)}'`;
  expect(shown(tasks)).toBe(`Tasks { ${module} }`);
  expect(shown(tasks.add.with(1))).toBe(`IsolatedTask { name: 'add', ${module}, args: [ 1 ] }`);
  expect(shown(isolated(function twice() {}))).toMatch(
    /^IsolatedTask { name: 'twice', file: 'isolated:inspect.test.js@\d+', args: \[\] }$/,
  );
  expect(shown([sum, sum.with(1)])).toBe(
    "[ Kernel { name: 'sum', args: [] }, Kernel { name: 'sum', args: [ 1 ] } ]",
  );
});

test('showing a pool does not start its timing', async () => {
  const pool = makePool(1);
  inspect(pool);
  await pool.submitTask(sum.with(new Float64Array(1)));
  expect(pool.stats().run.count).toBe(0);
});

test('showing a future is not a wait for it, but a later await is', async () => {
  const pool = makePool(1);
  const order = [];
  await pool.submitTask(async () => {
    const child = pool.submitTask(() => order.push('child'));
    inspect(child); // a wait would give the only slot to the child
    await new Promise(setImmediate);
    await new Promise(setImmediate);
    order.push('parent');
    inspect(child);
    await child;
  });
  expect(order).toEqual(['parent', 'child']);
});

test('showing a failed future leaves its failure unhandled', async () => {
  const result = await inProcess(({ ThreadPool, require }) => {
    process.on('unhandledRejection', (reason) => console.log(reason));
    require('node:util').inspect(new ThreadPool(1).submitTask(() => Promise.reject('bad')));
  });
  expect(result).toEqual(cleanExit('bad\n'));
});

test('a Proxy of one of them, or its prototype, can be shown', () => {
  const pool = makePool(1);
  for (const each of [
    pool,
    pool.group(),
    pool.submitTask(() => {}),
    new Graph(),
    sum.with(1),
    isolated(() => {}),
  ]) {
    for (const value of [new Proxy(each, {}), Object.getPrototypeOf(each)])
      expect(() => inspect(value)).not.toThrow();
  }
});
