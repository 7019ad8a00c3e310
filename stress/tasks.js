// The work of a stress run. Every task adds one to its own cells, which begin at `at`.
import { setImmediate } from 'node:timers/promises';
import { parentPort } from 'node:worker_threads';
import { Graph, loadKernels, loadTasks, move, thisThread } from 'bobbin';
import { built } from '../test/support/built.js';
import * as closures from './tasks.js';

/** What `mark` does besides. Only a kernel forks, and only an isolate can take the last four. */
export const Mode = {
  plain: 0,
  fail: 1,
  yield: 2,
  fork: 3,
  hold: 4,
  exit: 5,
  throw: 6,
  spin: 7,
  stray: 8,
};

const kernels = loadKernels(built('stress-kernels.so'));
const inIsolates = loadTasks(import.meta.url);

/** @typedef {'kernel' | 'isolated' | 'closure'} Kind */

/** One of this module's tasks, as a kind of work. @param {Kind} kind @param {string} name */
export function work(kind, name, ...args) {
  if (kind === 'closure') return Reflect.get(closures, name).bind(undefined, ...args);
  return (kind === 'kernel' ? kernels : inIsolates)[name].with(...args);
}

function count(cells, first, end) {
  for (let i = first; i < end; i++) Atomics.add(cells, i, 1);
}

/** As one task it marks `length` cells, and otherwise the index or block that it is given. */
export function mark(cells, at, length, mode, index, end) {
  const first = at + (index ?? 0);
  count(cells, first, index === undefined ? at + length : at + (end ?? index + 1));
  switch (mode) {
    case Mode.fail:
      throw new Error('planned');
    case Mode.yield:
      return setImmediate(first);
    case Mode.hold: {
      const { signal } = thisThread;
      return signal.aborted || new Promise((stop) => signal.addEventListener('abort', stop));
    }
    case Mode.exit:
      return process.exit(1);
    case Mode.throw:
      return new Promise(() => setTimeout(() => mark(cells, at, 0, Mode.fail)));
    case Mode.spin:
      for (;;);
    case Mode.stray:
      Promise.reject(new Error('planned'));
      return first;
    default:
      return first;
  }
}

export function step(cells, at, stride, x) {
  Atomics.add(cells, at + stride * x, 1);
  return x + 1;
}

/** Gives what an earlier cell held when it began. */
export function follow(cells, at, back) {
  const seen = Atomics.load(cells, at - back);
  Atomics.add(cells, at, 1);
  return seen;
}

export function* generate(cells, at, length) {
  for (let i = 0; i < length; i++) yield step(cells, at, 1, i) - 1;
}

export async function produce(cells, at, length, channel) {
  const { signal } = thisThread;
  for (const i of generate(cells, at, length)) {
    if (i % 2 || !channel.tryPush(i)) await channel.push(i, { signal });
  }
}

export function arrive(cells, at, _length, latch, i) {
  Atomics.add(cells, at + i, 1);
  latch.countDown();
}

/** Marks one more cell at each run. */
export function repeat(cells, at, length) {
  const next = cells.subarray(at, at + length).indexOf(0);
  Atomics.add(cells, next < 0 ? at : at + next, 1);
  return next < length - 1;
}

export function again(cells, at, length) {
  return repeat(cells, at, length) && Graph.again;
}

export function gather(cells, at, local, i) {
  Atomics.add(cells, at + i, 1);
  local.value++;
}

export function concat(left, right) {
  return left + right;
}

export async function relay(cells, at, moved, sharedCell) {
  Atomics.add(cells, at, 1);
  sharedCell[0] = await thisThread.owner.double(moved[0]);
  return move(moved);
}

/** Halves its cells between two children, of kinds and in a way that `plan` picks. */
export async function nest(cells, at, length, kinds, plan) {
  const { pool } = thisThread;
  const half = length >> 1;
  const children = [
    [at, half],
    [at + half, length - half],
  ].map(([first, size], side) => {
    const kind = kinds[((plan >> 2) + side) % kinds.length];
    return kind === 'kernel' || size < 2
      ? work(kind, 'mark', cells, first, size, Mode.plain)
      : work(kind, 'nest', cells, first, size, kinds, (plan * 31 + first - at + 7) % 9973);
  });
  if (plan % 4 === 0) await pool.invoke(...children);
  else if (plan % 4 === 1) await Promise.all(children.map((child) => pool.submitTask(child)));
  else if (plan % 4 === 2) {
    const first = pool.submitTask(children[0], { priority: -1 });
    const second = pool.submitTask(children[1], { after: [first] });
    await Promise.allSettled([second, first]);
    await first;
    await second;
  } else {
    for (const child of children) await pool.submitTask(child, { priority: plan % 3 });
  }
  return at;
}

/** Blocks on kernels of its own. */
export function block(cells, at, length) {
  const kernel = work('kernel', 'mark', cells, at, length, Mode.plain);
  return thisThread.pool.submitSequence(0, length, kernel).getSync()[0];
}

export function askOwner(at) {
  return thisThread.owner.run(at);
}

export function submit(task) {
  return thisThread.pool.submitTask(task);
}

export function post(cells, at) {
  Atomics.add(cells, at, 1);
  parentPort.postMessage(at);
  return at;
}

export function echo(cells, at, value) {
  Atomics.add(cells, at, 1);
  return value;
}

export function hang() {
  return new Promise(() => {});
}

export function* endless() {
  for (;;) yield 0;
}
