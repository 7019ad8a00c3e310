import { type AnyFunction, callbackMarks } from '../codec/proxies.js';
import { invalid } from '../util/errors.js';

declare const marked: unique symbol;

/** What {@link callback} returns. It also fits a parameter that is declared to give no result. */
export interface Callback<Args extends unknown[] = never, Result = unknown> {
  (...args: Args): Promise<Result>;
  (...args: Args): Promise<void>;
  /** @hidden */
  readonly [marked]: true;
}

/**
 * Lets a function be passed to an isolated task, at any depth of its arguments. The task gets an
 * async function that runs `fn` on the submitting thread, in the submitter's async context. Calls
 * arrive in order, and before the task's future settles. After that they reject with
 * `ERR_BOBBIN_CLOSED`. See docs/callbacks.md.
 * @returns a function that calls `fn` at once and gives a promise, so a closure can take it too
 * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if `fn` is not a function
 */
export function callback<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
): Callback<Args, Awaited<Result>>;
export function callback(fn: AnyFunction): AnyFunction {
  if (typeof fn !== 'function') throw invalid('fn', 'a function', fn);
  if (callbackMarks.has(fn)) return fn;
  const call: AnyFunction = (...args) => Promise.resolve(fn(...args));
  callbackMarks.set(call, { fn });
  return call;
}
