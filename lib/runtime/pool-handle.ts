// One thread's connection to a native pool. It is separate from the ThreadPool so that a ThreadPool
// which the user has dropped can be collected; the handle then finishes the work and stops the
// threads.

import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { native } from '../binding/addon.js';
import { Goal, NONE } from '../binding/protocol.js';
import type { PoolStats } from '../binding/reports.js';
import {
  drainCompletions,
  onWatch,
  type PoolListener,
  poolsById,
} from '../events/completion-queue.js';
import { expectCompletion, reviewKeepAlive, schedule, stopExpecting } from '../events/pump.js';
import type { BlockedPool } from '../futures/future.js';
import { Outcome } from '../futures/outcome.js';
import { BobbinError, cancellation, closedError } from '../util/errors.js';
import { disableStorageIfIdle, outsideTasks } from '../util/task-context.js';
import { workerThreads } from '../util/worker-threads.js';
import type { PoolBackend } from './backend.js';
import { Canceller } from './canceller.js';
import { currentExecution, effectiveExecution, TaskExecution } from './execution.js';
import type { Executor } from './executor.js';
import type { Job, JobGroup } from './job.js';
import { JobTable } from './job-table.js';
import { KeepAlive } from './keep-alive.js';
import type {
  CallerRuns,
  HeldJobs,
  PoolObserver,
  PoolState,
  SlotExecutor,
  StallWatcher,
} from './pool-state.js';

const dropped = new FinalizationRegistry<PoolHandle>((pool) => pool.close(true));

export class PoolHandle implements PoolState, PoolListener, BlockedPool {
  /** NONE once the pool has closed. */
  id: number;
  /** The paused state as last seen. `isPaused` refreshes it, since another thread may change it. */
  paused = false;
  closing = false;
  readonly backend: PoolBackend;
  readonly jobs: JobTable = new JobTable(this);
  readonly keepAlive: KeepAlive = new KeepAlive(this);
  readonly canceller: Canceller = new Canceller(this);
  /** Set once this thread has submitted a closure. */
  closures: Executor | undefined;
  /** Set while this thread runs the pool's isolated tasks. */
  isolate: SlotExecutor | undefined;
  callerRuns: CallerRuns | undefined;
  dependents: HeldJobs | undefined;
  readonly pausedGroups = new Set<JobGroup>();
  /** This thread's handles to TaskGroups. features/groups sets it with the first. */
  declare groups: { nearestTo(execution: number): JobGroup | undefined } | undefined;
  /** The groups that somebody waits for with no time limit. */
  readonly awaitedGroups = new Set<JobGroup>();
  /** How many calls of `reach` are pending. */
  poolWaits = 0;
  /** How many of the pool's `expose` functions are running for its tasks. */
  exposedCalls = 0;
  /** Set on the pool's owner. */
  stalls: StallWatcher | undefined;
  /** Stands for every detached job that has nothing to keep alive. */
  plainDetached: Job | undefined;
  /**
   * Keeps a kernel's arguments alive from just before the addon borrows them until the job holds
   * them. If the thread is terminated or overflows its stack in between, they stay here.
   */
  readonly submitting: (readonly unknown[])[] = [];
  /** In an isolate: passes a detached task's failure to the owner, and returns whether it did. */
  forwardError: ((error: unknown) => boolean) | undefined;
  /** The final statistics, once the pool has closed. */
  lastStats: PoolStats | undefined;

  readonly #observers = new Set<PoolObserver>();
  readonly #context = new AsyncResource('bobbin');
  readonly #whenOwnWorkEnds: (() => void)[] = [];
  #closed: Promise<void> | undefined;

  /** Attaches to another thread's pool by its key in the addon, or with no key makes a new pool. */
  constructor(key: number | undefined, makeBackend: (pool: PoolHandle) => PoolBackend) {
    this.id = native.openPool(key, key === undefined ? 0 : workerThreads().threadId);
    if (native.errorCodes[-this.id] === 'ERR_BOBBIN_CLOSED') throw closedError();
    if (this.id < 0) throw new BobbinError('ERR_BOBBIN_LIMIT', 'There is no memory for a pool');
    poolsById[this.id] = this;
    try {
      this.backend = makeBackend(this);
    } catch (error) {
      this.#destroy();
      throw error;
    }
    this.paused = native.counts(this.id).paused;
  }

  /**
   * This thread's ThreadPool object (not the owner thread). Undefined once collected, and in an
   * isolate that has yet to make it.
   */
  get owner(): EventEmitter | undefined {
    return this.keepAlive.owner;
  }

