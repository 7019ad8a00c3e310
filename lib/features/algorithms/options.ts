import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { Form } from '../../tasks/form.js';
import { type CheckedWork, nameOf } from '../../tasks/work.js';
import { checkOptions, checkSignal } from '../../util/checks.js';
import { NO_EXTENDED_OPTIONS } from '../task-options/extended.js';
import { type CheckedOptions, readOptions } from '../task-options/options.js';

/**
 * Returns the options of an algorithm's tasks, and its own signal. `keys` names the options that it
 * takes beside priority, signal and label.
 */
export function readAlgorithmOptions(
  pool: PoolHandle,
  form: Form,
  work: CheckedWork,
  options: unknown = {},
  keys: readonly string[] = [],
): { plan: CheckedOptions; signal: AbortSignal | undefined } {
  const { priority, signal, label } = checkOptions(options, [
    'priority',
    'signal',
    'label',
    ...keys,
  ]);
  const plan = readOptions(form, { priority, label });
  const name = plan.extended?.label || (pool.backend.policy.traced ? nameOf(work) : '');
  return {
    plan: { ...plan, extended: { ...NO_EXTENDED_OPTIONS, label: name } },
    signal: checkSignal(signal),
  };
}
