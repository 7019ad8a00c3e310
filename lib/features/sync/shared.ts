// What a Channel and a Latch have in common: an object of the addon's, which any thread may hold.

import { native, registers } from '../../binding/addon.js';
import { NONE, Register } from '../../binding/protocol.js';
import { type SharedKind, sharedKinds } from '../../binding/shared-kinds.js';
import { cross } from '../../codec/crossing.js';
import { drainCompletions, onWatch, poolsById } from '../../events/completion-queue.js';
import {
  blockForCompletion,
  keepAliveWhile,
  reviewKeepAlive,
  schedule,
} from '../../events/pump.js';
import { blockUntil, LONGEST_SLEEP } from '../../futures/blocking.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import { currentExecution, type TaskExecution } from '../../runtime/execution.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Awaits, noteWait } from '../../runtime/survey.js';
import { AbortWatch } from '../../util/abort-watch.js';
import { type Deadline, within } from '../../util/deadline.js';
import { BobbinError } from '../../util/errors.js';
import { type Link, List } from '../../util/list.js';

/** @internal What an attempt gives if it must be made again. */
export const LATER = Symbol('later');

/** @internal */
export interface Wait<T> {
  /** True to wait for room in a channel; false to wait for a value, or for a latch to open. */
  readonly room: boolean;
  /** Tries the operation once, without waiting. It must not run the user's code. */
  attempt(): T | typeof LATER;
  /** Gives the wait's result, or throws, when its deadline passes. */
  late(): T;
  readonly timeLeft?: Deadline | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** @internal What a constructor is given in place of its arguments, for an object that exists. */
export class Opened {
  readonly handle: object;

  constructor(
    readonly id: number,
    ticket: boolean,
  ) {
    const handle = native.openShared(id, ticket);
    if (!handle)
      throw new BobbinError(
        'ERR_BOBBIN_THREAD_LOST',
        'The thread that sent this channel or latch has ended',
      );
    this.handle = handle;
  }
}

/** A wait that is in a queue. */
class Waiter {
  readonly future = new Future<unknown>(byCompletion);
  readonly place: Link<Waiter>;
  /** Its place among the waiters that have the same signal. */
  readonly watched: Link<Waiter> | undefined;

  constructor(
    readonly queue: WaitQueue,
    readonly wait: Wait<unknown>,
  ) {
    this.watched = wait.signal && aborts.add(wait.signal, this);
    this.place = queue.waits.add(this);
  }
}

const aborts = new AbortWatch<Waiter>((waiters, reason) => {
  for (const waiter of waiters) waiter.queue.leave(waiter, Outcome.rejected, reason);
});

/** This thread's waits on one side of an object. They are served in order, by one watch. */
class WaitQueue {
  readonly waits = new List<Waiter>((waiter) => waiter.watched?.remove());
  #stopWatching: (() => void) | undefined;

  constructor(
    readonly id: number,
    readonly room: boolean,
  ) {}

  readonly serve = (): void => {
    this.#stopWatching?.();
    for (const waiter of this.waits) {
      try {
        const value = waiter.wait.attempt();
        if (value === LATER) break;
        this.leave(waiter, Outcome.fulfilled, value);
      } catch (error) {
        this.leave(waiter, Outcome.rejected, error);
      }
    }
    if (this.waits.size === 0) return;
    try {
      this.#stopWatching = onWatch(native.watchShared(this.id, this.room), this.serve);
    } catch (error) {
      for (const waiter of this.waits) this.leave(waiter, Outcome.rejected, error);
    }
  };

  leave({ future, place }: Waiter, outcome: Outcome, content: unknown): void {
    if (!future.pending) return;
    place.remove();
    future.settle(outcome, content);
    if (this.waits.size > 0) return;
    this.#stopWatching?.();
    reviewKeepAlive();
  }
}

const byCompletion = { ...noWork, help: () => false, refresh: drainCompletions };

export abstract class Shared {
  readonly #handle: object;
  readonly #id: number;
  #queues: [take: WaitQueue, give: WaitQueue] | undefined;
  /** Whether another thread may have it. Until then a wait does not keep the process alive. */
  #isShared: boolean;
  readonly #holder = { releaseIfIdle: () => !this.#isAwaited };