  /** If the owner is `collectable`, the pool closes once it has been collected. */
  setOwner(owner: EventEmitter, collectable: boolean): void {
    this.keepAlive.setOwner(owner, collectable);
    if (collectable) dropped.register(owner, this, this);
  }

  /** How many threads the pool has, with the Workers that serve it. */
  get threadCount(): number {
    if (this.id === NONE) return 0;
    const { transport, policy } = this.backend;
    return transport || policy.elastic ? native.width(this.id) : policy.maxThreads;
  }

  /** How many threads the pool has, or if it is elastic, how many it may grow to. */
  get maxThreadCount(): number {
    const { transport, policy } = this.backend;
    return transport && !policy.elastic ? this.threadCount : policy.maxThreads;
  }

  /** Whether only a caller that helps can run anything. */
  get hasNoThreads(): boolean {
    return this.id === NONE || this.maxThreadCount === 0;
  }

  /** Whether the caller is one of this pool's tasks, or its init or cleanup. */
  get callerIsInside(): boolean {
    return currentExecution()?.pool === this;
  }

  /**
   * The task of this pool that the calling code belongs to, runs on behalf of, or descends from by
   * way of other pools.
   */
  currentTask(): TaskExecution | undefined {
    if (!this.closures?.running && !this.isolate?.running && this.exposedCalls === 0)
      return undefined;
    let execution = effectiveExecution();
    while (execution?.live && execution.pool !== this) execution = execution.outer;
    return execution?.live && execution instanceof TaskExecution ? execution : undefined;
  }

  /** Subscribes to the pool's lifecycle events. Returns a function that unsubscribes. */
  observe(observer: PoolObserver): () => void {
    this.#observers.add(observer);
    return () => this.#observers.delete(observer);
  }

  jobBegan(detached: boolean, repeats: boolean): void {
    this.jobs.add(repeats, detached && this.forwardError !== undefined);
    this.keepAlive.jobBegan();
    this.stalls?.watch();
    this.wakeCallerRuns();
  }

  /** Called once the job's results have been passed on. */
  jobEnded(job: Job): void {
    this.jobs.remove(job);
    if (this.jobs.drained) this.#drained();
  }

  /** Until an operation ends, the pool is not idle, and accepts its tasks even while closing. */
  operationBegan(): void {
    this.backend.transport?.noteGuestSubmission?.();
    this.jobs.countOperation(1);
    this.keepAlive.jobBegan();
    this.stalls?.watch();
    this.wakeCallerRuns();
  }

  operationEnded(): void {
    this.jobs.countOperation(-1);
    if (this.jobs.drained) this.#drained();
    reviewKeepAlive();
  }

  /** Emits a detached task's failure. */
  report(error: unknown): void {
    if (!this.forwardError?.(error)) this.emit('error', error);
  }

