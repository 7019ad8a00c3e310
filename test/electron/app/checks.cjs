// What must work in each of Electron's processes. A check gives 'ok', or fails an assertion.
const { deepStrictEqual: equal, match, notEqual, rejects, throws } = require('node:assert');
const { join } = require('node:path');
const process = require('node:process');
const { Buffer } = require('node:buffer');
const { setImmediate } = require('node:timers');
const { pathToFileURL } = require('node:url');
const { attempt, until } = require('./report.cjs');

const plugin = join(__dirname, 'plugin.so');
const code = (name) => ({ code: `ERR_BOBBIN_${name}` });
const all = async (iterable) => Array.fromAsync(iterable);

/** Each check is given the package, the plug-in's kernels, the tasks and a pool of two threads. */
const everywhere = {
  async 'built-in kernels'({ pool, shared }) {
    const { sum } = require('bobbin/kernels');
    equal(await pool.submitTask(sum.with(shared(Float64Array, [1, 2]))), 3);
    equal(pool.submitTask(sum.with(new Float64Array([3, 4]))).getSync(), 7);
    equal([...(await pool.sort(new Int32Array([3, 1, 2])))], [1, 2, 3]);
  },
  async 'a plug-in, by its path and by either class of URL'({ pool, loadKernels }) {
    const x = new Float64Array([1]);
    for (const file of [plugin, pathToFileURL(plugin), new URL(pathToFileURL(plugin).href)])
      await pool.submitLoop(0, 1, loadKernels(file).twice.with(x));
    equal(x[0], 8);
  },
  async 'a plug-in or a library with any system’s extension'({ loadKernels, loadLibrary }) {
    for (const name of ['plugin.dylib', 'plugin.dll', 'plugin.so.1']) {
      equal(Object.keys(loadKernels(join(__dirname, name))), ['twice', 'refuse', 'endless']);
      equal(loadLibrary(join(__dirname, name), { answer: '() -> i32' }).answer(), 42);
    }
  },
  async loadLibrary({ pool, loadLibrary }) {
    const { strlen } = loadLibrary(['libc.so.6', 'libc.dylib'], { strlen: '(s: string) -> u64' });
    equal(await pool.submitTask(strlen.with('héllo')), 6n);
  },
  async 'closures know their task after each kind of wait'({ pool, thisThread }) {
    const task = async () => {
      const seen = [thisThread.index];
      await null;
      seen.push(thisThread.index);
      await new Promise((resolve) => globalThis.setTimeout(resolve));
      seen.push(thisThread.index);
      seen.push(await new Promise((resolve) => setImmediate(() => resolve(thisThread.index))));
      return seen.join('');
    };
    equal((await Promise.all([task, task].map((each) => pool.submitTask(each)))).sort(), [
      '0000',
      '1111',
    ]);
    equal(thisThread.index, undefined);
  },
  async 'a closure that awaits a child yields its slot'({ pool }) {
    const depth = (n) => async () => {
      await null;
      return n === 0 ? 0 : 1 + (await pool.submitTask(depth(n - 1)));
    };
    equal(await pool.submitTask(depth(5)), 5);
  },
  async ranges({ pool, kernels }) {
    const x = new Float64Array(10_000).fill(1);
    await pool.submitLoop(0, x.length, kernels.twice.with(x));
    equal(new Set(x), new Set([2]));
    equal(await pool.submitSequence(0, 3, (i) => i * i), [0, 1, 4]);
  },
  async priorities({ pool }) {
    const order = [];
    pool.pause();
    for (const priority of [0, 2, 1]) pool.detachTask(() => order.push(priority), { priority });
    pool.unpause();
    await pool.wait();
    equal(order, [2, 1, 0]);
  },
  async 'cancelling, by a signal and by a timeout'({ pool, kernels, shared }) {
    const started = shared(Int32Array, 1);
    const controller = new AbortController();
    const future = pool.submitTask(kernels.endless.with('', started), {
      signal: controller.signal,
    });
    await until(() => Atomics.load(started, 0));
    controller.abort(new Error('enough'));
    await rejects(future, { message: 'enough' });
    const late = pool.submitTask(kernels.endless.with('', started), { timeout: 1 });
    await rejects(late, code('TIMEOUT'));
  },
  async channels({ pool, Channel }) {
    const channel = new Channel({ capacity: 1 });
    const values = [{ n: 1 }, 'two', Buffer.from('three')];
    pool.detachTask(async () => {
      for (const value of values) await channel.push(value);
      channel.close();
    });
    equal(await all(channel), values);
  },
  async 'a stream that outlasts its time slice'({ pool }) {
    function* slowly() {
      for (const n of [1, 2, 3]) {
        for (const end = performance.now() + 2; performance.now() < end; );
        yield n;
      }
    }
    equal(await all(pool.stream(slowly)), [1, 2, 3]);
  },
  async 'latches, ThreadLocal, completions and map'({ pool, Latch, ThreadLocal }) {
    const latch = new Latch(1);
    pool.detachTask(() => latch.countDown());
    await latch.wait({ signal: new AbortController().signal });
    const local = new ThreadLocal(() => 7);
    const completions = pool.completions();
    const future = pool.submitTask(() => local.value);
    equal(await future, 7);
    equal((await completions.next()).done, false);
    await completions.return();
    equal(await pool.map([1, 2], (n) => -n), [-1, -2]);
  },
  async 'graphs and groups'({ pool, Graph }) {
    const { sum } = require('bobbin/kernels');
    const graph = new Graph();
    const total = graph.add(sum.with(new Float64Array([20, 1])));
    const doubled = graph.add((n) => 2 * n, { args: [total] });
    equal((await pool.run(graph)).get(doubled), 42);
    equal(await pool.group({ limit: 1 }).submitTask(() => 1), 1);
  },
  async errors({ pool, kernels, loadKernels, BobbinError }) {
    await rejects(pool.submitTask(kernels.refuse), { ...code('KERNEL'), message: /no good/ });
    const fail = () => {
      throw new RangeError('mine');
    };
    await rejects(pool.submitTask(fail), RangeError);
    throws(() => pool.submitTask(1), BobbinError);
    throws(() => loadKernels(join(__dirname, 'absent.so')), code('LOAD'));
  },
  async 'a pool that is dropped is closed'({ ThreadPool }) {
    let closed = false;
    const cleanup = () => {
      closed = true;
    };
    await new ThreadPool({ threads: 1, cleanup }).submitTask(() => {});
    await until(() => globalThis.gc() ?? closed);
  },
};

