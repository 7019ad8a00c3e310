// Decides when a pool keeps the process alive, and keeps its ThreadPool from being collected.

import type { EventEmitter } from 'node:events';
import { Goal } from '../binding/protocol.js';
import { type KeepAliveHolder, keepAliveWhile, reviewKeepAlive } from '../events/pump.js';
import type { PoolState } from './pool-state.js';

export class KeepAlive implements KeepAliveHolder {
  /** How many waits keep the process alive. */
  waits = 0;
  readonly #pool: PoolState;
  #owner: Pick<WeakRef<EventEmitter>, 'deref'> | undefined;
  /** A strong reference to the ThreadPool, while there is work that may need it. */
  #strongOwner: EventEmitter | undefined;
  /** Whether this pool is registered with `keepAliveWhile`. */
  #holding = false;
  #stopWatchingPause: (() => void) | undefined;
  /** Whether this thread's tasks may have submitted others, from isolates, that outlive them. */
  #mayHaveDescendants = false;
  #stopWatchingDescendants: (() => void) | undefined;

  constructor(pool: PoolState) {
    this.#pool = pool;
  }

  /** The ThreadPool, unless it has been collected or an isolate has yet to make it. */
  get owner(): EventEmitter | undefined {
    return this.#strongOwner ?? this.#owner?.deref();
  }

  setOwner(owner: EventEmitter, collectable: boolean): void {
    this.#owner = collectable ? new WeakRef(owner) : { deref: () => owner };
    if (this.#holding) this.#strongOwner = owner;
  }

  jobBegan(): void {
    this.#mayHaveDescendants = true;
    if (!this.#holding) this.review();
  }

  lastJobEnded(): void {
    if (!this.#holding) this.#strongOwner = undefined;
  }

  /** Something has changed that may give the pool work to do, or take it away. */
  review(): void {
    if (this.#holding) {
      reviewKeepAlive();
    } else if (this.waits > 0 || this.#pool.backend.policy.keepAlive) {
      this.#strongOwner = this.#owner?.deref();
      this.#holding = true;
      keepAliveWhile(this);
    } else if (this.#pool.jobs.count > 0) {
      this.#strongOwner ??= this.#owner?.deref();
    }
  }

  threadsChanged(): void {
    if (this.#pool.hasNoThreads) this.#stopWatchingDescendants?.();
    this.review();
  }

  // The queue of a paused pool does not keep the process alive, but its running tasks do.
  pauseChanged(): void {
    const pool = this.#pool;
    const holds = pool.paused && !pool.isolate && pool.backend.policy.keepAlive;
    this.#mayHaveDescendants = true;
    this.#stopWatchingPause?.();
    this.#stopWatchingPause = holds ? pool.watch(Goal.quiet, () => {}) : undefined;
    this.review();
  }

  releaseIfIdle(): boolean {
    const { keepAlive } = this.#pool.backend.policy;
    if (this.waits > 0 || (keepAlive && this.#hasWork())) return false;
    this.#holding = false;
    if (keepAlive || this.#pool.jobs.count === 0) this.#strongOwner = undefined;
    return true;
  }

  #hasWork(): boolean {
    const pool = this.#pool;
    if (pool.closures?.running) return true;
    if (pool.paused) return false;
    if (pool.hasNoThreads) return pool.awaitedGroups.size > 0 || !!pool.callerRuns?.wantsJobs;
    return pool.jobs.count > 0 ? this.#anyJobCanFinish() : this.#watchDescendants();
  }

  /** A job that is in a paused group, or waits for a promise, may never start. */
  #anyJobCanFinish(): boolean {
    const { jobs, dependents, pausedGroups } = this.#pool;
    if (!dependents && pausedGroups.size === 0) return true;
    let active = jobs.count;
    for (const { live, parent } of pausedGroups) if (!parent?.halted) active -= live;
    return (
      (dependents ? dependents.anyIsReady(active) : active > 0) ||
      [...pausedGroups].some((group) => group.hasUnread)
    );
  }

  /**
   * Keeps the process alive for tasks that this thread's tasks submitted from isolates. Returns
   * whether there may be any.
   */
  #watchDescendants(): boolean {
    const pool = this.#pool;
    if (!this.#mayHaveDescendants || !pool.backend.transport?.hasGuestSubmissions) return false;
    if (pool.isolate || pool.closing) return false;
    this.#mayHaveDescendants = false;
    this.#stopWatchingDescendants = pool.watch(Goal.idle, () => {});
    return true;
  }
}
