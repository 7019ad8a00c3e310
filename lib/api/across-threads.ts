// Types that say what becomes of a task's arguments and result as they cross threads.
import type { Blob } from 'node:buffer';
import type { KeyObject, X509Certificate } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import type { BlockList, SocketAddress } from 'node:net';
import type { Histogram } from 'node:perf_hooks';
import type { Channel } from '../features/sync/channel.js';
import type { Latch } from '../features/sync/latch.js';
import type { Bound } from '../util/bound.js';
import type { Callback } from './callback.js';
import type { ThreadLocal } from './thread-local.js';

type Method = ((...args: never) => unknown) | (abstract new (...args: never) => unknown);

/** What arrives with its methods. Ports and streams go by shape, since the DOM declares them too. */
type Intact =
  | string
  | number
  | boolean
  | bigint
  | null
  | undefined
  | Date
  | RegExp
  | ArrayBufferLike
  | ArrayBufferView
  | Pick<Blob, 'arrayBuffer' | 'size' | 'type'>
  | KeyObject
  | X509Certificate
  | BlockList
  | SocketAddress
  | Histogram
  | FileHandle
  | { postMessage: Method; start: Method }
  | { getReader: Method }
  | { getWriter: Method }
  | Pick<Channel<unknown>, 'pop' | 'tryPop' | 'closed'>
  | Latch
  | Pick<ThreadLocal<unknown>, 'value' | 'values'>
  | Bound<'isolated', never, unknown>;

/**
 * A value as it arrives on another thread: an instance of a class has lost its methods. TypeScript
 * cannot tell a getter from a field, so a class's getters are still listed, though they are lost.
 */
export type Cloned<T> = T extends Intact
  ? T
  : T extends Method
    ? never
    : T extends ReadonlyMap<infer Key, infer Value>
      ? Map<Cloned<Key>, Cloned<Value>>
      : T extends ReadonlySet<infer Item>
        ? Set<Cloned<Item>>
        : T extends readonly unknown[]
          ? ClonedList<T>
          : T extends object
            ? { [Key in keyof T as DataKey<T, Key>]: Cloned<T[Key]> }
            : T;

/** A plain array is written as one, which TypeScript resolves lazily, so that a type may recur. */
type ClonedList<T extends readonly unknown[]> = T[number][] extends T
  ? Cloned<T[number]>[]
  : { [I in keyof T]: Cloned<T[I]> };

type DataKey<T, Key extends keyof T> = Key extends symbol
  ? never
  : unknown extends T[Key]
    ? Key
    : [NonNullable<T[Key]>] extends [never]
      ? Key
      : NonNullable<T[Key]> extends Method
        ? never
        : Key;

/** A task gets an async function, so a parameter that needs a result at once takes nothing. */
type CallbackFor<Args extends unknown[], Result> =
  Result extends PromiseLike<infer Value>
    ? Callback<Args, Promise<void> extends Result ? unknown : Value>
    : undefined extends Result
      ? Callback<Args>
      : never;

/** A parameter's type, with a `Callback` wherever it asks for a function, and `never` for a symbol. */
type Sendable<T> = T extends Intact | AbortSignal
  ? T
  : T extends (...args: infer Args) => infer Result
    ? CallbackFor<Args, Result>
    : T extends Method | symbol
      ? never
      : T extends ReadonlyMap<infer Key, infer Value>
        ? T & ReadonlyMap<Sendable<Key>, Sendable<Value>>
        : T extends ReadonlySet<infer Item>
          ? T & ReadonlySet<Sendable<Item>>
          : T extends readonly (infer Item)[]
            ? Item[] extends T
              ? T extends unknown[]
                ? Sendable<Item>[]
                : readonly Sendable<Item>[]
              : { [I in keyof T]: Sendable<T[I]> }
            : T extends object
              ? { [Key in keyof T]: Sendable<T[Key]> }
              : T;

/** The values of a promise or a generator cross, and the promise or generator stays behind. */
type Returned<T> =
  T extends PromiseLike<infer Value>
    ? Promise<Returned<Value>>
    : T extends Iterator<infer Item> & Iterable<unknown>
      ? Iterable<Cloned<Item>>
      : T extends AsyncIterator<infer Item> & AsyncIterable<unknown>
        ? AsyncIterable<Cloned<Item>>
        : Cloned<T>;

type Across<T> = T extends (...args: infer Args) => infer Result
  ? (...args: { [I in keyof Args]: Sendable<Args[I]> }) => Returned<Result>
  : T;

/**
 * A module's functions, or one function, as another thread can call them. Results are
 * {@link Cloned}, and only `callback(fn)` fits a parameter that needs a function. Use it as
 * `loadTasks<AcrossThreads<typeof import('./tasks.js')>>(url)`, or
 * `isolated(fn as AcrossThreads<typeof fn>)`.
 */
export type AcrossThreads<T> = T extends Method
  ? Across<T>
  : { [Name in keyof T]: Across<T[Name]> };
