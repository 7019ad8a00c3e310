// Checks the arguments of a submission, and tells whether it is plain.

import type { PoolHandle } from '../../runtime/pool-handle.js';
import { type Call, drainPeriodically } from '../../runtime/submit.js';
import { Form } from '../../tasks/form.js';
import { checkWork } from '../../tasks/work.js';
import { checkIndex } from '../../util/checks.js';
import { taskChannel } from '../observing/diagnostics.js';
import { type CheckedOptions, DEFAULT_OPTIONS, readOptions } from './options.js';

export interface CheckedCall extends Call {
  readonly plan: CheckedOptions;
}

/** Checks a submission's arguments and options, and bundles them for `enqueue`. */
export function readCall(
  pool: PoolHandle,
  form: Form,
  detached: boolean,
  first: number,
  end: number,
  given: unknown,
  options: unknown,
): CheckedCall {
  if (form !== Form.task) {
    checkIndex('first', first);
    checkIndex('end', end);
  }
  const work = checkWork('work', given);
  const plan = options === undefined ? DEFAULT_OPTIONS[form] : readOptions(form, options);
  drainPeriodically();
  const parent = pool.currentTask();
  return { pool, form, detached, first, end, work, plan, parent, extension: undefined };
}

/** Whether the call needs no extension, for its own options or for those of its pool. */
export function isPlain({ pool, plan, parent }: CheckedCall): boolean {
  const { bounded, traced, context } = pool.backend.policy;
  return !(
    plan.extended ||
    bounded ||
    traced ||
    context ||
    parent?.context !== undefined ||
    taskChannel.hasSubscribers
  );
}
