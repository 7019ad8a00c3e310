import { currentExecution, type TaskExecution } from '../../runtime/execution.js';
import { Driver, drivers } from '../../tasks/drivers.js';
import type { TaskFunction } from '../../tasks/source.js';
import { now } from '../../util/clock.js';
import { isThenable } from '../../util/thenable.js';
import { setItemIndex } from './item-errors.js';

export enum Mode {
  each,
  map,
  /** As `map`, but the values before a failure are wanted too. */
  stream,
  reduce,
}

export interface Batch {
  readonly mode: Mode;
  readonly items: readonly unknown[];
  /** The index of the batch's first item in the whole input. A seed's is -1. */
  readonly first: number;
}

export interface BatchResult {
  readonly values: unknown[];
  /** How long the batch took. Infinity if the function is async, so that each call gets a task. */
  readonly ms: number;
  readonly failure?: { readonly error: unknown } | undefined;
}

/**
 * How many items run between checks for cancellation. A batch is sized by the speed of earlier
 * items, and its own may be far slower.
 */
const CANCEL_CHECK_EVERY = 32;

export function runBatch(
  fn: TaskFunction,
  { mode, items, first }: Batch,
): BatchResult | Promise<BatchResult> {
  const execution = currentExecution() as TaskExecution;
  let started = now();
  const values = mode === Mode.reduce ? [items[0]] : [];
  let next = values.length;
  const keep = (value: unknown) => {
    if (mode === Mode.reduce) values[0] = value;
    else if (mode !== Mode.each) values.push(value);
    next++;
  };
  const fail = (error: unknown): BatchResult => {
    if (!execution.cancelRequested) setItemIndex(error, first + next); // the signal's reason is shared
    if (mode !== Mode.stream || values.length === 0) throw error;
    return { values, ms: Infinity, failure: { error } };
  };
  const resume = (value: unknown) => {
    keep(value);
    started = -Infinity;
    return run();
  };
  const run = (): BatchResult | Promise<BatchResult> => {
    try {
      while (next < items.length) {
        const checks = started === -Infinity || (next + 1) % CANCEL_CHECK_EVERY === 0;
        if (checks && (execution.abandoned || execution.cancelRequested))
          execution.signal.throwIfAborted();
        const value =
          mode === Mode.reduce ? fn(values[0], items[next]) : fn(items[next], first + next);
        if (isThenable(value)) return Promise.resolve(value).then(resume, fail);
        keep(value);
      }
    } catch (error) {
      return fail(error);
    }
    return { values, ms: now() - started };
  };
  return run();
}

drivers[Driver.batch] = runBatch;
