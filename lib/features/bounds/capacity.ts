// pool.capacity(): waiting for room in a bounded queue.
//
// A waiter that has been woken has its place kept from the other waiters until it submits, or until
// the event loop has turned.

import { setImmediate } from 'node:timers';
import { native } from '../../binding/addon.js';
import { Goal } from '../../binding/protocol.js';
import { expectSubmission, hasTime } from '../../events/pump.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { AbortWatch } from '../../util/abort-watch.js';
import { checkOptions, checkSignal } from '../../util/checks.js';
import { closedError } from '../../util/errors.js';
import { type Link, List } from '../../util/list.js';

class Waiter {
  readonly place: Link<Waiter>;
  /** Its place among the waiters that have the same signal. */
  watched: Link<Waiter> | undefined;

  constructor(
    queue: List<Waiter>,
    readonly resolve: () => void,
    readonly reject: (error: unknown) => void,
  ) {
    this.place = queue.add(this);
  }
}

class WaitQueue {
  /** Places that have been reserved for woken waiters, and not yet taken. */
  reserved = 0;
  readonly #pool: PoolHandle;
  readonly #waiters = new List<Waiter>((waiter) => waiter.watched?.remove());
  readonly #aborts = new AbortWatch<Waiter>((waiters, reason) => this.#withdraw(waiters, reason));
  /**
   * `#stopWatching` is set while a watch is due to call `#serve`, and `#immediateScheduled` while
   * an immediate is.
   */
  #stopWatching: (() => void) | undefined;
  #immediateScheduled = false;

  constructor(pool: PoolHandle) {
    this.#pool = pool;
    pool.observe(this);
  }

  wait(signal: AbortSignal | undefined): Promise<void> {
    // A producer that always finds room must still let timers and I/O run.
    const mayServe = hasTime();
    if (mayServe && this.#waiters.size === 0 && this.reserved < native.room(this.#pool.id)) {
      this.reserved++;
      this.#serveInImmediate();
      expectSubmission();
      return Promise.resolve();
    }
    return this.#join(signal, mayServe);
  }

  closing(): void {
    this.#stopWatching?.();
    while (this.#waiters.size > 0) this.#waiters.shift()?.reject(closedError());
  }

  #join(signal: AbortSignal | undefined, mayServe: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(this.#waiters, resolve, reject);
      waiter.watched = signal && this.#aborts.add(signal, waiter);
      if (!mayServe) this.#serveInImmediate();
      else if (!this.#stopWatching) this.#serve();
    });
  }

  #withdraw(waiters: Waiter[], reason: unknown): void {
    for (const waiter of waiters) {
      waiter.place.remove();
      waiter.reject(reason);
    }
    if (this.#waiters.size === 0) this.#serve();
  }

  readonly #serve = (): void => {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    if (this.#waiters.size === 0) return;
    const room = native.room(this.#pool.id);
    for (; this.reserved < room && this.#waiters.size > 0; this.reserved++)
      this.#waiters.shift()?.resolve();
    if (this.reserved > 0) this.#serveInImmediate();
    else this.#stopWatching = this.#pool.watch(Goal.room, this.#serve);
  };

  #serveInImmediate(): void {
    if (this.#immediateScheduled) return;
    this.#immediateScheduled = true;
    setImmediate(() => {
      this.#immediateScheduled = false;
      this.reserved = 0;
      this.#serve();
    });
  }
}

const queues = new WeakMap<PoolHandle, WaitQueue>();

export function capacity(pool: PoolHandle, options: unknown): Promise<void> {
  const signal =
    options === undefined ? undefined : checkSignal(checkOptions(options, ['signal']).signal);
  if (signal?.aborted) return Promise.reject(signal.reason);
  if (pool.currentTask()) return Promise.resolve(); // a task's children bypass the bound
  if (pool.closing) return Promise.reject(closedError());
  let queue = queues.get(pool);
  if (!queue) {
    queue = new WaitQueue(pool);
    queues.set(pool, queue);
  }
  return queue.wait(signal);
}

/** Called for each submission that takes a place: it uses up one woken waiter's reservation. */
export function noteRoomTaken(pool: PoolHandle): void {
  const queue = queues.get(pool);
  if (queue && queue.reserved > 0) queue.reserved--;
}
