// What a pool's constructor, its reset and its resize take, and the checks on it.

import type { ResourceLimits, WorkerOptions } from 'node:worker_threads';
import { type NativeSettings, native, type Size } from '../binding/addon.js';
import { pack } from '../codec/packet.js';
import type { KernelWork } from '../kernels/kernel.js';
import type { SpanFunction } from '../tasks/form.js';
import { IsolatedWork } from '../tasks/isolated.js';
import { checkWork, type Work } from '../tasks/work.js';
import {
  checkBoolean,
  checkChoice,
  checkLimit,
  checkObject,
  checkOptions,
  checkString,
  checkTime,
} from '../util/checks.js';
import { checkInteger, invalid } from '../util/errors.js';
import { toPath } from '../util/paths.js';
import { workerThreads } from '../util/worker-threads.js';
import { IsolatedHook, type RecycleLimits } from '../workers/messages.js';

/** A pool that grows with its backlog, and shrinks when it is idle. */
export interface ElasticSize {
  /** 1 by default, and may be 0. */
  min?: number | undefined;
  /** By default, the CPUs that the process may use. */
  max?: number | undefined;
  /** How long a thread that is not needed is kept: 10,000 ms by default. */
  idleTimeout?: number | undefined;
}

/** In a reset, what is not given stays as it was, and null or Infinity removes it. */
export interface PoolOptions {
  /** From 0 to 1024. By default, the CPUs that the process may use. */
  threads?: number | ElasticSize | undefined;
  /** What the threads are called in `top` and in debuggers, and the pool in `pools()`. */
  name?: string | undefined;
  /** Runs once for each thread, before its first task. */
  init?: Work<[], unknown> | null | undefined;
  /** Runs once for each thread, after its last task. */
  cleanup?: Work<[], unknown> | null | undefined;
  /** Whether to start paused. */
  paused?: boolean | undefined;
  /**
   * The longest that an idle thread spins before it sleeps, or 0 for never. By default it is 0.02
   * ms, and an isolate and its submitter go up to 0.3 ms while their recent waits have been that
   * short.
   */
  spin?: number | undefined;
  /** How many async tasks, or async closures, may overlap in each slot: 1 by default. */
  concurrency?: number | undefined;
  /** Functions that tasks can call on this thread, through `thisThread.owner`. */
  expose?: object | undefined;
  /**
   * Where isolated tasks run: in threads, as by default, or in a child process for each slot. There a
   * crash costs only its task, but no memory can be shared.
   */
  runtime?: 'thread' | 'process' | undefined;
  /**
   * Replaces an isolate between tasks, once it has run `tasks` of them or its heap has passed
   * `heapMb`. Isolates take turns, and one that waits for its turn goes on serving.
   */
  recycle?: { tasks?: number | undefined; heapMb?: number | undefined } | null | undefined;
  /** For each isolate, as for a `Worker`. */
  resourceLimits?: ResourceLimits | undefined;
  /** For each isolate, as for a `Worker`. */
  env?: WorkerOptions['env'];
  /** For each isolate, as for a `Worker`. */
  execArgv?: readonly string[] | undefined;
  /** How many calls may wait in the queue. With 0, only what can start now is accepted. */
  maxQueued?: number | undefined;
  /** Whether a full queue refuses a task, as by default, or has its submitter run it at once. */
  whenFull?: 'reject' | 'caller' | undefined;
  /** Which task of a priority starts first: the oldest, as by default, or the newest. */
  order?: 'fifo' | 'lifo' | undefined;
  /** A task that has waited this long goes next, whatever its priority. */
  aging?: number | undefined;
  /**
   * Which group starts a task next, among those that have one of the top priority: each in
   * proportion to its weight (`'fair'`, the default), each in turn, any, or the heaviest
   * (`'strict'`).
   */
  groupPolicy?: 'fair' | 'round-robin' | 'random' | 'strict' | 'adaptive' | undefined;
  /**
   * How long a cancelled task has to stop before its isolate is replaced, or its closure abandoned:
   * 1,000 ms by default. A kernel is never killed.
   */
  killAfter?: number | undefined;
  /**
   * The CPUs that the threads may run on. `'spread'` pins each thread to one of its own, physical
   * cores first.
   */
  affinity?: readonly number[] | { node: number } | 'spread' | null | undefined;
  /** The threads' niceness, from -20 to 19. Lowering it needs a privilege. */
  osPriority?: number | null | undefined;
  /** The bytes of each thread's stack, from 256 KiB to 1 GiB: 8 MiB by default. */
  stackSize?: number | undefined;
  /** Whether unfinished work keeps the process alive, as by default. */
  keepAlive?: boolean | undefined;
  /** Called at each submission. What it returns is that task's `thisThread.context`. */
  context?: (() => unknown) | null | undefined;
  /** A file to write Chrome trace events to, for Perfetto. */
  trace?: string | URL | null | undefined;
  /** Whether to time tasks from the start, and not only from the first call of `stats()`. */
  timing?: boolean | undefined;
  /**
   * How long work may wait, while every running task awaits something and none starts or ends,
   * before the process warning `BOBBIN_STALL`: 60,000 ms by default, or 0 for never.
   */
  stallWarning?: number | undefined;
  /** Whether the stack of a task's error has its submitter's frames too. That slows submitting. */
  callerStacks?: boolean | undefined;
}

