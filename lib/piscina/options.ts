// The checks on the options of the constructor and of `run`, and the defaults.
import { availableParallelism } from 'node:os';
import { invalid } from '../util/errors.js';
import { badArgument } from './errors.js';
import { ArrayTaskQueue } from './queues.js';
import type { FilledOptions, PiscinaOptions, PiscinaRunOptions } from './types.js';

/** The most that a ThreadPool can have. */
const MOST_THREADS = 1024;

type Rule = [holds: (value: unknown) => boolean, expected: string];

const isObject = (value: unknown) => typeof value === 'object' && value !== null;

function isQueue(value: unknown): boolean {
  const queue = Object(value);
  const has = (method: string) => typeof queue[method] === 'function';
  return 'size' in queue && ['push', 'shift', 'remove'].every(has);
}

// Like piscina, these let a fraction by.
const FROM_0: Rule = [(value) => typeof value === 'number' && value >= 0, 'a non-negative integer'];
const FROM_1: Rule = [(value) => typeof value === 'number' && value >= 1, 'a positive integer'];
const TEXT: Rule = [(value) => value === null || typeof value === 'string', 'a string or null'];
const BOOLEAN: Rule = [(value) => typeof value === 'boolean', 'a boolean'];

/** The ThreadPool checks `env` and `execArgv`. */
const RULES: { [Name in keyof PiscinaOptions]: Rule } = {
  filename: TEXT,
  name: TEXT,
  minThreads: FROM_0,
  maxThreads: FROM_1,
  idleTimeout: FROM_0,
  maxQueue: [(value) => value === 'auto' || FROM_0[0](value), FROM_0[1]],
  concurrentTasksPerWorker: FROM_1,
  atomics: [
    (value) => value === 'sync' || value === 'async' || value === 'disabled',
    'sync, async or disabled',
  ],
  resourceLimits: [isObject, 'an object'],
  argv: [Array.isArray, 'an array'],
  taskQueue: [isQueue, 'a TaskQueue object'],
  niceIncrement: [FROM_0[0], 'a non-negative integer on Unix systems'],
  trackUnmanagedFds: [BOOLEAN[0], 'a boolean value'],
  closeTimeout: FROM_0,
  stricterFIFO: BOOLEAN,
  loadBalancer: [(value) => typeof value === 'function', 'a function with at least two args'],
  workerHistogram: BOOLEAN,
};

function check(options: PiscinaOptions): void {
  if (!isObject(options)) throw badArgument('options must be an object');
  for (const [name, [holds, expected]] of Object.entries(RULES) as [keyof PiscinaOptions, Rule][]) {
    if (options[name] !== undefined && !holds(options[name]))
      throw badArgument(`options.${name} must be ${expected}`);
  }
  const { minThreads = 0, maxThreads = minThreads, trackUnmanagedFds } = options;
  if (minThreads > maxThreads)
    throw badArgument('options.minThreads and options.maxThreads must not conflict', RangeError);
  for (const [name, count] of Object.entries({ minThreads, maxThreads }))
    if (count > MOST_THREADS) throw invalid(`options.${name}`, `at most ${MOST_THREADS}`, count);
  if (trackUnmanagedFds === false)
    throw invalid('options.trackUnmanagedFds', 'true, as it always is for an isolate', false);
}

/** A name that is none of piscina's options is kept and means nothing, as in piscina. */
export function fillOptions(options: PiscinaOptions): FilledOptions {
  check(options);
  const cpus = availableParallelism();
  const { maxThreads = Math.max(Math.min(1.5 * cpus, MOST_THREADS), options.minThreads ?? 0) } =
    options;
  const { minThreads = Math.min(Math.max(Math.floor(cpus / 2), 1), maxThreads) } = options;
  const { maxQueue = Infinity } = options;
  return {
    filename: null,
    idleTimeout: 0,
    concurrentTasksPerWorker: 1,
    atomics: 'sync',
    taskQueue: new ArrayTaskQueue(),
    niceIncrement: 0,
    trackUnmanagedFds: true,
    closeTimeout: 30_000,
    recordTiming: true,
    stricterFIFO: false,
    workerHistogram: false,
    ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)),
    name: options.name ?? 'default',
    minThreads,
    maxThreads,
    maxQueue: maxQueue === 'auto' ? maxThreads ** 2 : maxQueue,
  };
}

export function checkRunOptions(options: PiscinaRunOptions): void {
  if (!isObject(options)) throw badArgument('options must be an object');
  const { transferList, filename, name, signal } = options;
  if (!Array.isArray(transferList ?? []))
    throw badArgument('transferList argument must be an Array');
  if (typeof (filename ?? '') !== 'string') throw badArgument('filename argument must be a string');
  if (typeof (name ?? '') !== 'string') throw badArgument('name argument must be a string');
  if (signal === undefined || signal === null) return;
  if (!isObject(signal)) throw badArgument('signal argument must be an object');
  if (!('addEventListener' in signal || 'once' in signal))
    throw invalid('signal', 'an AbortSignal or an EventEmitter', signal);
}
