// What a pool's constructor and its reset take, and the checks on it.
import type { ResourceLimits, WorkerOptions } from 'node:worker_threads';
import { pack } from '../codec/packet.js';
import { checkInteger, invalid } from '../errors.js';
import { IsolatedWork } from '../isolates/work.js';
import type { Binding } from '../kernels/kernel.js';
import { native } from '../native/binding.js';
import { IsolatedHook, workerThreads } from '../peers/messages.js';
import {
  type ClosureFunction,
  checkBoolean,
  checkOptions,
  checkWork,
  type Work,
} from './options.js';

export interface PoolOptions {
  /** From 0 to 1024. By default, the CPUs that the process may use. */
  threads?: number | undefined;
  /** What the threads are called in `top` and in debuggers. */
  name?: string | undefined;
  /** Runs once for each thread, before its first task. In a reset, null removes it. */
  init?: Work<[], unknown> | null | undefined;
  /** Runs once for each thread, after its last task. */
  cleanup?: Work<[], unknown> | null | undefined;
  /** Whether to start paused. */
  paused?: boolean | undefined;
  /** The longest that an idle thread spins before it sleeps: 0.02 ms by default, 0 for never. */
  spin?: number | undefined;
  /** How many async tasks, or async closures, may overlap in each slot: 1 by default. */
  concurrency?: number | undefined;
  /** Functions that tasks can call on this thread, through `thisThread.owner`. */
  expose?: object | undefined;
  /** For each isolate, as for a `Worker`. */
  resourceLimits?: ResourceLimits | undefined;
  /** For each isolate, as for a `Worker`. */
  env?: WorkerOptions['env'];
  /** For each isolate, as for a `Worker`. */
  execArgv?: readonly string[] | undefined;
}

/** @internal */
export type Hook = Binding | IsolatedHook | ClosureFunction | undefined;

/** @internal */
export interface Settings {
  readonly threads: number;
  readonly name: string;
  readonly spin: number;
  readonly concurrency: number;
  readonly init: Hook;
  readonly cleanup: Hook;
  readonly expose: object;
  readonly worker: Pick<WorkerOptions, 'resourceLimits' | 'env' | 'execArgv'>;
}

const KEYS = [
  'threads',
  'name',
  'init',
  'cleanup',
  'paused',
  'spin',
  'concurrency',
  'expose',
  'resourceLimits',
  'env',
  'execArgv',
];
const LIMIT_KEYS = [
  'maxYoungGenerationSizeMb',
  'maxOldGenerationSizeMb',
  'codeRangeSizeMb',
  'stackSizeMb',
];

function readHook(name: string, given: unknown, before: Hook): Hook {
  if (given === undefined || given === null) return given === null ? undefined : before;
  const hook = checkWork(name, given);
  if (hook instanceof IsolatedWork) {
    const args = pack(`the arguments of ${name}`, hook.args);
    if (args.transfer.length === 0) return new IsolatedHook(hook.task, args);
    throw invalid(
      `the arguments of ${name}`,
      'copied or shared, since every thread gets them',
      args,
      'a move()',
    );
  }
  if (typeof hook !== 'function') hook.offer(native.check);
  return hook;
}

function checkObject(name: string, value: unknown): object {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
  throw invalid(name, 'an object', value);
}

function readWorker(
  options: Record<string, unknown>,
  before: Settings['worker'] = {},
): Settings['worker'] {
  const { resourceLimits, env, execArgv } = options;
  const worker = { ...before };
  if (resourceLimits !== undefined) {
    worker.resourceLimits = {
      ...checkOptions(checkObject('resourceLimits', resourceLimits), LIMIT_KEYS),
    };
    for (const [key, mb] of Object.entries(worker.resourceLimits)) {
      if (mb !== undefined && !(typeof mb === 'number' && mb > 0))
        throw invalid(key, 'a number above 0', mb);
    }
  }
  if (env !== undefined) {
    const { SHARE_ENV } = workerThreads();
    worker.env = (env === SHARE_ENV ? env : { ...checkObject('env', env) }) as WorkerOptions['env'];
  }
  if (execArgv !== undefined) {
    if (!Array.isArray(execArgv) || execArgv.some((arg) => typeof arg !== 'string')) {
      throw invalid('execArgv', 'an array of strings', execArgv);
    }
    worker.execArgv = [...execArgv];
  }
  return worker;
}

/** @internal Whatever `given` leaves out is as in `before`, or else the default. */
export function readSettings(
  given: unknown,
  before?: Settings,
): { settings: Settings; paused: boolean | undefined } {
  if (given !== undefined && typeof given !== 'number' && typeof given !== 'object') {
    throw invalid('the argument', 'a number of threads or an options object', given);
  }
  const options = typeof given === 'object' ? checkOptions(given, KEYS) : { threads: given };
  const {
    threads = before?.threads ?? native.defaultThreadCount(),
    name = before?.name ?? '',
    spin = before?.spin ?? native.defaultSpin,
    concurrency = before?.concurrency ?? 1,
    expose = before?.expose ?? {},
  } = options;
  if (typeof name !== 'string') throw invalid('name', 'a string', name);
  if (typeof spin !== 'number' || !(spin >= 0 && spin <= native.maxSpin)) {
    throw invalid('spin', `a number from 0 to ${native.maxSpin}`, spin);
  }
  const settings = {
    threads: checkInteger('threads', threads, 0, native.maxThreads),
    name,
    spin,
    concurrency: checkInteger('concurrency', concurrency, 1, 2 ** 31 - 1),
    init: readHook('init', options.init, before?.init),
    cleanup: readHook('cleanup', options.cleanup, before?.cleanup),
    expose: checkObject('expose', expose),
    worker: readWorker(options, before?.worker),
  };
  return { settings, paused: checkBoolean('paused', options.paused) };
}
