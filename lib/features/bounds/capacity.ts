// pool.capacity(): waiting for room in a bounded queue.
//
// A waiter that has been woken has its place kept from the other waiters until it submits, or until
// the event loop has turned.

import { addAbortListener } from 'node:events';
import { setImmediate } from 'node:timers';
import { native } from '../../binding/addon.js';
import { Goal } from '../../binding/protocol.js';
import { hasTime } from '../../events/pump.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { checkOptions, checkSignal } from '../../util/checks.js';
import { closedError } from '../../util/errors.js';

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

class WaitQueue {
  /** Places that have been reserved for woken waiters, and not yet taken. */
  reserved = 0;
  readonly #pool: PoolHandle;
  readonly #waiters = new Set<Waiter>();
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

  join(waiter: Waiter): void {
    this.#waiters.add(waiter);
    // A producer that always finds room must still let timers and I/O run.
    if (!hasTime()) this.#serveInImmediate();
    else if (!this.#stopWatching) this.#serve();
  }

  leave(waiter: Waiter, reason: unknown): void {
    this.#waiters.delete(waiter);
    waiter.reject(reason);
    if (this.#waiters.size === 0) this.#serve();
  }

  closing(): void {
    this.#stopWatching?.();
    for (const { reject } of this.#waiters) reject(closedError());
    this.#waiters.clear();
  }

  readonly #serve = (): void => {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    if (this.#waiters.size === 0) return;
    const room = native.room(this.#pool.id);
    for (const waiter of this.#waiters) {
      if (this.reserved >= room) break;
      this.reserved++;
      this.#waiters.delete(waiter);
      waiter.resolve();
    }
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

export function capacity(pool: PoolHandle, options: unknown = {}): Promise<void> {
  const signal = checkSignal(checkOptions(options, ['signal']).signal);
  if (signal?.aborted) return Promise.reject(signal.reason);
  if (pool.currentTask()) return Promise.resolve(); // a task's children bypass the bound
  if (pool.closing) return Promise.reject(closedError());
  const queue = queues.get(pool) ?? new WaitQueue(pool);
  queues.set(pool, queue);
  let listener: Disposable | undefined;
  const room = new Promise<void>((resolve, reject) => {
    const waiter = { resolve, reject };
    listener = signal && addAbortListener(signal, () => queue.leave(waiter, signal.reason));
    queue.join(waiter);
  });
  return signal ? room.finally(() => listener?.[Symbol.dispose]()) : room;
}

/** Called for each submission that takes a place: it uses up one woken waiter's reservation. */
export function noteRoomTaken(pool: PoolHandle): void {
  const queue = queues.get(pool);
  if (queue && queue.reserved > 0) queue.reserved--;
}
