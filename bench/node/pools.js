// Bobbin and the pools of npm behind one face, each at the settings that were fastest for it.
// Each imports its own package alone, and this file imports none of Node's modules for it.
import { threads } from './threads.js';

/**
 * @typedef {object} Pool
 * @property {(name: string, argument: unknown) => Promise<unknown>} run a function of tasks.js
 * @property {(a: number, b: number) => Promise<unknown>} add
 * @property {(x: Float64Array) => Promise<unknown>} [loop] increments it, in a block a thread
 * @property {() => Promise<unknown>} close
 * @typedef {(burst: boolean, folder?: string) => Pool} Opener `burst` lets it send a thread many
 *   tasks at once. `folder` holds tasks.js, and the workers that poolifier and workerpool need.
 */

const UNLIMITED = 1_000_000;

/** @param {string} name */
const file = (name, folder = import.meta.dirname) => `${folder}/${name}`;

/** The options that piscina and tinypool share. @type {(...args: Parameters<Opener>) => object} */
const fixed = (burst, folder) => ({
  filename: file('tasks.js', folder),
  minThreads: threads,
  maxThreads: threads,
  concurrentTasksPerWorker: burst ? UNLIMITED : 1,
});

/** @param {{ destroy: Pool['close'] }} pool @param {Pool['run']} run @returns {Pool} */
const ofOneArgument = (pool, run) => ({
  run,
  add: (a, b) => run('addPair', [a, b]),
  close: () => pool.destroy(),
});

/** @param {import('bobbin').PoolOptions} options @returns {Promise<Opener>} */
async function loadBobbin(options) {
  const { loadTasks, ThreadPool } = await import('bobbin');
  return (_burst, folder) => {
    const [pool, tasks] = [new ThreadPool(options), loadTasks(file('tasks.js', folder))];
    return {
      run: (name, argument) => pool.submitTask(tasks[name].with(argument)),
      add: (a, b) => pool.submitTask(tasks.add.with(a, b)),
      loop: (x) => pool.submitBlocks(0, x.length, tasks.incrementBlock.with(x)),
      close: () => pool.close(),
    };
  };
}

/** Each loads its package, and gives what opens a pool. @type {Record<string, () => Promise<Opener>>} */
export const packages = {
  bobbin: () => loadBobbin({ threads }),
  'bobbin processes': () => loadBobbin({ threads, runtime: 'process' }),
  'bobbin processes, overlapped': () =>
    loadBobbin({ threads, runtime: 'process', concurrency: 64 }),
  async piscina() {
    const { Piscina } = await import('piscina');
    return (burst, folder) => {
      const pool = new Piscina({ ...fixed(burst, folder), recordTiming: false });
      return ofOneArgument(pool, (name, argument) => pool.run(argument, { name }));
    };
  },
  // With its defaults but for the thread count, so it records times, and overlaps no tasks.
  async 'bobbin/piscina'() {
    const { Piscina } = await import('bobbin/piscina');
    return (_burst, folder) => {
      const pool = new Piscina(fixed(false, folder));
      return ofOneArgument(pool, (name, argument) => pool.run(argument, { name }));
    };
  },
  async tinypool() {
    const { Tinypool } = await import('tinypool');
    return (burst, folder) => {
      const pool = new Tinypool(fixed(burst, folder));
      return ofOneArgument(pool, (name, argument) => pool.run(argument, { name }));
    };
  },
  async 'tinypool processes'() {
    const { Tinypool } = await import('tinypool');
    return (burst, folder) => {
      const pool = new Tinypool({ ...fixed(burst, folder), runtime: 'child_process' });
      return ofOneArgument(pool, (name, argument) => pool.run(argument, { name }));
    };
  },
  async poolifier() {
    const { FixedThreadPool } = await import('poolifier');
    return (_burst, folder) => {
      const options = { enableEvents: false, workerChoiceStrategy: 'ROUND_ROBIN' };
      const pool = new FixedThreadPool(threads, file('poolifier-worker.js', folder), options);
      // Its Workers end, but on Node 26 its promise sometimes never settles.
      const destroy = async () => void pool.destroy();
      return ofOneArgument({ destroy }, (name, argument) => pool.execute(argument, name));
    };
  },
  async workerpool() {
    const { default: workerpool } = await import('workerpool');
    return (_burst, folder) => {
      const options = { minWorkers: threads, maxWorkers: threads, workerType: 'thread' };
      const pool = workerpool.pool(file('workerpool-worker.js', folder), options);
      return {
        run: (name, argument) => pool.exec(name, [argument]),
        add: (a, b) => pool.exec('add', [a, b]),
        close: () => pool.terminate(),
      };
    };
  },
};

/** @param {string} name @param {string} [folder] */
export async function openPool(name, burst = false, folder = undefined) {
  return (await packages[name]())(burst, folder);
}

/** Waits until every thread has loaded the tasks, at the cost of one task each. @param {Pool} pool */
export function threadsUp(pool) {
  const missing = new Int32Array(new SharedArrayBuffer(4)).fill(threads);
  return Promise.all(Array.from({ length: threads }, () => pool.run('meet', missing)));
}
