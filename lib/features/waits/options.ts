// The options of pool.wait() and pool.close().
import { checkBoolean, checkOptions, checkTime } from '../../util/checks.js';

/** The options of {@link ThreadPool.wait}. */
export interface WaitOptions {
  /** Whether to wait only for the tasks that have been submitted so far. */
  snapshot?: boolean | undefined;
}

/** The options of {@link ThreadPool.close}. */
export interface CloseOptions {
  /** Whether to run the queued tasks, as by default, or cancel them. */
  drain?: boolean | undefined;
  /**
   * After this many milliseconds, cancel what is left, wait for no `init` or `cleanup`, and reject
   * with `ERR_BOBBIN_TIMEOUT`.
   */
  timeout?: number | undefined;
}

/** @internal */
export function readClose(options: unknown = {}): { drain: boolean; timeout: number } {
  const { drain, timeout = Infinity } = checkOptions(options, ['drain', 'timeout']);
  return { drain: checkBoolean('drain', drain) ?? true, timeout: checkTime('timeout', timeout) };
}

/** @internal For a RemotePool, whose close has no timeout. */
export function readDrain(options: unknown = {}): boolean {
  return readClose(checkOptions(options, ['drain'])).drain;
}

/** @internal */
export function readSnapshot(options: unknown = {}): boolean {
  return checkBoolean('snapshot', checkOptions(options, ['snapshot']).snapshot) ?? false;
}