/** @internal */
export type Hook = KernelWork | IsolatedHook | SpanFunction | undefined;

/** @internal */
export interface Settings extends NativeSettings {
  readonly init: Hook;
  readonly cleanup: Hook;
  readonly expose: object;
  readonly worker: Pick<WorkerOptions, 'resourceLimits' | 'env' | 'execArgv'>;
  readonly runtime: 'thread' | 'process';
  readonly recycle: RecycleLimits | undefined;
  readonly killAfter: number;
  readonly keepAlive: boolean;
  readonly context: (() => unknown) | undefined;
  /** A path, or empty. */
  readonly trace: string;
  readonly timing: boolean;
  /** 0 for never. */
  readonly stallWarning: number;
  readonly callerStacks: boolean;
}

const [LEAST_STACK, USUAL_STACK, MOST_STACK] = native.stackSizes;

/** As in bobbin/pool.h. */
const GROUP_POLICIES = ['fair', 'round-robin', 'random', 'strict', 'adaptive'];

const DEFAULTS: Omit<Settings, 'size'> = {
  name: '',
  spin: native.defaultSpin,
  spinGrows: true,
  concurrency: 1,
  maxQueued: Infinity,
  callerRuns: false,
  lifo: false,
  aging: 0,
  groupPolicy: 0,
  cpus: [],
  spread: false,
  osPriority: undefined,
  stackSize: USUAL_STACK,
  init: undefined,
  cleanup: undefined,
  expose: {},
  worker: {},
  runtime: 'thread',
  recycle: undefined,
  killAfter: 1000,
  keepAlive: true,
  context: undefined,
  trace: '',
  timing: false,
  stallWarning: 60_000,
  callerStacks: false,
};

