// A thread is terminated while kernels that stop only when asked to are running on it, or for it.
import { expect, test } from 'vitest';
import { built } from '../support/kinds.js';
import { cleanExit, inProcess, script } from '../support/processes.js';

/** Terminates a Worker once a kernel of its has come to the gate, and prints the gate. */
function terminate(main, ...args) {
  const parent = async ({ cells, require, until }, source) => {
    const { Worker } = require('node:worker_threads');
    const gate = cells(3);
    const url = new URL(`data:text/javascript,${encodeURIComponent(source)}`);
    const worker = new Worker(url, { workerData: gate });
    await until(() => Atomics.load(gate, 0) > 0);
    await worker.terminate();
    console.log(`${gate}`);
  };
  return inProcess(parent, script(main, ...args));
}

test.each(['task', 'graph'])("another addon's buffer outlives a %s", async (form) => {
  const main = ({ ThreadPool, Graph, kernels, require }, addon, form) => {
    const [pool, graph] = [new ThreadPool(1), new Graph()];
    const gate = require('node:worker_threads').workerData;
    const work = kernels.sumLater.with(new Float64Array(require(addon)()), gate);
    graph.add(work);
    return form === 'task' ? pool.submitTask(work) : pool.run(graph);
  };
  expect(await terminate(main, built('test-external.node'), form)).toEqual(cleanExit('1,0,1\n'));
});

test('it outlives a kernel that is running when the process ends by itself', async () => {
  const main = async ({ ThreadPool, kernels, cells, require, until }, addon) => {
    const gate = cells(3);
    const work = kernels.sumLater.with(new Float64Array(require(addon)()), gate);
    new ThreadPool({ threads: 1, keepAlive: false }).detachTask(work);
    await until(() => Atomics.load(gate, 0) > 0);
  };
  expect(await inProcess(main, built('test-external.node'))).toEqual(cleanExit());
});

test('an array outlives a kernel whose submission is cut short', async () => {
  const main = async ({ ThreadPool, Future, kernels, cells, until }) => {
    const [pool, gate] = [new ThreadPool({ threads: 1, keepAlive: false }), cells(3)];
    // The future is made once the addon has the task. This unwinds there, as a termination would.
    Object.setPrototypeOf(Future, null);
    const submit = (array) => {
      try {
        pool.submitTask(kernels.sumLater.with(array, gate));
      } catch {
        return new WeakRef(array);
      }
    };
    const array = submit(new Float64Array(9));
    submit(new Float64Array(1));
    await new Promise(setImmediate); // a WeakRef holds its target until the current job ends
    await until(() => Atomics.load(gate, 0) > 0);
    globalThis.gc();
    console.log(`${array.deref()?.length}`);
    process.exit();
  };
  expect(await inProcess(main)).toEqual(cleanExit('9\n'));
});

test.each(['called', 'helped with', 'an init'])(
  'a kernel that is %s is asked to stop',
  async (how) => {
    const main = ({ ThreadPool, kernels, require }, how) => {
      const args = [new Float64Array(9), require('node:worker_threads').workerData];
      const work = kernels.sumLater.with(...args);
      if (how === 'called') kernels.sumLater(...args);
      if (how === 'helped with') new ThreadPool(0).submitTask(work).getSync();
      return new ThreadPool({ threads: 1, init: work }).ready;
    };
    expect(await terminate(main, how)).toEqual(cleanExit('1,0,1\n'));
  },
);

test.each(['process.exit', 'killAfter'])('%s ends an isolate whose kernel waits', async (how) => {
  const main = async ({ ThreadPool, Latch, isolated, built }, how) => {
    const wait = (path, arrived, never) =>
      process
        .getBuiltinModule('node:module')
        .createRequire(path)('../../../dist/index.js')
        .loadKernels(path)
        .meet(arrived, never);
    const [pool, arrived] = [new ThreadPool({ threads: 1, killAfter: 1 }), new Latch(1)];
    const task = pool.submitTask(
      isolated(wait).with(built('test-kernels.so'), arrived, new Latch(1)),
    );
    await arrived.wait();
    if (how === 'process.exit') process.exit();
    task.cancel();
    await task.catch(() => {});
    await pool.close();
  };
  expect(await inProcess(main, how)).toEqual(cleanExit());
});

test.each([
  ['its owner', 'sumLater', undefined],
  ['its thread', 'sumLater', 0],
  ['the thread of its fork', 'forkLater', 1],
])('a kernel cut short by the end of %s fails', async (_, name, threads) => {
  const main = async ({ ThreadPool, kernels, cells, require, until }, source, name, threads) => {
    const { Worker } = require('node:worker_threads');
    const [own, gate] = [threads === null ? undefined : new ThreadPool(threads), cells(3)];
    const url = new URL(`data:text/javascript,${encodeURIComponent(source)}`);
    const worker = new Worker(url, { workerData: own?.share() });
    const [token] = await require('node:events').once(worker, 'message');
    const pool = own ?? ThreadPool.from(token);
    const task =
      name === 'forkLater'
        ? pool.submitTask(kernels.forkLater.with(gate), { thread: 0 })
        : pool.submitTask(kernels.sumLater.with(new Float64Array(9), gate));
    await until(() => Atomics.load(gate, 0) > 0);
    task.catch(({ message }) => console.log(message));
    await worker.terminate();
  };
  const inWorker = ({ ThreadPool, require }) => {
    const { parentPort, workerData } = require('node:worker_threads');
    setInterval(() => {}, 1e6);
    if (workerData) ThreadPool.from(workerData).serve();
    else globalThis.pool = new ThreadPool(1);
    parentPort.postMessage(workerData || globalThis.pool.share());
  };
  expect(await inProcess(main, script(inWorker), name, threads)).toEqual(
    cleanExit(`Kernel ${name} failed: its thread, or its pool's owner, was terminated\n`),
  );
});
