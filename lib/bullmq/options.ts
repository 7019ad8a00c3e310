// The options that both ends have, and those that pass through to BullMQ.

import type { ConnectionOptions } from 'bullmq';
import { binding } from '../util/bound.js';
import { checkChoice, checkOptions, checkString } from '../util/checks.js';
import { checkInteger, invalid } from '../util/errors.js';
import { readConnection } from './connection.js';

/** The options that a {@link RemotePool} and {@link serveQueue} have in common. */
export interface QueueOptions {
  /** As for BullMQ: such as `{ host, port }`, or a client of ioredis or node-redis. */
  connection: ConnectionOptions;
  /**
   * Names each kernel or isolated task. Arguments that are bound here are each machine's own, and
   * are never sent.
   */
  tasks: Readonly<Record<string, { readonly [binding]: unknown }>>;
  /** What BullMQ's keys start with; `'bull'` by default. */
  prefix?: string | undefined;
}

/** How BullMQ retries a job that fails. */
export interface RetryOptions {
  /** How many times a job that fails is tried, in all; 1 by default. */
  attempts?: number | undefined;
  /**
   * The wait before another attempt, as in BullMQ: milliseconds, or a `delay` that is fixed or
   * grows exponentially, with a random `jitter` from 0 to 1.
   */
  backoff?: number | { type: 'fixed' | 'exponential'; delay: number; jitter?: number } | undefined;
}

/** @internal What each of BullMQ's objects is made with. */
export interface Address {
  readonly connection: ConnectionOptions;
  readonly prefix?: string;
}

/** @internal */
export const QUEUE_KEYS = ['connection', 'tasks', 'prefix'];

/** @internal The longest that a timer can wait. */
const MOST_MS = 2 ** 31 - 1;

/** @internal */
export function readAddress(
  name: unknown,
  { connection, prefix }: Record<string, unknown>,
): Address {
  if (!/^[^:]+$/.test(checkString('name', name)))
    throw invalid('name', 'the name of a queue, with no colon', name);
  return {
    connection: readConnection(connection),
    ...(prefix !== undefined && { prefix: checkString('prefix', prefix) }),
  };
}

/** @internal Those of the options that are given, each an integer from its least value up. */
export function readIntegers<Key extends string>(
  given: Record<string, unknown>,
  least: Record<Key, number>,
): Partial<Record<Key, number>> {
  const read: Partial<Record<Key, number>> = {};
  for (const key in least)
    if (given[key] !== undefined) read[key] = checkInteger(key, given[key], least[key], MOST_MS);
  return read;
}

/** @internal Checked here, since BullMQ would refuse a whole batch for one job's sake. */
export function readRetries(given: Record<string, unknown>): RetryOptions {
  if (typeof given.backoff !== 'object') return readIntegers(given, { attempts: 1, backoff: 0 });
  const {
    type,
    delay,
    jitter = 0,
  } = checkOptions(given.backoff, ['type', 'delay', 'jitter'], 'backoff');
  if (typeof jitter !== 'number' || !(jitter >= 0 && jitter <= 1))
    throw invalid('backoff.jitter', 'a number from 0 to 1', jitter);
  return {
    ...readIntegers(given, { attempts: 1 }),
    backoff: {
      type: checkChoice('backoff.type', type, ['fixed', 'exponential']),
      delay: checkInteger('backoff.delay', delay, 0, MOST_MS),
      jitter,
    },
  };
}
