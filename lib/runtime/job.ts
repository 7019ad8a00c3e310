// What the runtime knows of a job, which is one submission: a task, or all the parts of a range.
import { NONE } from '../binding/protocol.js';
import { type JobListener, jobsById } from '../events/completion-queue.js';
import type { BlockedPool, Future } from '../futures/future.js';
import type { Failure } from '../futures/outcome.js';
import type { BobbinError } from '../util/errors.js';

export interface Job extends JobListener {
  /** NONE once it has ended. */
  readonly id: number;
  readonly pool: BlockedPool;
  /** Undefined for a plain task. This is the only way in which a feature attaches to one. */
  extension: TaskExtension | undefined;
  /** Valid until it ends. */
  readonly isClosure: boolean;
  /** Valid until it ends, unless it is detached. */
  readonly isIsolated: boolean;
  /** Whether somebody waits for it with no time limit. */
  readonly isAwaited: boolean;
  /** Set as it ends, if no part of it has started. */
  readonly neverBegan: true | undefined;
  /** The futures of its `after` option. */
  readonly needs: readonly Future<unknown>[] | undefined;
  /** As `Source.help`. */
  help(racing: boolean): boolean;
  /** Cancels it, and settles what had not started. Returns whether it was in time. */
  cancel(reason: unknown): boolean;
  /** Cancels it, but as a failure of its own. */
  abort(error: BobbinError): boolean;
  /** Like `cancel`, but what is dropped settles only when completions are next read. */
  cancelWith(failure: Failure): boolean;
  /** Called after a purge, which may have dropped some of its parts while others run on. */
  purged(): void;
  /** How its parts fail once it has been asked to stop with this status. All get the one error. */
  stopFailure(status: number): Failure;
}

/** What a job has only if it uses an option or a feature, so that a plain one stays small. */
export class TaskExtension {
  repeats = false;
  /** Whether it has a delay, a key, a thread, a group or needs, any of which may defer its start. */
  constrained = false;
  /** Whether it has a key or a thread, and so can run in one slot only. */
  hasAffinity = false;
  /** Its key as a number, or NONE. */
  key: number = NONE;
  /** Of two jobs with one key, the earlier has the lower number. */
  serial = 0;
  /** The slot that it was given, or NONE. */
  thread: number = NONE;
  group: JobGroup | undefined;
  /** The futures that it waits for. Cleared when it ends. */
  needs: readonly Future<unknown>[] | undefined;
  /** What it resolves to, in place of its result. */
  result: unknown;
  /** For `thisThread.context`. */
  context: unknown;
  /** How it fails if it is cancelled. The first that is given stands. */
  cancellation: Failure | undefined;
  /** The first failure of a detached job. */
  failure: Failure | undefined;
  /** Resolves to whether it began, once somebody has asked. */
  beginning: Promise<boolean> | undefined;
  /** Called as it ends, while completions are being read, so none may run the user's code. */
  readonly whenEnded: (() => void)[] = [];
}

/** What the runtime asks of a group. features/groups implements it. */
export interface JobGroup {
  readonly id: number;
  readonly pool: BlockedPool;
  readonly parent: JobGroup | undefined;
  /** Whether the core still has it. */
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
  /** Its own, and its ancestors'. */
  readonly signals: readonly AbortSignal[];
  add(job: Job, extension: TaskExtension): void;
  /** Whether it is `other`, or a descendant of that. */
  within(other: JobGroup): boolean;
  /** Like `Array.some`, but it tries only the first few jobs. */
  someJob(holds: (job: Job) => boolean): boolean;
  /** Nobody is left to end its pause, so the tasks which that keeps back are cancelled. */
  abandonPause(why: string): void;
  /** For a thread that is blocked on one of its tasks: throws if that could never start. */
  checkForDeadlock(): void;
  /** A queued closure that holds one of its permits, because it waits for one particular slot. */
  closureHoldingPermit(): Job | undefined;
}

export function jobOf(id: number): Job | undefined {
  return jobsById[id] as Job | undefined;
}
