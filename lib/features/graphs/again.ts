// What a node returns to run again. It is plain data, so that it crosses threads and processes.
import { AGAIN } from '../../codec/crossing.js';
import { checkTime } from '../../util/checks.js';
import { NO_EXTENDED_OPTIONS } from '../task-options/extended.js';
import type { CheckedOptions } from '../task-options/options.js';

/** What `Graph.againAfter` returns. */
export interface AgainAfter {
  readonly again: typeof AGAIN;
  readonly delay: number;
}

/** @internal The result as a request to run again, if it is one. It calls no getter. */
export function asAgain(result: unknown): AgainAfter | undefined {
  if (result === AGAIN) return { again: AGAIN, delay: 0 };
  if (typeof result !== 'object' || result === null) return undefined;
  const isAgain = Object.getOwnPropertyDescriptor(result, 'again')?.value === AGAIN;
  return isAgain ? (result as AgainAfter) : undefined;
}

/** @internal A node's options for its next run, in which the node's own delay has no part. */
export function optionsFor({ delay }: AgainAfter, first: CheckedOptions): CheckedOptions {
  const { extended = NO_EXTENDED_OPTIONS } = first;
  if (delay === extended.delay) return first;
  return { ...first, extended: { ...extended, delay: checkTime('delay', delay) } };
}
