// Right uses of the API, which between them call the addon's functions.
import assert from 'node:assert/strict';
import {
  Channel,
  Graph,
  isolated,
  Latch,
  loadKernels,
  shared,
  ThreadPool,
  thisThread,
} from 'bobbin';
import { until } from '../../test/support/waits.js';
import { kernels, plugin } from './work.js';

const { concat, dot, meet, produce, scale, signed, text } = kernels;
const ones = () => shared(Float64Array, [1, 1, 1, 1]);
const fails = (future, code) => assert.rejects(future, { code: `ERR_BOBBIN_${code}` });

/** @type {((pool: ThreadPool, token: any) => Promise<void>)[]} */
const SCENES = [
  async function kernelCalls(pool) {
    assert.equal(loadKernels(plugin).signed(5n), 5n);
    const x = ones();
    await pool.submitLoop(0, 4, scale.with(x, 2));
    const parts = pool.submitBlocks(0, 4, dot.with(x, x), { blocks: 2, priority: 3, label: 'dot' });
    for await (const part of parts) assert.equal(part, 8);
    assert.equal(pool.submitTask(concat.with('a', 'b')).getSync(), 'ab');
    assert.throws(() => scale(new Float64Array(0), 'x'));
    scale(new Float64Array(0), 2);
  },

  async function closures(pool) {
    const nested = async () => 1 + (await thisThread.pool.submitTask(() => 2, { key: 'b' }));
    assert.equal(await pool.submitTask(nested, { key: 'a' }), 3);
    assert.equal(pool.submitTask(() => 4, { thread: 0 }).getSync(), 4);
    const running = pool.submitTask(() => until(() => thisThread.cancelled));
    await running.started;
    running.cancel();
    await fails(running, 'CANCELLED');
  },

  async function largeSharedBuffers(pool) {
    const lengthOf = isolated((view) => view.length);
    for (let i = 0; i < 2; i++)
      assert.equal(await pool.submitTask(lengthOf.with(shared(Uint8Array, 2 ** 22))), 2 ** 22);
  },

  async function control(pool) {
    pool.pause();
    const queued = pool.submitSequence(0, 3, signed.with(1), { timeout: 1e6 });
    const first = pool.submitTask(signed.with(1));
    const started = fails(first.started, 'CANCELLED');
    assert.deepEqual([first.state, [...queued][0].state], ['queued', 'queued']);
    assert.deepEqual([pool.tasks().length, pool.stats().queued, pool.purge()], [2, 4, 4]);
    await Promise.all([started, fails(queued, 'CANCELLED')]);
    pool.unpause();
    pool.cancelAll();
    pool.resize(1);
    await pool.wait({ snapshot: true });
    await pool.reset({
      threads: 2,
      init: signed.with(1),
      cleanup() {},
      trace: 'trace',
      maxQueued: 99,
    });
    await pool.capacity();
    assert.equal(pool.threadIds.length, 2);
    assert.ok(pool.handle && pool.waitSync());
  },

  async function refusals() {
    assert.throws(() => new ThreadPool({ affinity: { node: 1000 } }));
    const full = new ThreadPool({ paused: true, maxQueued: 1 });
    full.detachTask(signed.with(1));
    assert.equal(full.trySubmit(signed.with(1)), undefined);
    await fails(full.submitAll([signed.with(1)]), 'QUEUE_FULL');
    await full.close();
    const broken = new ThreadPool({ threads: 1, init: kernels.misbehave.with(0) });
    await fails(broken.ready, 'KERNEL');
    await broken.close();
    const failing = new ThreadPool({ threads: 1, init: () => assert.fail() });
    await assert.rejects(failing.ready);
    await failing.close();
  },

  async function withNoThreads() {
    const pool = new ThreadPool(0);
    assert.equal(pool.submitTask(signed.with(1)).getSync(), 1n);
    assert.deepEqual(await pool.submitBlocks(0, 0, signed.with(1)), []);
    const stranded = fails(pool.submitTask(isolated(() => {})), 'CANCELLED');
    await Promise.all([pool.close(), stranded]);
  },

  async function groups(pool) {
    const group = pool.group({ limit: 1 }).group({ weight: 2 });
    group.pause();
    const first = group.submitTask(signed.with(1));
    const second = pool.submitTask(signed.with(2), { after: [first, pool.submitTask(() => {})] });
    assert.equal(group.tasksQueued, 1);
    group.unpause();
    await pool.submitTask(() => group.wait());
    assert.equal(await second, 2n);
    group.cancelAll();
    const inner = pool.group();
    await group.submitTask(() => {
      inner.detachTask(() => {});
      return inner.wait();
    });
    group.pause();
    fails(group.submitTask(signed.with(1)), 'CANCELLED');
    assert.deepEqual(pool.map([1, 2], (n) => n + 1).getSync(), [2, 3]);
  },

  async function graphs(pool) {
    const graph = new Graph();
    const a = graph.add(text.with('a'));
    const b = graph.add(() => 'b', { after: [a] });
    const c = graph.add(concat.with(a, b));
    const d = graph.add(concat.with(a, c));
    graph.add(scale.with(ones(), 2), { range: [0, 4], after: [d] });
    const run = pool.run(graph).on('node', () => {});
    run.pause();
    graph.add(text.with(d));
    assert.equal(run.stateOf(d), 'waiting');
    assert.equal(run.counts.rejected, 0);
    run.unpause();
    assert.equal(run.getSync().get(d), 'aab');
    const stopped = pool.run(graph);
    stopped.cancel();
    await fails(stopped, 'CANCELLED');
  },

  async function channels(pool) {
    const channel = new Channel({ capacity: 2 });
    const popped = channel.pop();
    await channel.push({ latch: new Latch(1) });
    assert.equal((await popped).latch.countDown(), 0);
    await fails(channel.pop(1), 'TIMEOUT');
    await pool.submitTask(produce.with(0, 1, shared(Int32Array, 1), channel));
    assert.deepEqual([channel.size, channel.capacity, channel.takeAll().length], [1, 2, 1]);
    channel.close();
    assert.ok(channel.closed);
    await pool.submitTask(meet.with(new Latch(1), new Latch(0)));
  },

  async function serving(_, token) {
    const pool = ThreadPool.from(token);
    const served = pool.serve();
    const echo = isolated((value) => value);
    for (const value of ['x'.repeat(5000), ...Array(20).fill({ shape: 1 })])
      assert.deepEqual(await pool.submitTask(echo.with(value)), value);
    assert.equal(pool.submitTask(echo.with(1)).getSync(), 1);
    const late = fails(pool.submitTask(signed.with(1), { delay: 1e6 }), 'CANCELLED');
    await Promise.all([pool.close({ drain: false }), late, served]);
  },

  async function isolates(pool) {
    await fails(pool.submitTask(isolated(() => process.exit(1))), 'THREAD_LOST');
  },
];

/** @param {unknown} token of a pool to serve @param {import('../round.js').Round} round */
export async function playScenes(token, round) {
  const first = round.below(SCENES.length);
  for (const scene of [...SCENES.slice(first), ...SCENES.slice(0, first)]) {
    const pool = new ThreadPool({ threads: 2, name: scene.name });
    await scene(pool, token);
    await pool.close();
  }
}
