// What the runtime knows of a job, which is one submission: a task, or all the parts of a range.
import { NONE } from '../binding/protocol.js';
import { type JobListener, jobsById } from '../events/completion-queue.js';
import type { BlockedPool, Future } from '../futures/future.js';
import type { Failure } from '../futures/outcome.js';
import type { BobbinError } from '../util/errors.js';
import type { Link } from '../util/list.js';
import type { Caller } from '../util/stacks.js';

export interface Job extends JobListener {
  /** NONE once it has ended. */
  readonly id: number;
  readonly pool: BlockedPool;
  /** Undefined unless a feature has attached to the job, which it does only in this way. */
  extension: TaskExtension | undefined;
  /** Valid only until the job ends. */
  readonly isClosure: boolean;
  /** Valid only until the job ends, and may be false for a detached isolated job. */
  readonly isIsolated: boolean;
  /** Whether somebody waits for it with no time limit. */
  readonly isAwaited: boolean;
  /** Set as it ends, if no part of it has started. */
  readonly neverBegan: true | undefined;
  /** The job's dependencies: the futures of its `after` option. */
  readonly needs: readonly Future<unknown>[] | undefined;
  /** Runs some of the job on a blocked thread. See `Source.help` in futures/future.ts. */
  help(racing: boolean): boolean;
  /** Cancels the job and settles its unstarted parts. False if it had ended or been cancelled. */
  cancel(reason: unknown): boolean;
  /** Like `cancel`, but false if any part has started. */
  withdraw(reason: unknown): boolean;
  /** Like `cancel`, but the outcome is `rejected`, so the error can be an unhandled rejection. */
  abort(error: BobbinError): boolean;
  /** Like `cancel`, but what is dropped settles only when completions are next read. */
  cancelWith(failure: Failure): boolean;
  /** Called after a purge, which may have dropped some of its parts while others run on. */
  purged(): void;
  /** Completes the stack of an error with which one of its parts has failed. Returns the error. */
  withCaller(error: unknown): unknown;
  /** The failure that all parts share, once the job has been asked to stop with this status. */
  stopFailure(status: number): Failure;
}

/** What a job has only if it uses an option or a feature, so that a plain one stays small. */
export class TaskExtension {
  repeats = false;
  /**
   * Whether the start may be deferred: by a delay, `every`, a key, a thread, a group or `after`.
   */
  constrained = false;
  /** Its key as a number, or NONE. */
  key: number = NONE;
  /** The `thread` option, or NONE. */
  thread: number = NONE;
  group: JobGroup | undefined;
  /** The futures of the `after` option. Cleared when the job ends. */
  needs: readonly Future<unknown>[] | undefined;
  /** If set, the future resolves to this in place of the task's result, as for `sort`. */
  result: unknown;
  /** For `thisThread.context`. */
  context: unknown;
  /** The submitter's stack, if the pool has `callerStacks`. */
  caller: Caller | undefined;
  /** The failure to settle with after a cancellation. The first cancellation wins. */
  cancellation: Failure | undefined;
  /** The first failure of a detached job. */
  failure: Failure | undefined;
  /** Resolves to whether the job ever started. Made when `future.started` is first read. */
  beginning: Promise<boolean> | undefined;
  // Most jobs are in one list at most, and so need no array and no closure.
  #link: Link<Job> | undefined;
  #callbacks: (() => void)[] | undefined;

  /** Whether it has a key or a thread, and so can run in one slot only. */
  get hasAffinity(): boolean {
    return this.key !== NONE || this.thread !== NONE;
  }

  get hasEndCallbacks(): boolean {
    return this.#callbacks !== undefined;
  }

  /** Calls back as the job ends. Completions are being read then, so it must run no user code. */
  whenEnded(callback: () => void): void {
    if (this.#callbacks) this.#callbacks.push(callback);
    else this.#callbacks = [callback];
  }

  /** Takes the job out of a list as it ends. */
  removeWhenEnded(link: Link<Job>): void {
    if (this.#link) this.whenEnded(() => link.remove());
    else this.#link = link;
  }

  end(): void {
    const link = this.#link;
    const callbacks = this.#callbacks;
    this.#link = undefined;
    this.#callbacks = undefined;
    link?.remove();
    if (callbacks) for (const callback of callbacks) callback();
  }
}

/** What the runtime asks of a group. features/groups implements it. */
export interface JobGroup {
  readonly id: number;
  readonly pool: BlockedPool;
  readonly parent: JobGroup | undefined;
  readonly limit: number;
  /** For an operation in a pool that has `callerStacks`: the stack of the code that began it. */
  readonly caller: Caller | undefined;
  /** Whether another thread made it, or an ancestor. It then takes no closure from this one. */
  readonly isForeign: boolean;
  /** Whether the core's group still exists, and so `id` is valid. */
  readonly open: boolean;
  /** Whether it, or an ancestor, is paused. */
  readonly halted: boolean;
  /** Whether somebody waits for it, or for an ancestor, with no time limit. */
  readonly isAwaited: boolean;
  /** How many jobs and operations it has that have not ended, with those of its descendants. */
  readonly live: number;
  /** Whether it has tasks that are queued, or an operation that will submit some. */
  readonly hasWorkToCome: boolean;
  /** Whether one of its jobs has ended, and the completion has not been read. */
  readonly hasUnread: boolean;
  /** The abort signals of this group and of its ancestors. */
  readonly signals: readonly AbortSignal[];
  add(job: Job, extension: TaskExtension): void;
  /** Whether it is `other`, or a descendant of that. */
  within(other: JobGroup): boolean;
  /** Like `Array.some`, but it tries only the first few jobs. */
  someJob(holds: (job: Job) => boolean): boolean;
  /** Ends a pause that nobody is left to lift, and cancels the tasks that it kept back. */
  abandonPause(why: string): void;
  /** For a thread that is blocked on one of its tasks: throws if that could never start. */
  checkForDeadlock(): void;
  /**
   * A queued closure that holds a permit (a place under the group's limit) while it waits for one
   * particular slot.
   */
  closureHoldingPermit(): Job | undefined;
}

export function jobOf(id: number): Job | undefined {
  return jobsById[id] as Job | undefined;
}
