// The options that the detach and submit methods take, and the checks on them.
import { Shape } from '../../binding/protocol.js';
import { DEFAULT_PLANS, type Plan } from '../../runtime/call.js';
import { Form } from '../../tasks/form.js';
import { checkOptions } from '../../util/checks.js';
import { checkInteger, invalid } from '../../util/errors.js';
import { EXTENDED_KEYS, type ExtendedOptions, findExtended } from './extended.js';

/** Named priorities. Any integer from `lowest` to `highest` is a valid priority too. */
export const Priority = Object.freeze({
  highest: 32767,
  high: 16383,
  normal: 0,
  low: -16384,
  lowest: -32768,
} as const);

/**
 * The options of every submit and detach method. Times are in milliseconds. See docs/service.md.
 */
export interface TaskOptions {
  /** From -32768 to 32767, and 0 by default. Higher starts first. */
  priority?: number | undefined;
  /** Cancels the task, as `future.cancel(signal.reason)` does. */
  signal?: AbortSignal | undefined;
  /** How long the task may run, from its start, before it is stopped with `ERR_BOBBIN_TIMEOUT`. */
  timeout?: number | undefined;
  /** How long the task may wait to start before it fails with `ERR_BOBBIN_TIMEOUT`. */
  queueTimeout?: number | undefined;
  /** The index of the thread to run on. */
  thread?: number | undefined;
  /**
   * Tasks with the same key run one at a time, in order. They also run on the same thread, as long
   * as the pool's size does not change.
   */
  key?: string | number | undefined;
  /** How long the task waits before it joins the queue. */
  delay?: number | undefined;
  /** The task's name in traces and listings. */
  label?: string | undefined;
  /**
   * Holds the task until these promises, or futures of any pool, have been fulfilled. If one of
   * them fails, the task rejects with `ERR_BOBBIN_DEPENDENCY`, whose `cause` is that failure.
   */
  after?: Iterable<PromiseLike<unknown>> | undefined;
}

/** The options of methods that queue a single task, such as {@link ThreadPool.submitTask}. */
export interface SingleTaskOptions extends TaskOptions {
  /**
   * Repeats the task at this period, without overlap, until it is cancelled, fails or returns
   * false.
   */
  every?: number | undefined;
}

/** The options of the loop and blocks methods. Give `blocks` or `blockSize`, not both. */
export interface RangeOptions extends TaskOptions {
  /** Splits the range into this many blocks, or one for each index if it is shorter. */
  blocks?: number | undefined;
  /** Splits the range into blocks of this length; the last may be shorter. */
  blockSize?: number | undefined;
}

/** @internal The options of a submission, checked. */
export interface CheckedOptions extends Plan {
  /** Undefined if the submission has no options but `priority`, `blocks` or `blockSize`. */
  readonly extended?: ExtendedOptions | undefined;
}

const SEQUENCE_KEYS = ['priority', ...EXTENDED_KEYS];
const RANGE_KEYS = [...SEQUENCE_KEYS, 'blocks', 'blockSize'];
const KEYS: Record<Form, readonly string[]> = {
  [Form.task]: [...SEQUENCE_KEYS, 'every'],
  [Form.loop]: RANGE_KEYS,
  [Form.blocks]: RANGE_KEYS,
  [Form.sequence]: SEQUENCE_KEYS,
};

/** @internal */
export function readOptions(form: Form, options: unknown, keys = KEYS[form]): CheckedOptions {
  const plan = DEFAULT_PLANS[form];
  if (options === undefined) return plan;
  const splits = form === Form.loop || form === Form.blocks;
  const given = checkOptions(options, keys);
  const { priority: level = 0, blocks, blockSize } = given;
  const priority = checkInteger('priority', level, Priority.lowest, Priority.highest);
  const extended = findExtended(given);
  if (!splits || (blocks === undefined && blockSize === undefined)) {
    return { priority, shape: plan.shape, count: plan.count, extended };
  }
  if (blocks !== undefined && blockSize !== undefined) {
    throw invalid('options', 'either blocks or blockSize', options, 'both');
  }
  const most = Number.MAX_SAFE_INTEGER;
  return blocks === undefined
    ? {
        priority,
        shape: Shape.sized,
        count: checkInteger('blockSize', blockSize, 1, most),
        extended,
      }
    : { priority, shape: Shape.blocks, count: checkInteger('blocks', blocks, 1, most), extended };
}