/** These need Workers, which the main process and a utility process have. */
const withWorkers = {
  async 'isolated tasks'({ pool, tasks, isolated, shared }) {
    equal(await pool.submitTask(tasks.add.with(1, 2)), 3);
    const value = {
      text: 'é'.repeat(100_000),
      bytes: Buffer.alloc(1e6, 1),
      map: new Map([[1, 2]]),
    };
    equal(await pool.submitTask(isolated((same) => same).with(value)), value);
    const x = shared(Int32Array, [1, 2, 3]);
    await pool.submitLoop(0, 3, tasks.square.with(x));
    equal([...x], [1, 4, 9]);
  },
  async 'cancelling an isolated task'({ pool, tasks, shared }) {
    const started = shared(Int32Array, 1);
    const future = pool.submitTask(tasks.spin.with(started));
    await until(() => Atomics.load(started, 0));
    future.cancel();
    await rejects(future, code('CANCELLED'));
  },
  async 'a channel from an isolate'({ pool, tasks, Channel }) {
    const channel = new Channel({ capacity: 1 });
    pool.detachTask(tasks.produce.with(channel));
    equal(await all(channel), [{ n: 1 }, { n: 2 }, { n: 3 }]);
  },
  async actors({ pool, tasks }) {
    const counter = pool.actor(tasks.Counter);
    equal([await counter.next(), await counter.next()], [1, 2]);
    await counter[Symbol.asyncDispose]();
  },
  async callbacks({ pool, tasks, callback }) {
    equal(await pool.submitTask(tasks.report.with(callback((n) => n + 40))), 42);
  },
  async 'an isolate that exits is replaced'({ pool, tasks }) {
    await rejects(pool.submitTask(tasks.exit), code('THREAD_LOST'));
    equal(await pool.submitTask(tasks.add.with(1, 1)), 2);
  },
  async "runtime: 'process'"({ ThreadPool, tasks }) {
    const pool = new ThreadPool({ threads: 1, runtime: 'process' });
    notEqual(await pool.submitTask(tasks.pid), process.pid);
    equal(await pool.submitTask(tasks.add.with(1, 2)), 3);
    await pool.close();
  },
};

const withoutWorkers = {
  async 'what needs a Worker says to use a utility process'({ pool, tasks, ThreadPool, ...more }) {
    const advice = { ...code('THREAD_LOST'), message: /renderer.*utility process/ };
    await rejects(pool.submitTask(tasks.pid), advice);
    await rejects(pool.submitLoop(0, 3, tasks.square.with(more.shared(Int32Array, 3))), advice);
    await rejects(pool.submitTask(tasks.report.with(more.callback(() => 1))), advice);
    await rejects(pool.submitTask(tasks.add.with(more.move(new ArrayBuffer(1e6)))), advice);
    throws(() => pool.submitTask(more.isolated(() => 1)).getSync(), advice);
    await rejects(pool.actor(tasks.Counter).next(), advice);
    const processes = new ThreadPool({ threads: 1, runtime: 'process' });
    await rejects(processes.submitTask(tasks.pid), advice);
    await processes.close();
    const Piscina = require('bobbin/piscina');
    const piscina = new Piscina({ filename: join(__dirname, 'tasks.mjs'), minThreads: 0 });
    match(await piscina.run(1, { name: 'add' }).catch(String), advice.message);
    await piscina.destroy();
  },
};

async function runChecks(place) {
  const bobbin = require('bobbin');
  const given = {
    ...bobbin,
    kernels: bobbin.loadKernels(plugin),
    tasks: bobbin.loadTasks(pathToFileURL(join(__dirname, 'tasks.mjs'))),
    pool: new bobbin.ThreadPool(2),
  };
  const checks = { ...everywhere, ...(process.type === 'renderer' ? withoutWorkers : withWorkers) };
  for (const [name, check] of Object.entries(checks))
    await attempt(`${place}: ${name}`, () => check(given).then(() => 'ok'));
  await given.pool.close({ drain: false });
  return 'ok';
}

module.exports = { everywhere, withWorkers, withoutWorkers, runChecks };
