// Uses each kind of work and each main feature once, with nothing but the package. It is what runs
// where vitest cannot. The argument, if there is one, is the plug-in of examples/thread-init. If the
// variable STOP is set, only the stops whose names start with it are made.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import {
  Channel,
  callback,
  Graph,
  isolated,
  loadKernels,
  loadLibrary,
  loadTasks,
  move,
  shared,
  ThreadPool,
} from 'bobbin';
import { axpy, sum } from 'bobbin/kernels';
import { Piscina } from 'bobbin/piscina';

const TASKS = new URL('./fixtures/tour-tasks.js', import.meta.url);
const tasks = loadTasks(TASKS);

const { bun, deno } = process.versions;
const INVALID = { code: 'ERR_BOBBIN_INVALID_ARGUMENT' };
const ones = (length) => shared(Float64Array, length).fill(1);
const square = isolated((n) => n * n);

/** Starts a Worker that runs an export of tour-tasks.js, with the pool and `args`. */
function startWorker(pool, name, ...args) {
  const workerData = { token: pool.share(), name, args };
  return new Worker(new URL('./fixtures/tour-worker.js', import.meta.url), { workerData });
}

const stops = {
  async kernels(pool) {
    const y = ones(100_001);
    await pool.submitLoop(0, y.length, axpy.with(y, 2, ones(y.length)));
    assert.equal(await pool.submitTask(sum.with(y)), 300_003);
    assert.equal(pool.submitTask(sum.with(new Float64Array([1, 2]))).getSync(), 3);
  },
  async 'a plug-in'(pool) {
    assert.throws(() => loadKernels('no such file'), { code: 'ERR_BOBBIN_LOAD' });
    if (!process.argv[2]) return;
    const { seed, roll } = loadKernels(process.argv[2]);
    const dice = new Uint8Array(1000);
    await pool.reset({ init: seed.with(1) });
    await pool.submitLoop(0, dice.length, roll.with(dice));
    assert.equal([...new Set(dice)].sort().join(''), '123456');
  },
  async 'a library'(pool) {
    const { ldexp, rmdir } = loadLibrary(
      ['libm.so.6', 'libc.so', 'libSystem.B.dylib', 'ucrtbase.dll'],
      {
        ldexp: '(x: f64, n: i32) -> f64',
        rmdir: {
          symbol: process.platform === 'win32' ? '_rmdir' : 'rmdir',
          signature: '(path: string) -> i32',
          fails: 'negative',
        },
      },
    );
    assert.deepEqual(await pool.map(Int8Array.of(-1, 3), ldexp.with(3)), [1.5, 24]);
    await assert.rejects(pool.submitTask(rmdir.with('no such folder')), { result: -1, errno: 2 });
  },
  async 'closures, by priority'(pool) {
    const order = [];
    pool.pause();
    for (const priority of [0, 9, -9]) pool.detachTask(() => order.push(priority), { priority });
    pool.unpause();
    await pool.wait();
    assert.deepEqual(order, [9, 0, -9]);
  },
  async 'isolated tasks'(pool) {
    assert.deepEqual(await pool.submitSequence(0, 4, square), [0, 1, 4, 9]);
    assert.equal(pool.submitTask(square.with(5)).getSync(), 25);
    const failing = isolated(() => JSON.parse('{'));
    await assert.rejects(pool.submitTask(failing), SyntaxError);
  },
  async 'copied, shared and moved values'(pool) {
    const value = { text: 'ünï', list: [1n, new Date(0)], map: new Map([[1, Buffer.from('a')]]) };
    assert.deepEqual(await pool.submitTask(isolated((x) => x).with(value)), value);
    const [cells, own] = [ones(2), new Uint8Array(8)];
    const note = isolated((cells, own) => cells.fill(own.length).length);
    await pool.submitTask(note.with(cells, move(own)));
    assert.deepEqual([cells[1], own.length], [8, 0]);
  },
  async 'time limits and cancelling'(pool) {
    const never = pool.submitTask(sum.with(ones(1)), { delay: 1e6 });
    never.cancel();
    await assert.rejects(never, { code: 'ERR_BOBBIN_CANCELLED' });
    const endless = isolated(() => new Promise(() => {}));
    await assert.rejects(pool.submitTask(endless, { timeout: 10 }), { code: 'ERR_BOBBIN_TIMEOUT' });
  },
  async 'an isolate that exits'(pool) {
    const exit = isolated(() => process.exit(3));
    await assert.rejects(pool.submitTask(exit), { code: 'ERR_BOBBIN_THREAD_LOST' });
    assert.equal(await pool.submitTask(square.with(3)), 9);
  },
  async 'sort, graphs and channels'(pool) {
    const numbers = Float64Array.from({ length: 100_000 }, (_, i) => Math.sin(i));
    const sorted = numbers.toSorted();
    await pool.sort(numbers);
    assert.deepEqual(numbers, sorted);
    const graph = new Graph();
    const last = graph.add(square.with(graph.add(sum.with(ones(4)))));
    assert.equal((await pool.run(graph)).get(last), 16);
    const channel = new Channel();
    pool.detachTask(isolated((channel) => channel.push('warp')).with(channel));
    assert.equal(await channel.pop(), 'warp');
  },
  async 'a trace'(pool) {
    const folder = mkdtempSync(join(tmpdir(), 'bobbin-ü-'));
    await pool.reset({ trace: join(folder, 'trace.json') });
    await pool.submitTask(sum.with(ones(1)), { label: 'traced' });
    await pool.close();
    assert.match(JSON.stringify(JSON.parse(readFileSync(join(folder, 'trace.json')))), /traced/);
    rmSync(folder, { recursive: true });
  },
  async 'a Worker that is terminated while its pool is busy'() {
    const code = `import { parentPort } from 'node:worker_threads';
      import { ThreadPool } from '${import.meta.resolve('bobbin')}';
      import { sum } from '${import.meta.resolve('bobbin/kernels')}';
      new ThreadPool(2).detachTask(sum.with(new Float64Array(1e6)), { every: 1 });
      parentPort.postMessage('busy');`;
    const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(code)}`));
    await once(worker, 'message');
    await worker.terminate();
  },
  async 'shared and moved results'(pool) {
    // In bursts, results race with the messages that carry their memory.
    const make = (_, i) => pool.submitTask(tasks.makeMemory.with(i));
    for (let burst = 0; burst < 5; burst++) {
      const results = await Promise.all(Array.from({ length: 400 }, make));
      for (const [i, { cells, own }] of results.entries()) {
        assert.ok(cells.buffer instanceof SharedArrayBuffer);
        assert.deepEqual([cells[0], own[0]], [i, i]);
      }
    }
    assert.equal(pool.submitTask(tasks.makeMemory.with(7)).getSync().own[0], 7);
  },
  async 'a Worker that shares memory with the pool'(pool) {
    const worker = startWorker(pool, 'sendMemory', 100);
    assert.deepEqual(await once(worker, 'message'), [9900]);
  },
  async 'a Worker that is terminated while it serves'(pool) {
    await pool.reset(0);
    const started = new Channel();
    const worker = startWorker(pool, 'serve');
    const held = pool.submitTask(tasks.hold.with(started));
    const lost = assert.rejects(held, { code: 'ERR_BOBBIN_THREAD_LOST' });
    await started.pop();
    await worker.terminate();
    await lost;
  },
  async 'a Worker that is terminated in getSync'(pool) {
    const worker = startWorker(pool, 'block');
    await once(worker, 'message');
    assert.equal(pool.tasksQueued, 1);
    await worker.terminate();
    await pool.wait();
    assert.equal(pool.tasksQueued, 0);
  },
  async 'an endless loop'() {
    const pool = new ThreadPool({ threads: 1, killAfter: 0 });
    const started = new Channel();
    const endless = pool.submitTask(tasks.sleep.with(started));
    const next = pool.submitTask(square.with(3));
    next.catch(() => {});
    await started.pop();
    endless.cancel();
    await assert.rejects(endless, { code: 'ERR_BOBBIN_CANCELLED' });
    if (!deno) {
      assert.equal(await next, 9);
      return pool.close();
    }
    const failed = { code: 'ERR_BOBBIN_THREAD_LOST', message: /cannot interrupt/ };
    await assert.rejects(next, failed);
    await assert.rejects(async () => pool.submitTask(sum.with(ones(1))), failed);
    await assert.rejects(pool.wait(), failed);
    await assert.rejects(pool.close(), failed);
  },
  async 'a cancelled task that awaits, or blocks, for ever'(pool) {
    await pool.reset({ threads: 1, killAfter: 0 });
    for (const task of [tasks.hold, tasks.block]) {
      const started = new Channel();
      const endless = pool.submitTask(task.with(started));
      await started.pop();
      endless.cancel();
      await assert.rejects(endless, { code: 'ERR_BOBBIN_CANCELLED' });
    }
    assert.equal(await pool.submitTask(square.with(3)), 9);
  },
  async 'a heap limit'(pool) {
    if (bun) return; // which ignores resourceLimits
    const options = { threads: 1, resourceLimits: { maxOldGenerationSizeMb: 24 } };
    if (deno) return assert.throws(() => new ThreadPool(options), { ...INVALID, message: /Deno/ });
    await pool.reset(options);
    await assert.rejects(pool.submitTask(tasks.hoard), { code: 'ERR_BOBBIN_THREAD_LOST' });
    assert.equal(await pool.submitTask(square.with(3)), 9);
  },
  async 'WebAssembly memory that grows'(pool) {
    const memory = new WebAssembly.Memory({ initial: 1 });
    const borrow = ({ buffer }) => pool.submitTask(sum.with(new Float64Array(buffer)));
    assert.equal(await borrow(new Uint8Array(65_536)), 0);
    assert.equal(await borrow(new WebAssembly.Memory({ initial: 1, maximum: 2, shared: true })), 0);
    if (bun) return assert.throws(() => borrow(memory), { ...INVALID, message: /Bun/ });
    pool.pause();
    const borrower = borrow(memory);
    memory.grow(100);
    pool.unpause();
    await assert.rejects(borrower, INVALID);
  },
  async actors(pool) {
    const counter = pool.actor(tasks.Counter.with(10));
    assert.deepEqual(await Promise.all([counter.add(1), counter.add(2)]), [11, 13]);
    await counter[Symbol.asyncDispose]();
    await assert.rejects(counter.add(1), { code: 'ERR_BOBBIN_CLOSED' });
  },
  async callbacks(pool) {
    const seen = [];
    const note = callback((i) => seen.push(i));
    assert.equal(await pool.submitTask(tasks.report.with(3, note)), 4);
    assert.equal(pool.submitTask(tasks.report.with(1, note)).getSync(), 6);
    assert.deepEqual(seen, [0, 1, 2, 3, 0, 1]);
  },
  async 'a signal as an argument'(pool) {
    const controller = new AbortController();
    const abort = callback(() => controller.abort(new RangeError('enough')));
    await assert.rejects(pool.submitTask(tasks.poll.with(controller.signal, abort)), RangeError);
  },
  async 'streams as arguments and results'(pool) {
    if (bun) return assert.throws(() => move(new ReadableStream()), { ...INVALID, message: /Bun/ });
    const text = move(ReadableStream.from(['warp', 'weft']));
    const chunks = [];
    for await (const chunk of await pool.submitTask(tasks.shout.with(text))) chunks.push(chunk);
    assert.deepEqual(chunks, ['WARP', 'WEFT']);
  },
  async 'a generator'(pool) {
    const items = [];
    for await (const item of pool.stream(tasks.count.with(3))) items.push(item);
    assert.deepEqual(items, [0, 1, 2]);
  },
  async recycling(pool) {
    await pool.reset({ threads: 1, recycle: { tasks: 2 } });
    assert.deepEqual(await pool.submitSequence(0, 3, tasks.countCalls), [1, 2, 1]);
    await pool.reset({ recycle: { heapMb: 0.001 } });
    assert.deepEqual(await pool.submitSequence(0, 2, tasks.countCalls), [1, 1]);
  },
  async 'tasks in processes'(pool) {
    if (process.platform === 'win32') return; // where they are untried
    await pool.reset({ threads: 1, runtime: 'process', killAfter: 0 });
    assert.notEqual(await pool.submitTask(isolated(() => process.pid)), process.pid);
    const exit = isolated(() => process.exit(3));
    await assert.rejects(pool.submitTask(exit), { code: 'ERR_BOBBIN_THREAD_LOST', exitCode: 3 });
    const endless = pool.submitTask(tasks.spinAfter.with(callback(() => endless.cancel())));
    await assert.rejects(endless, { code: 'ERR_BOBBIN_CANCELLED' });
    const large = new Uint8Array(2 ** 21).fill(7);
    assert.deepEqual(await pool.submitTask(isolated((x) => x).with(large)), large);
    const controller = new AbortController();
    const abort = callback(() => controller.abort(new RangeError('enough')));
    await assert.rejects(pool.submitTask(tasks.poll.with(controller.signal, abort)), RangeError);
  },
  async 'thisThread.group'(pool) {
    const [group, leaves] = [pool.group(), shared(Int32Array, 1)];
    group.detachTask(tasks.branch.with(3, leaves));
    await group.wait();
    assert.equal(leaves[0], 8);
  },
  async 'bobbin/piscina'() {
    const piscina = new Piscina({ filename: TASKS.href, minThreads: 1, maxThreads: 1 });
    assert.equal(await piscina.run(21, { name: 'double' }), 42);
    const [controller, started] = [new AbortController(), once(piscina, 'message')];
    const running = piscina.run(null, { name: 'announce', signal: controller.signal });
    await started;
    controller.abort();
    await assert.rejects(running, { name: 'AbortError' });
    assert.equal(await piscina.run(1, { name: 'double' }), 2);
    await piscina.destroy();
  },
};

for (const [name, stop] of Object.entries(stops)) {
  if (!name.startsWith(process.env.STOP ?? '')) continue;
  const watchdog = setTimeout(() => assert.fail(`The tour has hung at "${name}"`), 100_000).unref();
  const pool = new ThreadPool(2);
  await stop(pool);
  await pool.close({ drain: false });
  clearTimeout(watchdog);
  console.log(name);
}
