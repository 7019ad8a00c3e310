import { inspect, types } from 'node:util';

/**
 * The stable codes of Bobbin's own errors, which docs/api.md explains. `bobbin/kernel.h` has the
 * same list for C.
 */
export type BobbinErrorCode = `ERR_BOBBIN_${
  | 'INVALID_ARGUMENT'
  | 'CLOSED'
  | 'CANCELLED'
  | 'TIMEOUT'
  | 'DEADLOCK'
  | 'QUEUE_FULL'
  | 'KERNEL'
  | 'LOAD'
  | 'THREAD_LOST'
  | 'DEPENDENCY'
  | 'CYCLE'
  | 'LIMIT'}`;

/** An error of Bobbin's own. Match on `code`; messages may change. */
export class BobbinError extends Error {
  /** Which kind of failure this is. Codes stay the same between versions. */
  readonly code: BobbinErrorCode;
  /** What a library's function returned, if its `fails` took that for a failure. */
  declare readonly result?: number | bigint | boolean | null;
  /** C's `errno` after that call, or 0 if the function set none. */
  declare readonly errno?: number;
  /** If a task's process was lost: the signal that ended the process, or null. */
  declare readonly signal?: string | null;
  /** If a task's process was lost: the exit code of the process, or null after a signal. */
  declare readonly exitCode?: number | null;

  /** Creates an error with this code. `options.cause` works as for any `Error`. */
  constructor(code: BobbinErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }

  static {
    BobbinError.prototype.name = 'BobbinError';
  }
}

/** Describes a value in a few words, without running any of its code. */
function describe(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return inspect(value, { maxStringLength: 40 });
  if (types.isProxy(value)) return 'a Proxy';
  if (types.isDate(value)) return inspect(value, { customInspect: false });
  if (Array.isArray(value)) return 'an Array';
  const name = /\w+/.exec(inspect(value, { depth: -1, customInspect: false, maxArrayLength: 0 }));
  return name ? `${/^[AEIO]/.test(name[0]) ? 'an' : 'a'} ${name[0]}` : 'an Object';
}

/** Makes every argument error: which argument, what was expected and what came. */
export function invalid(
  name: string,
  expected: string,
  value: unknown,
  received = describe(value),
): BobbinError {
  return new BobbinError(
    'ERR_BOBBIN_INVALID_ARGUMENT',
    `Expected ${name} to be ${expected}, but received ${received}`,
  );
}

/** Also true for an error of another realm, as Node's own are under Jest. */
export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

export function closedError(): BobbinError {
  return new BobbinError('ERR_BOBBIN_CLOSED', 'The pool is closed');
}

export function callbackClosed(): BobbinError {
  return new BobbinError(
    'ERR_BOBBIN_CLOSED',
    'The callback is closed, since the task that was given it has settled, or its submitter has gone',
  );
}

export function cancellation(why?: string): BobbinError {
  return new BobbinError('ERR_BOBBIN_CANCELLED', `The task was cancelled${why ? `: ${why}` : ''}`);
}

export function queueFull(): BobbinError {
  return new BobbinError('ERR_BOBBIN_QUEUE_FULL', "The pool's queue is full");
}

export function threadLeft(): BobbinError {
  return new BobbinError('ERR_BOBBIN_THREAD_LOST', "The task's thread has left the pool");
}

export const OWN_KEY = 'a task cannot wait for another of its own key, which starts only after it';

export function deadlock(why: string): BobbinError {
  return new BobbinError('ERR_BOBBIN_DEADLOCK', `This wait could never end: ${why}`);
}

export function isIntegerIn(value: unknown, low: number, high: number): value is number {
  return Number.isInteger(value) && (value as number) >= low && (value as number) <= high;
}

export function checkInteger(name: string, value: unknown, low: number, high: number): number {
  if (isIntegerIn(value, low, high)) return value;
  throw invalid(name, `an integer from ${low} to ${high}`, value);
}

/** How many futures one call may take or make. So many can take 1.5 GB of the heap. */
export const MOST_FUTURES = 2 ** 21;

export function tooMany(what: string, most: number, advice: string): BobbinError {
  return new BobbinError('ERR_BOBBIN_LIMIT', `There can be at most ${most} ${what}. ${advice}`);
}

/** Like `[...items]`, but it refuses an endless iterable before that has filled the heap. */
export function listOf<T>(
  name: string,
  items: Iterable<T>,
  most = MOST_FUTURES,
  advice = 'Give them in several lots',
): T[] {
  const refusal = () => tooMany(`items in ${name}`, most, advice);
  if (Array.isArray(items) && items.length > most) throw refusal();
  const list: T[] = [];
  for (const item of items) if (list.push(item) > most) throw refusal();
  return list;
}

/** Makes an uncaught exception of an error, without unwinding the caller. */
export function throwUncaught(error: unknown): void {
  queueMicrotask(() => {
    throw error;
  });
}
