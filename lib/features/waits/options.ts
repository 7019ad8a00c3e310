// The options of pool.wait() and pool.close().
import { checkBoolean, checkOptions } from '../../util/checks.js';

export interface WaitOptions {
  /** Whether to wait only for the tasks that have been submitted so far. */
  snapshot?: boolean | undefined;
}

export interface CloseOptions {
  /** Whether to run the queued tasks, as by default, or cancel them. */
  drain?: boolean | undefined;
}

/** @internal */
export function readDrain(options: unknown = {}): boolean {
  return checkBoolean('drain', checkOptions(options, ['drain']).drain) ?? true;
}

/** @internal */
export function readSnapshot(options: unknown = {}): boolean {
  return checkBoolean('snapshot', checkOptions(options, ['snapshot']).snapshot) ?? false;
}
