// The view of a PoolHandle that its components (KeepAlive, Canceller) get, and the interfaces
// through which it calls the layers above.
import type { Goal } from '../binding/protocol.js';
import type { Future } from '../futures/future.js';
import type { Failure } from '../futures/outcome.js';
import type { ExecutionPool } from './execution.js';
import type { Executor } from './executor.js';
import type { Job, JobGroup } from './job.js';
import type { JobTable } from './job-table.js';

export interface PoolState extends ExecutionPool {
  readonly paused: boolean;
  readonly closing: boolean;
  readonly hasNoThreads: boolean;
  readonly jobs: JobTable;
  readonly closures: Executor | undefined;
  readonly isolate: SlotExecutor | undefined;
  readonly callerRuns: CallerRuns | undefined;
  readonly dependents: HeldJobs | undefined;
  readonly pausedGroups: ReadonlySet<JobGroup>;
  readonly awaitedGroups: ReadonlySet<JobGroup>;
  watch(goal: Goal, reached: () => void): () => void;
}

/** Runs a pool's isolated tasks on this thread, in one slot: lib/workers. */
export interface SlotExecutor extends Executor {
  readonly slot: number;
  /** Whether a pool thread shares the slot. A Worker of the user's has its slot to itself. */
  readonly hasThread: boolean;
  /**
   * Runs a span of a job that this thread is blocked on, or of any. Returns whether there was one.
   */
  help(job: Job | undefined): boolean;
  /** Whether the job, or that part of it, has begun here and waits for the event loop. */
  isRunning(job: Job, part: number | undefined): boolean;
}

/** Runs awaited work on this thread while the pool has no threads: features/caller-runs. */
export interface CallerRuns {
  readonly wantsJobs: boolean;
  want(job: Job): void;
  /** Called when more tasks may be able to start. */
  wake(): void;
}

/** The jobs that have the `after` option: features/dependencies. */
export interface HeldJobs {
  readonly size: number;
  /** The oldest job that still waits for a dependency. */
  readonly firstHeld: Job | undefined;
  /**
   * Whether any of the pool's `active` jobs (those in no paused group) has no pending dependency.
   */
  anyIsReady(active: number): boolean;
  /** Somebody has begun to wait for the whole pool. */
  awaitedAll(): void;
  /** Somebody has begun to wait for a job with these needs, and so for them too. */
  awaitedNeeds(needs: readonly Future<unknown>[], timed: boolean): void;
}

/** Warns of work that waits for tasks which never end: features/stalls. */
export interface StallWatcher {
  /** The pool may have work. It is cheap to say again. */
  watch(): void;
  /** A closure init or cleanup has returned a promise. */
  hookAwaited(): void;
}

/** Listens to a pool's lifecycle events. No method may run the user's code. */
export interface PoolObserver {
  /** The pool has new threads, or a new size. */
  threadsStarted?(): void;
  /** A reset waits for the running tasks, until `ended` settles. */
  resetting?(ended: Promise<void>): void;
  closing?(drain: boolean): void;
  /** A reset or the close has stopped the isolates. No task starts until this has returned. */
  isolatesStopped?(): void;
  /** One of the pool's own isolates has died, and its replacement has run nothing yet. */
  isolateLost?(slot: number, cause: unknown): void;
  /** The queue has been dropped, and the completions of that are yet to be read. */
  purged?(failure: Failure): void;
  closed?(): void;
}
