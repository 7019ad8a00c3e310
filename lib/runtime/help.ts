// How a thread that is blocked on a job helps to run it, and how it tells that the wait cannot end.
// Each `help` function returns whether it ran anything.
import { native } from '../binding/addon.js';
import { NONE, Slot } from '../binding/protocol.js';
import {
  blockOnAll,
  blockUntil,
  inOrderOfNeed,
  LONGEST_SLEEP,
  LOOK_AHEAD,
} from '../futures/blocking.js';
import { type Future, isPending } from '../futures/future.js';
import { type BobbinError, deadlock, OWN_KEY } from '../util/errors.js';
import { type Job, jobOf } from './job.js';
import { closuresOf } from './local-executor.js';
import type { PoolHandle } from './pool-handle.js';

export const NEEDS_EVENT_LOOP = "an async task needs this thread's event loop; use await";
export const CALLED_BY_IT = 'what it waits for has called it, and cannot go on until it returns';
export const PAUSED_GROUP = 'a group, or the run of a graph, is paused';
export const NO_ISOLATE = 'the pool has no thread to run an isolated task';

/** For a wait that a pause, a reset or an init keeps from ending. */
export function heldBackError(pool: PoolHandle): BobbinError {
  return deadlock(
    pool.paused
      ? 'the pool is paused'
      : "the pool's reset or init needs this thread's event loop; use await",
  );
}

/** Throws if the job is kept back by something that only this thread could lift. */
function checkNotHeldBack(pool: PoolHandle, { id }: Job): void {
  if (native.isHeldBack(id) && (pool.isPaused() || pool.backend.needsEventLoop))
    throw heldBackError(pool);
}

/**
 * If the caller is a task, boosts the child that it waits for, so that the child runs even in a
 * paused pool. An isolate also yields its slot to the child, and then the result says whether that
 * slot's thread is sure to take it.
 */
function boostChild(pool: PoolHandle, job: Job): boolean {
  const { isolate } = pool;
  if (!pool.currentTask()) return false;
  isolate?.boostAwaited(); // or what it has awaited earlier would go first
  return native.boost(job.id, isolate && !job.isClosure ? isolate.slot : NONE);
}

/** Where a blocked caller may run a closure: the guest slot if that is open, or else any. */
export function guestSlot({ backend }: PoolHandle): Slot {
  return backend.prepareGuest() ? Slot.guest : Slot.any;
}

function helpClosure(pool: PoolHandle, job: Job): boolean {
  const { backend } = pool;
  if (backend.starting) return false;
  const closures = closuresOf(pool);
  const parent = pool.currentTask();
  const slot = parent?.executor === closures ? parent.slot : guestSlot(pool);
  if (job.id === NONE || backend.broken) return false; // its failure is on its way
  if (parent?.executor !== closures) boostChild(pool, job);
  if (parent) parent.helping = true;
  const execution = closures.help(job.id, slot);
  if (parent) parent.helping = false;
  if (execution && !execution.live) return true;
  if (!execution && backend.broken) return false;
  if (!execution) checkNotHeldBack(pool, job);
  // With none of this thread's closures in the way, the slots are held by other threads'.
  if (execution || closures.running > 0 || pool.hasNoThreads) throw deadlock(NEEDS_EVENT_LOOP);
  return false;
}

/** Whether the awaited part has started, so that there is only waiting left to do. */
function hasStarted(job: Job, part: number | undefined): boolean {
  return part !== undefined && native.started(job.id) > part;
}

function helpKernel(pool: PoolHandle, job: Job, part: number | undefined): boolean {
  if (hasStarted(job, part)) return false;
  const yielded = boostChild(pool, job);
  checkNotHeldBack(pool, job);
  if (yielded && pool.isolate?.hasThread && pool.isolate.slot < pool.threadCount) return false;
  const mayHelp = pool.backend.prepareGuest();
  if (job.id === NONE) return true;
  if (mayHelp) return native.help(pool.id, job.id, part === undefined ? LONGEST_SLEEP : 0);
  if (pool.hasNoThreads && !pool.backend.broken && !pool.isolate) throw heldBackError(pool);
  return false;
}

