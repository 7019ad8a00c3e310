// pool.capacity(): waiting for room in a bounded queue.
//
// A waiter that has been woken has its place kept from the other waiters until it submits, or until
// the event loop has turned.
import { addAbortListener } from 'node:events';
import { setImmediate } from 'node:timers';
import { closedError } from '../errors.js';
import { native } from '../native/binding.js';
import { hasTime } from '../native/mailbox.js';
import { Goal } from '../native/protocol.js';
import { checkOptions } from '../pool/checks.js';
import type { Engine } from '../pool/engine.js';
import { checkSignal } from '../pool/terms.js';

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

class Line {
  /** Places that have been promised, and not yet taken. */
  promised = 0;
  readonly #engine: Engine;
  readonly #waiters = new Set<Waiter>();
  /** Set while a watch or an immediate is going to call `#serve`. */
  #stopWatching: (() => void) | undefined;
  #soon = false;

  constructor(engine: Engine) {
    this.#engine = engine;
    engine.follow(this);
  }

  join(waiter: Waiter): void {
    this.#waiters.add(waiter);
    // A producer that always finds room must still let timers and I/O have their turn.
    if (!hasTime()) this.#serveNextTurn();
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
    const room = native.room(this.#engine.id);
    for (const waiter of this.#waiters) {
      if (this.promised >= room) break;
      this.promised++;
      this.#waiters.delete(waiter);
      waiter.resolve();
    }
    if (this.promised > 0) this.#serveNextTurn();
    else this.#stopWatching = this.#engine.watch(Goal.room, this.#serve);
  };

  #serveNextTurn(): void {
    if (this.#soon) return;
    this.#soon = true;
    setImmediate(() => {
      this.#soon = false;
      this.promised = 0;
      this.#serve();
    });
  }
}

const lines = new WeakMap<Engine, Line>();

export function capacity(engine: Engine, options: unknown = {}): Promise<void> {
  const signal = checkSignal(checkOptions(options, ['signal']).signal);
  if (signal?.aborted) return Promise.reject(signal.reason);
  if (engine.currentTask()) return Promise.resolve(); // a full queue takes its tasks all the same
  if (engine.closing) return Promise.reject(closedError());
  const line = lines.get(engine) ?? new Line(engine);
  lines.set(engine, line);
  let listener: Disposable | undefined;
  const room = new Promise<void>((resolve, reject) => {
    const waiter = { resolve, reject };
    listener = signal && addAbortListener(signal, () => line.leave(waiter, signal.reason));
    line.join(waiter);
  });
  return signal ? room.finally(() => listener?.[Symbol.dispose]()) : room;
}

export function notePlaceTaken(engine: Engine): void {
  const line = lines.get(engine);
  if (line && line.promised > 0) line.promised--;
}
