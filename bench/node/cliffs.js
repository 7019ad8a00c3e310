// Bursts of trivial tasks, each with one feature added. Their figures are nanoseconds for each task,
// or with many groups for the whole backlog.
import assert from 'node:assert/strict';
import { tracingChannel } from 'node:diagnostics_channel';
import { loadKernels, loadTasks, ThreadPool } from 'bobbin';
import { allAtOnce, built, threads, timed } from './measure.js';

const BURST = 20_000;
const PRODUCERS = 4;
const TASKS_IN_A_GROUP = 4;
const KEYS = Array.from({ length: 64 }, (_, i) => `user-${i}`);

const { empty, emptyOn, calls } = loadKernels(built('bench-kernels.so'));
const { add, head } = loadTasks(`${import.meta.dirname}/tasks.js`);

/**
 * @typedef {object} Kind An isolated task gives its index, and a kernel counts its calls.
 * @property {(i: number) => import('bobbin').Work<[], unknown>} work
 * @property {(x: Float64Array) => import('bobbin').Work<[], unknown>} [on] `x` holds the index
 * @property {(i: number) => boolean} isKernel
 */

/** @type {Record<string, Kind>} */
const kinds = {
  kernels: { work: () => empty, on: (x) => emptyOn.with(x), isKernel: () => true },
  isolated: { work: (i) => add.with(i, 0), on: (x) => head.with(x), isKernel: () => false },
  both: { work: (i) => (i % 2 ? add.with(i, 0) : empty), isKernel: (i) => i % 2 === 0 },
};

/** @param {Kind} kind @param {(count: number) => Promise<unknown[]>} run */
const checked =
  ({ isKernel }, run, count = BURST) =>
  async () => {
    const before = calls();
    const results = await run(count);
    let kernels = 0;
    for (let i = 0; i < count; i++) {
      if (isKernel(i)) kernels++;
      else if (results[i] !== i) assert.fail(`task ${i} gave ${results[i]}`);
    }
    assert.equal(calls() - before, kernels);
  };

/** Rounds are short, since there are fifty rows. @param {() => unknown} batch */
const round = (batch, count = BURST) => timed(batch, { count, ms: 100 });

/** @param {Kind} kind @param {(count: number) => Promise<unknown[]>} run */
const perTask = (kind, run) => round(checked(kind, run));

/** @param {import('bobbin').PoolOptions} [options] */
const open = (options) => new ThreadPool({ threads, ...options });

/** @param {Kind} kind @param {Pick<ThreadPool, 'submitTask'>} target */
const submitTo = ({ work }, target) => allAtOnce((i) => target.submitTask(work(i)));

/** @param {Kind} kind @param {Pick<ThreadPool, 'submitTask'>} target */
const plain = (kind, target = open()) => perTask(kind, submitTo(kind, target));

/** @param {(i: number, earlier: Promise<unknown>[]) => import('bobbin').TaskOptions} options */
const withOptions = (options) => (/** @type {Kind} */ kind) => {
  const pool = open();
  return perTask(kind, (count) => {
    const futures = [];
    for (let i = 0; i < count; i++)
      futures.push(pool.submitTask(kind.work(i), options(i, futures)));
    return Promise.all(futures);
  });
};

/** @param {number} count */
const backlogIn = (count) => (/** @type {Kind} */ kind) => {
  const pool = open();
  const groups = Array.from({ length: count }, () => pool.group());
  const run = (/** @type {number} */ tasks) => {
    pool.pause();
    const all = allAtOnce((i) => groups[i % count].submitTask(kind.work(i)))(tasks);
    pool.unpause();
    return all;
  };
  return round(checked(kind, run, TASKS_IN_A_GROUP * count), 1);
};

const newSignal = () => new AbortController().signal;

/** @type {Record<string, (kind: Kind) => Promise<() => Promise<number>>>} */
const bursts = {
  plain,
  'each-kind-alone'() {
    const pool = open();
    const halves = [kinds.kernels, kinds.isolated].map((kind) =>
      checked(kind, submitTo(kind, pool)),
    );
    return round(() => halves[0]().then(halves[1]), 2 * BURST);
  },
  priorities: withOptions((i) => ({ priority: (5 * i) % 8 })),
  'stats-once'(kind) {
    const pool = open();
    pool.stats();
    return plain(kind, pool);
  },
  'stats-polled'(kind) {
    const pool = open();
    setInterval(() => pool.stats(), 10);
    return plain(kind, pool);
  },
  'max-queued': (kind) => plain(kind, open({ maxQueued: BURST })),
  elastic: (kind) => plain(kind, open({ threads: { min: 1, max: threads } })),
  aging: (kind) => plain(kind, open({ aging: 100 })),
  'shared-signal'(kind) {
    const signal = newSignal();
    return withOptions(() => ({ signal }))(kind);
  },
  timeout: withOptions(() => ({ timeout: 60_000 })),
  key: withOptions((i) => ({ key: KEYS[i % KEYS.length] })),
  group: (kind) => plain(kind, open().group()),
  label: withOptions(() => ({ label: 'thumbnail' })),
  after: withOptions((i, earlier) => ({ after: i > 0 ? [earlier[0]] : [] })),
  'after-chain': withOptions((i, earlier) => ({ after: i > 0 ? [earlier[i - 1]] : [] })),
  capacity(kind) {
    const pool = open({ maxQueued: 1024 });
    return perTask(kind, async (count) => {
      const futures = [];
      const produce = async () => {
        for (let i = 0; i < count / PRODUCERS; i++) {
          await pool.capacity();
          futures.push(pool.submitTask(kind.work(futures.length)));
        }
      };
      await allAtOnce(produce)(PRODUCERS);
      return Promise.all(futures);
    });
  },
  'own-signal': withOptions(() => ({ signal: newSignal() })),
  'making-signals': () => round(() => Array.from({ length: BURST }, newSignal)),
  'shared-buffer'(kind) {
    const work = (/** @type {number} */ i) => {
      const x = new Float64Array(new SharedArrayBuffer(8));
      x[0] = i;
      return kind.on(x);
    };
    return plain({ ...kind, work });
  },
  subscriber(kind) {
    const ignore = () => {};
    const events = ['start', 'end', 'asyncStart', 'asyncEnd', 'error'];
    tracingChannel('bobbin:task').subscribe(
      Object.fromEntries(events.map((name) => [name, ignore])),
    );
    return plain(kind);
  },
  '1000-groups': backlogIn(1000),
  '10000-groups': backlogIn(10_000),
};

/** @param {string} name @param {string} kind */
export const burst = (name, kind) => bursts[name](kinds[kind]);