function helpIsolated(pool: PoolHandle, job: Job, part: number | undefined): boolean {
  if (pool.isolate?.isRunning(job, part)) throw deadlock(NEEDS_EVENT_LOOP);
  if (hasStarted(job, part) || native.exhausted(job.id)) return false;
  boostChild(pool, job);
  checkNotHeldBack(pool, job);
  if (pool.isolate?.help(job)) return true;
  if (pool.hasNoThreads) throw deadlock(NO_ISOLATE);
  return false;
}

/**
 * Helps a job that is not queued yet, because of its delay, its dependencies, its group or an
 * earlier task of its key.
 */
function helpDeferred(pool: PoolHandle, job: Job, racing: boolean): boolean {
  job.extension?.group?.checkForDeadlock();
  if (job.needs?.some(isPending)) return false;
  const first = pool.jobs.firstOfKey(job);
  const group = first.extension?.group;
  group?.checkForDeadlock();
  if (first.needs?.some(isPending)) return racing ? helpNeeds(first) : blockOnNeeds(first);
  const inTheWay = group?.closureHoldingPermit();
  return inTheWay !== undefined && helpClosure(pool, inTheWay);
}

function helpQueued(
  pool: PoolHandle,
  job: Job,
  part: number | undefined,
  racing: boolean,
): boolean {
  const { extension } = job;
  /** The job itself, or the one of its key that must run first. */
  let needed: Job | undefined = job;
  if (extension?.constrained) {
    if (native.ended(job.id)) return false; // a dependency failed; the completion is on its way
    if (pool.currentTask()?.holdsKeyOf(job)) throw deadlock(OWN_KEY);
    if (extension.group) {
      boostChild(pool, job);
      pool.currentTask()?.releasePermit(extension.group);
    }
    needed = jobOf(native.nextNeeded(job.id));
    if (needed !== job) {
      boostChild(pool, job);
      checkNotHeldBack(pool, job);
    }
  }
  if (!needed) return helpDeferred(pool, job, racing);
  const help = needed.isClosure ? helpClosure : needed.isIsolated ? helpIsolated : helpKernel;
  if (help(pool, needed, needed === job ? part : undefined)) return true;
  const isQueued = needed.id !== NONE && !native.exhausted(needed.id);
  if (isQueued && pool.backend.awaitsHooks(!extension?.constrained)) throw heldBackError(pool);
  return false;
}

/** Whether a thread that is racing futures can leave kernels and isolated tasks to the pool. */
export function othersCanRun(pool: PoolHandle): boolean {
  return !pool.hasNoThreads && !pool.currentTask() && !pool.backend.transport?.starving;
}

/** Implements `Source.help` (futures/future.ts) for a job, or for one of its parts. */
export function helpJob(
  pool: PoolHandle,
  job: Job,
  part: number | undefined,
  racing: boolean,
): boolean {
  if (job.id === NONE) return false;
  if (racing && !job.isClosure && othersCanRun(pool)) {
    checkNotHeldBack(pool, job);
    const first = pool.jobs.firstOfKey(job);
    if (first !== job && (helpNeeds(first) || helpJob(pool, first, undefined, true))) return true;
    // Asking what is needed next lets the job pass its group's closures, which could not start now.
    const isDeferred = () => !native.exhausted(job.id) && native.nextNeeded(job.id) === NONE;
    if (job.extension?.group && isDeferred() && helpDeferred(pool, job, true)) return true;
  } else if (helpQueued(pool, job, racing ? (part ?? Infinity) : part, racing)) {
    return true;
  }
  if (job.id === NONE) return false;
  return pool.backend.transport?.whileBlocked(pool.jobs.firstOfKey(job)) ?? false;
}

/**
 * For a race, which must not block on any one future: runs those of the job's dependencies that no
 * other thread can.
 */
function helpNeeds({ needs = [] }: Job): boolean {
  return inOrderOfNeed(needs)
    .slice(0, LOOK_AHEAD)
    .some((need) => need.pending && need.source.help(true));
}

/** Blocks on a job's dependencies, which may be in other pools. Returns false if it has none. */
export function blockOnNeeds(job: Job | undefined): boolean {
  if (!job?.needs) return false;
  const { needs } = job;
  blockOnAll(needs, () => job.id === NONE || !needs.some(isPending));
  return true;
}

/** Blocks until `future`, which is the job's or that of one of its parts, has settled. */
export function blockOnJob(job: Job, future: Future<unknown>): void {
  const done = () => !future.pending;
  if (job.needs) blockOnAll([future], done);
  else blockUntil([job.pool], done, () => future.source.help(false));
}
