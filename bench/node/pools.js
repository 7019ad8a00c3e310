// Bobbin and the pools of npm behind one face, each at the settings that were fastest for it.
import { fileURLToPath } from 'node:url';
import { threads } from './measure.js';

/**
 * @typedef {object} Pool
 * @property {(name: string, argument: unknown) => Promise<unknown>} run a function of tasks.js
 * @property {(a: number, b: number) => Promise<unknown>} add
 * @property {(x: Float64Array) => Promise<unknown>} [loop] increments it, in a block a thread
 * @typedef {(burst: boolean) => Pool} Opener `burst` lets it send a thread many tasks at once
 */

const UNLIMITED = 1_000_000;
const file = (/** @type {string} */ name) => fileURLToPath(new URL(name, import.meta.url));
const fixed = { filename: file('tasks.js'), minThreads: threads, maxThreads: threads };

/** @param {Pool['run']} run @returns {Pool} */
const ofOneArgument = (run) => ({ run, add: (a, b) => run('addPair', [a, b]) });

/** Each loads its package, and gives what opens a pool. @type {Record<string, () => Promise<Opener>>} */
export const packages = {
  async bobbin() {
    const { loadTasks, ThreadPool } = await import('bobbin');
    return () => {
      const [pool, tasks] = [new ThreadPool(threads), loadTasks(file('tasks.js'))];
      return {
        run: (name, argument) => pool.submitTask(tasks[name].with(argument)),
        add: (a, b) => pool.submitTask(tasks.add.with(a, b)),
        loop: (x) => pool.submitBlocks(0, x.length, tasks.incrementBlock.with(x)),
      };
    };
  },
  async piscina() {
    const { Piscina } = await import('piscina');
    return (burst) => {
      const concurrentTasksPerWorker = burst ? UNLIMITED : 1;
      const pool = new Piscina({ ...fixed, recordTiming: false, concurrentTasksPerWorker });
      return ofOneArgument((name, argument) => pool.run(argument, { name }));
    };
  },
  async tinypool() {
    const { Tinypool } = await import('tinypool');
    return (burst) => {
      const pool = new Tinypool({ ...fixed, concurrentTasksPerWorker: burst ? UNLIMITED : 1 });
      return ofOneArgument((name, argument) => pool.run(argument, { name }));
    };
  },
  async poolifier() {
    const { FixedThreadPool } = await import('poolifier');
    return () => {
      const options = { enableEvents: false, workerChoiceStrategy: 'ROUND_ROBIN' };
      const pool = new FixedThreadPool(threads, file('poolifier-worker.js'), options);
      return ofOneArgument((name, argument) => pool.execute(argument, name));
    };
  },
  async workerpool() {
    const { default: workerpool } = await import('workerpool');
    return () => {
      const options = { minWorkers: threads, maxWorkers: threads, workerType: 'thread' };
      const pool = workerpool.pool(file('workerpool-worker.js'), options);
      return {
        run: (name, argument) => pool.exec(name, [argument]),
        add: (a, b) => pool.exec('add', [a, b]),
      };
    };
  },
};

/** @param {string} name */
export async function openPool(name, burst = false) {
  return (await packages[name]())(burst);
}
