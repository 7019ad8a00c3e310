// What the pool's methods take, and the checks on it.
import { checkInteger, invalid } from '../errors.js';
import { IsolatedWork } from '../isolates/work.js';
import { Binding } from '../kernels/kernel.js';
import { Shape } from '../native/protocol.js';
import { type Bound, binding } from '../work.js';
import { checkBoolean, checkOptions } from './checks.js';
import { findTerms, TERM_KEYS, type Terms } from './terms.js';

/** Named priorities. Any integer between the two ends is one too. */
export const Priority = Object.freeze({
  highest: 32767,
  high: 16383,
  normal: 0,
  low: -16384,
  lowest: -32768,
} as const);

/**
 * A kernel with all its arguments bound, or an isolated task, which run in parallel on the pool's
 * threads; or a closure, which runs on the submitting thread. The last two are given `Args`.
 */
export type Work<Args extends unknown[], Result> =
  | Bound<'kernel', [], Result>
  | Bound<'isolated', Args, Result>
  | (((...args: Args) => Result) & { readonly [binding]?: never });

export interface TaskOptions {
  /** From -32768 to 32767, and 0 by default. Higher starts first. */
  priority?: number | undefined;
  /** Cancels the task, as `future.cancel(signal.reason)` does. */
  signal?: AbortSignal | undefined;
  /** How long it may run, from its start, before it is stopped with `ERR_BOBBIN_TIMEOUT`. */
  timeout?: number | undefined;
  /** How long it may wait to start. */
  queueTimeout?: number | undefined;
  /** The index of the thread to run on. */
  thread?: number | undefined;
  /** Tasks of one key run one at a time, in order, and on one thread while the pool's size holds. */
  key?: string | number | undefined;
  /** How long to wait before it joins the queue. */
  delay?: number | undefined;
  /** Its name in traces and listings. */
  label?: string | undefined;
  /**
   * Holds it until these futures, of any pools, or promises have been fulfilled. If one fails, it
   * rejects with `ERR_BOBBIN_DEPENDENCY`, and that failure is the `cause`.
   */
  after?: Iterable<PromiseLike<unknown>> | undefined;
}

export interface SingleTaskOptions extends TaskOptions {
  /** Runs it again at this period, without overlap, until it is cancelled, fails or returns false. */
  every?: number | undefined;
}

export interface RangeOptions extends TaskOptions {
  /** Splits the range into this many blocks, or one for each index if it is shorter. */
  blocks?: number | undefined;
  /** Splits the range into blocks of this length; the last may be shorter. */
  blockSize?: number | undefined;
}

export interface WaitOptions {
  /** Whether to wait only for the tasks that have been submitted so far. */
  snapshot?: boolean | undefined;
}

export interface CloseOptions {
  /** Whether to run the queued tasks, as by default, or cancel them. */
  drain?: boolean | undefined;
}

/** @internal What a closure is given, and what becomes of its result. */
export enum Form {
  task,
  loop,
  blocks,
  sequence,
}

/** @internal */
export type ClosureFunction = (...args: number[]) => unknown;

/** @internal How to queue one submission. */
export interface Plan {
  readonly priority: number;
  readonly shape: Shape;
  /** The number of blocks, or the size of one. 0 stands for a block a thread. */
  readonly count: number;
  readonly terms: Terms | undefined;
}

const SEQUENCE_KEYS = ['priority', ...TERM_KEYS];
const RANGE_KEYS = [...SEQUENCE_KEYS, 'blocks', 'blockSize'];
const KEYS: Record<Form, readonly string[]> = {
  [Form.task]: [...SEQUENCE_KEYS, 'every'],
  [Form.loop]: RANGE_KEYS,
  [Form.blocks]: RANGE_KEYS,
  [Form.sequence]: SEQUENCE_KEYS,
};

const DEFAULT_PLANS: Record<Form, Plan> = {
  [Form.task]: { priority: 0, shape: Shape.task, count: 1, terms: undefined },
  [Form.loop]: { priority: 0, shape: Shape.balanced, count: 1, terms: undefined },
  [Form.blocks]: { priority: 0, shape: Shape.blocks, count: 0, terms: undefined },
  [Form.sequence]: { priority: 0, shape: Shape.sized, count: 1, terms: undefined },
};

/** @internal */
export function checkIndex(name: string, value: unknown): void {
  if (!Number.isSafeInteger(value)) throw invalid(name, 'a safe integer', value);
}

/** @internal */
export type CheckedWork = Binding | IsolatedWork | ClosureFunction;

/** @internal */
export function checkWork(name: string, work: unknown): CheckedWork {
  const bound = (work as Binding | undefined)?.[binding] as unknown;
  if (bound instanceof Binding || bound instanceof IsolatedWork) return bound;
  if (typeof work === 'function') return work as ClosureFunction;
  throw invalid(name, 'a function, a kernel or an isolated task', work);
}

/** @internal */
export function readPlan(form: Form, options: unknown, keys = KEYS[form]): Plan {
  const plan = DEFAULT_PLANS[form];
  if (options === undefined) return plan;
  const splits = form === Form.loop || form === Form.blocks;
  const given = checkOptions(options, keys);
  const { priority: level = 0, blocks, blockSize } = given;
  const priority = checkInteger('priority', level, Priority.lowest, Priority.highest);
  const terms = findTerms(given);
  if (!splits || (blocks === undefined && blockSize === undefined)) {
    return { priority, shape: plan.shape, count: plan.count, terms };
  }
  if (blocks !== undefined && blockSize !== undefined) {
    throw invalid('options', 'either blocks or blockSize', options, 'both');
  }
  const most = Number.MAX_SAFE_INTEGER;
  return blocks === undefined
    ? { priority, shape: Shape.sized, count: checkInteger('blockSize', blockSize, 1, most), terms }
    : { priority, shape: Shape.blocks, count: checkInteger('blocks', blocks, 1, most), terms };
}

/** @internal */
export function readDrain(options: unknown = {}): boolean {
  return checkBoolean('drain', checkOptions(options, ['drain']).drain) ?? true;
}

/** @internal */
export function readSnapshot(options: unknown = {}): boolean {
  return checkBoolean('snapshot', checkOptions(options, ['snapshot']).snapshot) ?? false;
}