  /** @internal */
  constructor(kind: SharedKind, countOrOpened: number | Opened) {
    const opened = countOrOpened instanceof Opened ? countOrOpened : undefined;
    const handle = opened?.handle ?? native.makeShared(kind === 'Channel', countOrOpened as number);
    this.#id = opened?.id ?? registers[Register.serial];
    this.#isShared = opened !== undefined;
    this.#handle = handle;
    sharedKinds.set(this, kind);
  }

  /**
   * A Node-API external that holds the pointer of `<bobbin/sync.h>`, for another addon. The pointer
   * is valid while the external is alive, and for longer if it is retained.
   */
  get handle(): object {
    this.#noteShared();
    return this.#handle;
  }

  /** @internal */
  protected get own(): object {
    return this.#handle;
  }

  /** @internal */
  get id(): number {
    return this.#id;
  }

  /** @internal */
  [cross](kept: boolean): [SharedKind, number, boolean] {
    this.#noteShared();
    if (!kept) native.issueTicket(this.#id);
    return [sharedKinds.get(this) as SharedKind, this.#id, !kept];
  }

  /**
   * @internal Called after this thread changes the object. It schedules a read of the completion
   * queue, since nothing else may keep the event loop alive to wake this thread's own waiters.
   */
  protected changed(): void {
    if (this.#isAwaited) schedule();
  }

  /**
   * @internal Retries `wait.attempt` until it succeeds. The result is a Future only if it had to
   * wait.
   */
  protected until<T>(wait: Wait<T>): Promise<T> {
    const { room, signal, timeLeft } = wait;
    try {
      signal?.throwIfAborted();
      const value = this.#queues?.[room ? 1 : 0].waits.size ? LATER : wait.attempt();
      if (value !== LATER) return Promise.resolve(value);
    } catch (error) {
      return Promise.reject(error);
    }
    this.#queues ??= [new WaitQueue(this.#id, false), new WaitQueue(this.#id, true)];
    const queue = this.#queues[room ? 1 : 0];
    const waiter = new Waiter(queue, wait);
    const future = waiter.future as Future<T>;
    if (timeLeft) {
      within(timeLeft, (served) => future.listen(served), queue.serve).then(() => {
        try {
          if (future.pending) queue.leave(waiter, Outcome.fulfilled, wait.late());
        } catch (error) {
          queue.leave(waiter, Outcome.rejected, error);
        }
      });
    }
    noteWait({ what: this.#description, state: future, hasSignal: signal !== undefined });
    if (queue.waits.size === 1) queue.serve();
    if (this.#isShared) keepAliveWhile(this.#holder);
    return future;
  }

  /**
   * @internal The blocking form of `until`. A task keeps its slot, and gives up if asked to stop.
   */
  protected untilSync<T>({ room, attempt, late, signal, timeLeft = () => Infinity }: Wait<T>): T {
    signal?.throwIfAborted();
    let value = attempt();
    if (value !== LATER) return value;
    const task = currentExecution() as Partial<TaskExecution> | undefined;
    const done = () => {
      value = attempt();
      return value !== LATER || timeLeft() <= 0;
    };
    const sleep = () => {
      if (task?.cancelRequested) task.signal?.throwIfAborted();
      for (const pool of poolsById as (PoolHandle | undefined)[]) pool?.whileBlockedElsewhere();
      const stop = onWatch(native.watchShared(this.#id, room), () => {});
      blockForCompletion(NONE, Math.min(timeLeft(), LONGEST_SLEEP));
      stop();
      return true;
    };
    const state = { pending: true };
    noteWait({ what: this.#description, state }, timeLeft() === Infinity);
    try {
      blockUntil([], done, sleep);
    } finally {
      state.pending = false;
    }
    return value === LATER ? late() : value;
  }

  get #description(): string {
    return sharedKinds.get(this) === 'Latch' ? Awaits.latch : Awaits.channel;
  }

  get #isAwaited(): boolean {
    return this.#queues?.some(({ waits }) => waits.size > 0) === true;
  }

  #noteShared(): void {
    if (!this.#isShared && this.#isAwaited) keepAliveWhile(this.#holder);
    this.#isShared = true;
  }
}
