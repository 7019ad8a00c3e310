// The options that give a task an extension: when, where and for how long it runs.

import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import type { Future } from '../../futures/future.js';
import { checkLimit, checkSignal, checkString, checkTime } from '../../util/checks.js';
import { checkInteger, invalid } from '../../util/errors.js';
import { readNeeds } from '../dependencies/dependents.js';
import { numberOfKey } from '../keys/key.js';

/** The checked options. Times are in ms, and 0 means that the option was not given. */
export interface ExtendedOptions {
  readonly signal: AbortSignal | undefined;
  readonly delay: number;
  readonly every: number;
  readonly timeout: number;
  readonly queueTimeout: number;
  /** `key` and `thread` are NONE if not given. */
  readonly key: number;
  readonly thread: number;
  readonly label: string;
  /** The `after` option, or undefined if that is absent or empty. */
  readonly needs: readonly Future<unknown>[] | undefined;
}

/** The extended options that every form takes. options.ts adds `every` for single tasks. */
export const EXTENDED_KEYS = [
  'signal',
  'timeout',
  'queueTimeout',
  'thread',
  'key',
  'delay',
  'label',
  'after',
];

function readExtended(given: Record<string, unknown>): ExtendedOptions {
  const { signal, delay = 0, every, timeout, queueTimeout, key, thread, label = '' } = given;
  if (key !== undefined && thread !== undefined)
    throw invalid('options', 'either key or thread', given, 'both');
  return {
    signal: checkSignal(signal),
    delay: checkTime('delay', delay),
    every: checkLimit('every', every),
    timeout: checkLimit('timeout', timeout),
    queueTimeout: checkLimit('queueTimeout', queueTimeout),
    key: key === undefined ? NONE : numberOfKey(key),
    thread: thread === undefined ? NONE : checkInteger('thread', thread, 0, native.maxThreads - 1),
    label: checkString('label', label),
    needs: given.after === undefined ? undefined : readNeeds(given.after),
  };
}

export const NO_EXTENDED_OPTIONS = readExtended({});

/**
 * Checks the extended options, or returns undefined if none is given. Every one must be tested
 * here, or a task that has only that option is taken for plain, and the option is ignored.
 */
export function findExtended(given: Record<string, unknown>): ExtendedOptions | undefined {
  const { signal, delay, every, timeout, queueTimeout, key, thread, label, after } = given;
  const none =
    signal === undefined &&
    delay === undefined &&
    every === undefined &&
    timeout === undefined &&
    queueTimeout === undefined &&
    key === undefined &&
    thread === undefined &&
    label === undefined &&
    after === undefined;
  return none ? undefined : readExtended(given);
}