function readHook(name: string, given: unknown): Hook {
  if (given === null) return undefined;
  const hook = checkWork(name, given);
  if (hook instanceof IsolatedWork) {
    const kept: object[] = [];
    const args = pack(`the arguments of ${name}`, hook.args, kept);
    if (args.transfer.length === 0) return new IsolatedHook(hook.task, args, kept);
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

function readLimits(given: unknown): ResourceLimits {
  const keys = [
    'maxYoungGenerationSizeMb',
    'maxOldGenerationSizeMb',
    'codeRangeSizeMb',
    'stackSizeMb',
  ];
  const limits = { ...checkOptions(given, keys, 'resourceLimits') };
  for (const [key, mb] of Object.entries(limits)) {
    if (mb !== undefined && !(typeof mb === 'number' && mb > 0))
      throw invalid(key, 'a number above 0', mb);
  }
  return limits;
}

function readRecycle(given: unknown): RecycleLimits | undefined {
  if (given === null) return undefined;
  const { tasks = Infinity, heapMb = Infinity } = checkOptions(
    given,
    ['tasks', 'heapMb'],
    'recycle',
  );
  if (tasks !== Infinity) checkInteger('recycle.tasks', tasks, 1, Number.MAX_SAFE_INTEGER);
  if (typeof heapMb !== 'number' || !(heapMb > 0))
    throw invalid('recycle.heapMb', 'a number above 0', heapMb);
  return tasks === Infinity && heapMb === Infinity ? undefined : { tasks: tasks as number, heapMb };
}

function readEnv(env: unknown): WorkerOptions['env'] {
  return (
    env === workerThreads().SHARE_ENV ? env : { ...checkObject('env', env) }
  ) as WorkerOptions['env'];
}

function readExecArgv(given: unknown): string[] {
  if (Array.isArray(given) && given.every((arg) => typeof arg === 'string')) return [...given];
  throw invalid('execArgv', 'an array of strings', given);
}

function readCpus(given: unknown): readonly number[] {
  if (given === null || given === 'spread') return [];
  if (Array.isArray(given) && given.length > 0) {
    return [
      ...new Set(
        Array.from(given, (cpu, i) => checkInteger(`affinity[${i}]`, cpu, 0, native.maxCpus - 1)),
      ),
    ];
  }
  if (typeof given !== 'object' || Array.isArray(given))
    throw invalid('affinity', "a list of CPUs, { node } or 'spread'", given);
  const { node } = checkOptions(given, ['node'], 'affinity');
  const cpus = native.cpusOfNumaNode(checkInteger('affinity.node', node, 0, native.maxCpus - 1));
  if (cpus.length === 0)
    throw invalid('affinity.node', 'a NUMA node of this machine that has CPUs', node);
  return cpus;
}

function readSpin(spin: unknown): number {
  if (typeof spin === 'number' && spin >= 0 && spin <= native.maxSpin) return spin;
  throw invalid('spin', `a number from 0 to ${native.maxSpin}`, spin);
}

function readContext(given: unknown): Settings['context'] {
  if (given === null || typeof given === 'function')
    return (given ?? undefined) as Settings['context'];
  throw invalid('context', 'a function', given);
}

/** How each option, but for `threads` and `paused`, changes the settings. */
const READERS: Record<
  string,
  (value: unknown, before: Omit<Settings, 'size'>) => Partial<Settings>
> = {
  name: (value) => ({ name: checkString('name', value) }),
  init: (value) => ({ init: readHook('init', value) }),
  cleanup: (value) => ({ cleanup: readHook('cleanup', value) }),
  spin: (value) => ({ spin: readSpin(value), spinGrows: false }),
  concurrency: (value) => ({ concurrency: checkInteger('concurrency', value, 1, 2 ** 31 - 1) }),
  expose: (value) => ({ expose: checkObject('expose', value) }),
  runtime: (value) => ({ runtime: checkChoice('runtime', value, ['thread', 'process']) }),
  recycle: (value) => ({ recycle: readRecycle(value) }),
  resourceLimits: (value, { worker }) => ({
    worker: { ...worker, resourceLimits: readLimits(value) },
  }),
  env: (value, { worker }) => ({ worker: { ...worker, env: readEnv(value) } }),
  execArgv: (value, { worker }) => ({ worker: { ...worker, execArgv: readExecArgv(value) } }),
  maxQueued: (value) => ({
    maxQueued:
      value === Infinity ? value : checkInteger('maxQueued', value, 0, Number.MAX_SAFE_INTEGER),
  }),
  whenFull: (value) => ({
    callerRuns: checkChoice('whenFull', value, ['reject', 'caller']) === 'caller',
  }),
  order: (value) => ({ lifo: checkChoice('order', value, ['fifo', 'lifo']) === 'lifo' }),
  aging: (value) => ({ aging: checkLimit('aging', value) }),
  groupPolicy: (value) => ({
    groupPolicy: GROUP_POLICIES.indexOf(checkChoice('groupPolicy', value, GROUP_POLICIES)),
  }),
  killAfter: (value) => ({ killAfter: checkTime('killAfter', value) }),
  affinity: (value) => ({ cpus: readCpus(value), spread: value === 'spread' }),
  osPriority: (value) => ({
    osPriority: value === null ? undefined : checkInteger('osPriority', value, -20, 19),
  }),
  stackSize: (value) => ({ stackSize: checkInteger('stackSize', value, LEAST_STACK, MOST_STACK) }),
  keepAlive: (value) => ({ keepAlive: checkBoolean('keepAlive', value) === true }),
  context: (value) => ({ context: readContext(value) }),
  trace: (value) => ({ trace: value === null ? '' : toPath('trace', value) }),
  timing: (value) => ({ timing: checkBoolean('timing', value) === true }),
  stallWarning: (value) => ({
    stallWarning: value === Infinity ? 0 : checkTime('stallWarning', value),
  }),
  callerStacks: (value) => ({ callerStacks: checkBoolean('callerStacks', value) === true }),
};

const KEYS = ['threads', 'paused', ...Object.keys(READERS)];

function defaultThreads(cpus: readonly number[]): number {
  return Math.min(native.defaultThreadCount(), cpus.length || Infinity);
}

/** @internal */
export function readSize(given: unknown, cpus: readonly number[]): Size {
  if (typeof given !== 'object') {
    const threads = checkInteger('threads', given, 0, native.maxThreads);
    return { min: threads, max: threads, idleTimeout: 0 };
  }
  const options = checkOptions(given, ['min', 'max', 'idleTimeout'], 'threads');
  const { min: least = options.max === 0 ? 0 : 1, idleTimeout = native.defaultIdleTimeout } =
    options;
  const min = checkInteger('threads.min', least, 0, native.maxThreads);
  const { max = Math.max(min, defaultThreads(cpus)) } = options;
  return {
    min,
    max: checkInteger('threads.max', max, min, native.maxThreads),
    idleTimeout: checkTime('threads.idleTimeout', idleTimeout),
  };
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
  const settings = { ...(before ?? DEFAULTS) };
  for (const [key, read] of Object.entries(READERS)) {
    const value = options[key];
    if (value !== undefined) Object.assign(settings, read(value, settings));
  }
  const { threads } = options;
  const size =
    threads === undefined
      ? (before?.size ?? readSize(defaultThreads(settings.cpus), []))
      : readSize(threads, settings.cpus);
  return { settings: { ...settings, size }, paused: checkBoolean('paused', options.paused) };
}
