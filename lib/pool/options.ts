// What the pool's methods take, and the checks on it.
import { checkInteger, invalid } from '../errors.js';
import { IsolatedWork } from '../isolates/work.js';
import { Binding } from '../kernels/kernel.js';
import { Shape } from '../native/protocol.js';
import { type Bound, binding } from '../work.js';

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
}

export interface RangeOptions extends TaskOptions {
  /** Splits the range into this many blocks, or one for each index if it is shorter. */
  blocks?: number | undefined;
  /** Splits the range into blocks of this length; the last may be shorter. */
  blockSize?: number | undefined;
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
}

const TASK_KEYS = ['priority'];
const RANGE_KEYS = ['priority', 'blocks', 'blockSize'];

const DEFAULT_PLANS: Record<Form, Plan> = {
  [Form.task]: { priority: 0, shape: Shape.task, count: 1 },
  [Form.loop]: { priority: 0, shape: Shape.balanced, count: 1 },
  [Form.blocks]: { priority: 0, shape: Shape.blocks, count: 0 },
  [Form.sequence]: { priority: 0, shape: Shape.sized, count: 1 },
};

/** @internal An unknown option is refused, since ignoring it would do something other than was asked. */
export function checkOptions(options: unknown, known: readonly string[]): Record<string, unknown> {
  if (
    typeof options !== 'object' ||
    options === null ||
    Array.isArray(options) ||
    ArrayBuffer.isView(options)
  ) {
    throw invalid('options', 'an object', options);
  }
  const given = options as Record<string, unknown>;
  for (const key in given) {
    if (!known.includes(key) && given[key] !== undefined) {
      throw invalid('each option', `one of ${known.join(', ')}`, key);
    }
  }
  return given;
}

/** @internal */
export function checkBoolean(name: string, value: unknown): boolean | undefined {
  if (value === undefined || typeof value === 'boolean') return value;
  throw invalid(name, 'a boolean', value);
}

/** @internal */
export function checkIndex(name: string, value: unknown): void {
  if (!Number.isSafeInteger(value)) throw invalid(name, 'a safe integer', value);
}

/** @internal */
export function checkWork(name: string, work: unknown): Binding | IsolatedWork | ClosureFunction {
  const bound = (work as Binding | undefined)?.[binding] as unknown;
  if (bound instanceof Binding || bound instanceof IsolatedWork) return bound;
  if (typeof work === 'function') return work as ClosureFunction;
  throw invalid(name, 'a function, a kernel or an isolated task', work);
}

/** @internal */
export function readPlan(form: Form, options: unknown): Plan {
  const plan = DEFAULT_PLANS[form];
  if (options === undefined) return plan;
  const splits = form === Form.loop || form === Form.blocks;
  const given = checkOptions(options, splits ? RANGE_KEYS : TASK_KEYS);
  const { priority: level = 0, blocks, blockSize } = given;
  const priority = checkInteger('priority', level, Priority.lowest, Priority.highest);
  if (!splits || (blocks === undefined && blockSize === undefined)) {
    return { priority, shape: plan.shape, count: plan.count };
  }
  if (blocks !== undefined && blockSize !== undefined) {
    throw invalid('options', 'either blocks or blockSize', options, 'both');
  }
  const most = Number.MAX_SAFE_INTEGER;
  return blocks === undefined
    ? { priority, shape: Shape.sized, count: checkInteger('blockSize', blockSize, 1, most) }
    : { priority, shape: Shape.blocks, count: checkInteger('blocks', blocks, 1, most) };
}

/** @internal */
export function readDrain(options: unknown = {}): boolean {
  return checkBoolean('drain', checkOptions(options, ['drain']).drain) ?? true;
}
