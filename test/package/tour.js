// Uses each kind of work and each main feature once, with nothing but the package. It is what runs
// where vitest cannot. The argument, if there is one, is the plug-in of examples/thread-init.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import {
  Channel,
  Graph,
  isolated,
  loadKernels,
  loadLibrary,
  move,
  shared,
  ThreadPool,
} from 'bobbin';
import { axpy, sum } from 'bobbin/kernels';

setTimeout(() => assert.fail('The tour has hung'), 150_000).unref();

const ones = (length) => shared(Float64Array, length).fill(1);
const square = isolated((n) => n * n);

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
};

for (const [name, stop] of Object.entries(stops)) {
  const pool = new ThreadPool(2);
  await stop(pool);
  await pool.close({ drain: false });
  console.log(name);
}