  /** Emits an event of the ThreadPool's, but later, since completions are read inside other calls. */
  emit(event: 'error' | 'message' | 'isolateStart' | 'isolateEnd', value: unknown): void {
    if (event === 'isolateEnd') this.#isolateEnded(value as { index: number; cause: unknown });
    const { owner } = this;
    const emit = () => owner?.emit(event, value);
    queueMicrotask(() => this.#context.runInAsyncScope(outsideTasks, undefined, emit));
  }

  /** Call when more tasks may be able to start: with no threads, this thread must run them. */
  wakeCallerRuns(): void {
    if (this.backend.policy.maxThreads === 0) this.callerRuns?.wake();
  }

  resetting(ended: Promise<void>): void {
    for (const observer of this.#observers) observer.resetting?.(ended);
  }

  isolatesStopped(): void {
    for (const observer of this.#observers) observer.isolatesStopped?.();
  }

  threadsStarted(): void {
    for (const observer of this.#observers) observer.threadsStarted?.();
    this.threadsChanged();
  }

  /** A thread has come or gone, so queued work may have become able to start, or unable to. */
  threadsChanged(): void {
    if (this.id === NONE) return;
    this.keepAlive.threadsChanged();
    this.wakeCallerRuns();
  }

  onClosuresReady(): void {
    schedule(this.closures);
  }

  onIsolatedReady(): void {
    schedule(this.isolate);
  }

  onChanged(): void {
    this.backend.onChanged();
    this.stalls?.watch();
    this.isPaused();
    this.wakeCallerRuns();
  }

  onCancelRequested(): void {
    this.canceller.onCancelRequested();
  }

  runPendingHooks(): void {
    this.backend.runPendingHooks();
  }

  beforeSleep(): void {
    Canceller.whileBlocked();
    this.closures?.suspendAll();
    this.isolate?.suspendAll();
  }

  afterBlocking(): void {
    this.closures?.resumeAll();
    this.isolate?.resumeAll();
    this.currentTask()?.reacquirePermit();
  }

  /** This thread is blocked on something else, which may be waiting for this pool's tasks. */
  whileBlockedElsewhere(): void {
    this.backend.runPendingHooks();
    Canceller.whileBlocked();
    this.backend.transport?.whileBlocked('nothing');
  }

  /**
   * Calls `reached` when the pool reaches the goal, or the group is idle. With `keepAlive`, the
   * process stays alive until then. Returns a function that cancels the watch.
   */
  watch(goal: Goal | JobGroup, reached: () => void, keepAlive = true): () => void {
    const id = typeof goal === 'number' ? native.watch(this.id, goal) : native.watchGroup(goal.id);
    const end = keepAlive ? this.keepProcessAlive() : reviewKeepAlive;
    const cancel = onWatch(id, () => {
      end();
      reached();
    });
    return () => {
      cancel();
      end();
    };
  }

  /** Counts a wait that keeps the process alive. Returns a function that ends it. */
  keepProcessAlive(): () => void {
    let counted = true;
    this.keepAlive.waits++;
    this.keepAlive.review();
    this.stalls?.watch();
    return () => {
      if (counted) this.keepAlive.waits--;
      counted = false;
      this.#checkOwnWork();
      reviewKeepAlive();
    };
  }

  /** Resolves at the goal. On a pool with no threads, this thread does what work that takes. */
  reach(goal: Goal): Promise<void> {
    return new Promise((resolve) => {
      this.poolWaits++;
      this.watch(goal, () => {
        this.poolWaits--;
        resolve();
      });
      if (goal === Goal.idle || goal === Goal.snapshot) this.dependents?.awaitedAll();
      this.wakeCallerRuns();
      expectCompletion(this.id);
    });
  }

  /** Resolves once this thread has no job and no wait in the pool. */
  ownWorkEnded(): Promise<void> {
    return new Promise((resolve) => {
      this.#whenOwnWorkEnds.push(resolve);
      this.#checkOwnWork();
    });
  }

  isPaused(): boolean {
    if (this.backend.transport && this.id !== NONE) this.#notePaused(native.counts(this.id).paused);
    return this.paused;
  }

  setPaused(paused: boolean): void {
    if (this.closing || paused === this.isPaused()) return;
    native.setPaused(this.id, paused);
    this.#notePaused(paused);
    if (this.backend.transport) native.notify(this.id, true);
  }

  /** Calls `drop`, which drops the whole queue, and settles the futures of what was in it. */
  dropQueue<T>(why: string, drop: () => T): T {
    return this.canceller.cancel(why, () => {
      const result = drop();
      const failure = { outcome: Outcome.cancelled, error: cancellation(why) };
      for (const observer of this.#observers) observer.purged?.(failure);
      return result;
    });
  }

  close(drain: boolean): Promise<void> {
    if (this.id !== NONE) {
      const why = 'its pool was closed';
      const seal = () => this.backend.seal(drain);
      const drains = drain && !this.isPaused();
      for (const observer of this.#observers) observer.closing?.(drains);
      for (const group of this.pausedGroups) group.abandonPause(why);
      if (drains) this.canceller.cancel(why, seal);
      else this.dropQueue(why, seal);
      this.#notePaused(native.counts(this.id).paused);
    }
    dropped.unregister(this);
    this.#closed ??= this.backend.close().then((thrown) => {
      this.lastStats = native.stats(this.id);
      this.#destroy();
      if (thrown) throw thrown.error;
    });
    this.closing = true;
    return this.#closed;
  }

  #isolateEnded({ index, cause }: { index: number; cause: unknown }): void {
    if (cause === undefined) return; // the pool stopped it
    for (const observer of this.#observers) observer.isolateLost?.(index, cause);
  }

  #drained(): void {
    if (this.jobs.count === 0) this.keepAlive.lastJobEnded();
    disableStorageIfIdle();
    if (this.#whenOwnWorkEnds.length > 0) this.#checkOwnWork();
  }

  #checkOwnWork(): void {
    if (this.jobs.count + this.keepAlive.waits > 0) return;
    for (const ended of this.#whenOwnWorkEnds.splice(0)) ended();
  }

  #notePaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    this.keepAlive.pauseChanged();
    this.wakeCallerRuns();
  }

  #destroy(): void {
    poolsById[this.id] = undefined;
    stopExpecting(this.id);
    native.leave(this.id);
    drainCompletions();
    native.destroyPool(this.id);
    this.id = NONE;
    this.canceller.close();
    for (const observer of this.#observers) observer.closed?.();
    this.#observers.clear();
  }
}
