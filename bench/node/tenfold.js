// How many times longer ten times as many of something take.
import assert from 'node:assert/strict';
import { Graph, loadKernels, ThreadPool } from 'bobbin';
import { allAtOnce, built, threads, timed, wavefront } from './measure.js';

const { empty, calls } = loadKernels(built('bench-kernels.so'));
const MINUTE = 60_000;

/** Each of `[0, count)` once, in no order. @param {number} i @param {number} count */
const scattered = (i, count) => (i * 7919) % count;

/** @param {number} tasks how many it must run @param {() => Promise<unknown>} batch */
const running = (tasks, batch) => async () => {
  const before = calls();
  await batch();
  assert.equal(calls() - before, tasks);
};

/** Queues every task before any starts. @param {ThreadPool} pool @param {number} count @param {(i: number) => void} detach */
const backlog = (pool, count, detach) =>
  running(count, () => {
    pool.pause();
    for (let i = 0; i < count; i++) detach(i);
    pool.unpause();
    return pool.wait();
  });

/** @param {ThreadPool} pool @param {number} count @param {import('bobbin').GroupOptions} [options] */
const groupsOf = (pool, count, options) => Array.from({ length: count }, () => pool.group(options));

/** Four tasks in each. @param {ThreadPool} pool @param {import('bobbin').TaskGroup[]} groups */
const backlogIn = (pool, groups) =>
  backlog(pool, 4 * groups.length, (i) => groups[i % groups.length].detachTask(empty));

/**
 * A task and then a wait, again and again. The tasks are held back until every wait is pending.
 * @param {number} count @param {(i: number) => Pick<ThreadPool, 'detachTask' | 'wait'>} target
 * @param {import('bobbin').WaitOptions} [options]
 */
const pendingWaits = (count, target, options) =>
  running(count, () => {
    let open;
    const after = [
      new Promise((resolve) => {
        open = resolve;
      }),
    ];
    const all = allAtOnce((i) => {
      target(i).detachTask(empty, { after });
      return target(i).wait(options);
    })(count);
    open();
    return all;
  });

/** Each gives a batch of the size for that scale. @type {Record<string, (pool: ThreadPool, scale: number) => () => unknown>} */
const batches = {
  tasks: (pool, scale) =>
    running(100_000 * scale, () => {
      for (let i = 0; i < 100_000 * scale; i++) pool.detachTask(empty);
      return pool.wait();
    }),
  priorities: (pool, scale) =>
    backlog(pool, 6000 * scale, (i) =>
      pool.detachTask(empty, { priority: scattered(i, 6000 * scale) - 30_000 }),
    ),
  nodes(pool, scale) {
    const graph = wavefront(new Graph(), empty, 256, 100 * scale);
    return running(graph.size, () => pool.run(graph));
  },
  groups: (pool, scale) => backlogIn(pool, groupsOf(pool, 10_000 * scale)),
  'limited-groups': (pool, scale) => backlogIn(pool, groupsOf(pool, 10_000 * scale, { limit: 1 })),
  keys: (pool, scale) =>
    backlog(pool, 40_000 * scale, (i) => pool.detachTask(empty, { key: i % (10_000 * scale) })),
  // Waiting for the delays to pass would hide the cost of keeping them in order.
  delays: (pool, scale) => () => {
    const count = 10_000 * scale;
    for (let i = 0; i < count; i++) pool.detachTask(empty, { delay: MINUTE + scattered(i, count) });
    assert.equal(pool.purge(), count);
  },
  // Only a running task's `timeout` is a timer, but every queued task's `queueTimeout` is.
  timeouts: (pool, scale) =>
    backlog(pool, 10_000 * scale, (i) => {
      const ms = MINUTE + scattered(i, 10_000 * scale);
      pool.detachTask(empty, { timeout: ms, queueTimeout: ms });
    }),
  'pool-waits': (pool, scale) => pendingWaits(10_000 * scale, () => pool),
  'snapshot-waits': (pool, scale) => pendingWaits(10_000 * scale, () => pool, { snapshot: true }),
  'group-waits'(pool, scale) {
    const group = pool.group();
    return pendingWaits(10_000 * scale, () => group);
  },
  'waited-groups'(pool, scale) {
    const groups = groupsOf(pool, 10_000 * scale);
    return pendingWaits(groups.length, (i) => groups[i]);
  },
  'capacity-waits'(_pool, scale) {
    const pool = new ThreadPool({ threads, maxQueued: 16 });
    const produce = () => pool.capacity().then(() => pool.detachTask(empty));
    return running(10_000 * scale, () =>
      allAtOnce(produce)(10_000 * scale).then(() => pool.wait()),
    );
  },
  futures: (pool, scale) =>
    running(30_000 * scale, () => allAtOnce(() => pool.submitTask(empty))(30_000 * scale)),
  promises: (_pool, scale) => () => {
    const resolvers = [];
    const all = allAtOnce(() => new Promise((resolve) => resolvers.push(resolve)))(30_000 * scale);
    for (const resolve of resolvers) resolve();
    return all;
  },
};

/** Each scale has its own pool, so the large one's groups do not slow the small. @param {string} what */
export async function tenfold(what) {
  const small = await timed(batches[what](new ThreadPool(threads), 1));
  const large = await timed(batches[what](new ThreadPool(threads), 10));
  return async () => (await large()) / (await small());
}
