import { getEventListeners } from 'node:events';
import { Graph, loadTasks, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import * as own from '../fixtures/own-group.js';
import { cells, collectUntil, error, makeGate, makePool, until } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/own-group.js', import.meta.url));

describe.each([
  ['a closure', true],
  ['an isolated task', false],
])('thisThread.group in %s', (_, asClosure) => {
  const bind = (...call) => own.bind(asClosure, ...call);
  const plain = (name) => (asClosure ? { ...own } : tasks)[name];

  test('has the options and the ancestors of its group', async () => {
    const outer = makePool(1).group({ name: 'outer', limit: 3 });
    const inner = outer.group({ name: 'inner', weight: 2 });
    expect(await inner.submitTask(plain('describe'))).toEqual({
      path: [
        ['inner', Infinity, 2],
        ['outer', 3, 1],
      ],
      isStable: true,
    });
  });

  test('is undefined in no group, in a graph and in an algorithm', async () => {
    const [pool, graph] = [makePool(1), new Graph()];
    const node = graph.add(plain('describe'));
    const seen = [
      await pool.submitTask(plain('describe')),
      (await pool.run(graph)).get(node),
      ...(await pool.map([0], plain('describe'))),
    ];
    expect(seen.map(({ path }) => path)).toEqual([[], [], []]);
    expect(thisThread.group).toBeUndefined();
  });

  test.each([1, 2])('takes children that wait() waits for, on %i threads', async (threads) => {
    const [group, count] = [makePool(threads).group(), cells(1)];
    group.detachTask(bind('grow', count, 7));
    await group.wait();
    expect(count[0]).toBe(2 ** 8 - 1);
  });

  test('lets a parent await its child under a limit of 1', async () => {
    const group = makePool(2).group({ limit: 1 });
    expect(await group.submitTask(bind('depthOf', 5))).toBe(5);
  });

  test('cannot be waited for', async () => {
    const group = makePool(1).group();
    await expect(group.submitTask(plain('wait'))).rejects.toEqual(error('DEADLOCK'));
  });

  test('is still there once its TaskGroup has been collected', async () => {
    const [pool, gate, count] = [makePool(1), makeGate(), cells(1)];
    const start = () => {
      const group = pool.group();
      group.detachTask(bind('holdThenAdd', gate, count));
      return group;
    };
    let collected = false;
    const registry = new FinalizationRegistry(() => {
      collected = true;
    });
    registry.register(start(), 0);
    await collectUntil(() => collected && registry);
    gate.open();
    await pool.wait();
    expect(count[0]).toBe(1);
  });
});

test('a closure gets the very group that it was submitted to', async () => {
  const group = makePool(1).group();
  expect(await group.submitTask(() => thisThread.group)).toBe(group);
});

describe('in an isolated task', () => {
  test.each([
    ['pause', /one that this thread made/],
    ['addClosure', /a kernel or an isolated task/],
    ['addClosureToChild', /a kernel or an isolated task/],
  ])('%s is refused', async (name, message) => {
    const group = makePool(1).group();
    await expect(group.submitTask(tasks[name])).rejects.toEqual(error('INVALID_ARGUMENT', message));
  });

  test("paused follows the group's maker", async () => {
    const [group, gate] = [makePool(1).group(), makeGate()];
    const paused = group.submitTask(tasks.pausedAfter.with(gate));
    await gate.reachedBy(1);
    group.pause();
    gate.open();
    expect(await paused).toBe(true);
  });

  test("the group's signal cancels children that outlive their parent, and later ones", async () => {
    const [controller, gate, count] = [new AbortController(), makeGate(), cells(1)];
    const { signal } = controller;
    const group = makePool({ threads: 1, killAfter: Infinity }).group({ signal }).group();
    await group.submitTask(tasks.leaveChildren.with(gate, count));
    await gate.reachedBy(1);
    expect([group.tasksQueued, group.tasksRunning]).toEqual([1, 1]);
    controller.abort();
    await until(() => group.tasksQueued === 0);
    gate.open();
    await group.wait();
    expect([gate[2], count[0]]).toEqual([1, 0]);
    await until(() => getEventListeners(signal, 'abort').length === 0);
  });
});
