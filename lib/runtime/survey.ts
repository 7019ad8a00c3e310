// What one thread knows of its running tasks, for the stall warning (features/stalls).
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { poolsById } from '../events/completion-queue.js';
import { probeLoop } from '../events/loop-probe.js';
import type { Future } from '../futures/future.js';
import { currentExecution, type KnownWait, type TaskExecution } from './execution.js';
import type { Job } from './job.js';
import type { PoolHandle } from './pool-handle.js';

/** What a task can be known to await. */
export const Awaits = {
  channel: 'a channel',
  latch: 'a latch',
  module: 'its module, which is still loading',
  ownFuture: 'its own future',
  dependent: 'a task that is `after` it',
  keyed: 'a task that waits for its key',
  child: 'another task',
  callback: 'a callback',
  /** The function's name follows. */
  owner: 'thisThread.owner.',
} as const;

export interface AwaitingTask {
  readonly slot: number;
  readonly isIsolated: boolean;
  readonly name: string;
  readonly awaits: string | undefined;
}

export interface Survey {
  /** The running tasks. Each is awaiting, since a thread that is running one cannot answer. */
  readonly tasks: readonly AwaitingTask[];
  /** How many known waits have begun on the thread. While this grows, its tasks are not stuck. */
  readonly waitsBegun: number;
  /** Whether the thread was found, after the last survey, to have no event of its own to come. */
  readonly isIdle: boolean;
}

let waitsBegun = 0;
/** The wait with no deadline in which this thread is blocked. */
let blockedIn: KnownWait | undefined;
const foundIdle = new WeakSet<PoolHandle>();

/** Notes what the calling task has begun to wait for. A wait that `blocks` has no deadline. */
export function noteWait(wait: KnownWait, blocks = false): void {
  const execution = currentExecution();
  waitsBegun++;
  if (execution) execution.knownWait = wait;
  if (blocks) blockedIn = wait;
}

function describeJob(task: TaskExecution, future: Future<unknown>, job: Job | undefined): string {
  if (task.isNeededBy(future))
    return job?.needs?.length && !native.exhausted(job.id) ? Awaits.dependent : Awaits.ownFuture;
  const isKeyed = (job?.extension?.key ?? NONE) !== NONE;
  return isKeyed && !native.exhausted((job as Job).id) ? Awaits.keyed : Awaits.child;
}

function awaitedBy(task: TaskExecution): string | undefined {
  if (task.knownWait?.state.pending) return task.knownWait.what;
  const all = [...(task.waits ?? [])].map(([future, job]) => describeJob(task, future, job));
  return all.find((what) => what !== Awaits.child) ?? all[0];
}

/**
 * Lists the pool's tasks on this thread. It passes job ids to the addon, so it must not be called
 * while completions are being read.
 */
export function survey(pool: PoolHandle): Survey {
  const running = [pool.closures, pool.isolate].flatMap((executor) => executor?.executions ?? []);
  const tasks = running.flatMap((task) =>
    task
      ? { slot: task.slot, isIsolated: task.isIsolated, name: task.name, awaits: awaitedBy(task) }
      : [],
  );
  const isIdle = foundIdle.delete(pool) || !!blockedIn?.state.pending;
  const mayAbort = running.some(
    (task) => task?.knownWait?.state.pending && task.knownWait.hasSignal,
  );
  return { tasks, waitsBegun, isIdle: isIdle && !mayAbort };
}

/** Finds `isIdle` for the next survey. `reference` is as for `probeLoop`. */
export function probe(pool: PoolHandle, reference?: (on: boolean) => void): void {
  const isBusy = (other: PoolHandle | undefined) => other && other !== pool && other.jobs.count > 0;
  if (!(poolsById as (PoolHandle | undefined)[]).some(isBusy))
    probeLoop(() => foundIdle.add(pool), reference);
}
