// Reads this thread's completion queue, where the addon posts results and other events, and hands
// each to its listener. No listener runs the user's code, so the queue may be drained inside any
// call.

import { setImmediate } from 'node:timers';
import { type KernelFailure, native } from '../binding/addon.js';
import { EVENT_SIZE, EventType, NONE, STOPPED_STEP } from '../binding/protocol.js';
import { throwUncaught } from '../util/errors.js';

/** Receives a job's events. A job is one submission: a task, or all the parts of a range. */
export interface JobListener {
  /** What the job keeps alive. An array is the arguments of a kernel that has borrowed memory. */
  readonly held: unknown;
  result(part: number, failed: boolean, value: unknown): void;
  kernelFailed(part: number, failure: KernelFailure): void;
  /**
   * An isolated part has ended. `place` locates its encoded result, as for `openPayload`, and is
   * undefined if that was lost.
   */
  isolatedEnded(
    part: number,
    failed: boolean,
    place: number | undefined,
    objects: readonly unknown[],
  ): void;
  /** The part was cancelled as it ran, so it ends with this status whatever result follows. */
  stopped(part: number, status: number): void;
  /**
   * The last event. `dropped` is the status with which unstarted parts were dropped, or 0, plus
   * CANCEL_REQUESTED if a running part was asked to stop.
   */
  end(dropped: number, began: boolean): void;
}

export interface PoolListener {
  /** One of this thread's closures may start. */
  onClosuresReady(): void;
  /** An isolated task may start on this thread. */
  onIsolatedReady(): void;
  /** Another thread has sent messages, or the pool's size or paused state has changed. */
  onChanged(): void;
  /** A running task has been asked to stop. */
  onCancelRequested(): void;
}

/** `jobsById` is truncated when it empties, if it has grown past this length. */
const LARGE_TABLE = 1 << 16;

const { events } = native;
const BATCH = events.length / EVENT_SIZE;

export const jobsById: (JobListener | undefined)[] = [];
export const poolsById: (PoolListener | undefined)[] = [];
/** For each running Topology (features/graphs), by id: what to call when it has events. */
export const topologies = new Map<number, () => void>();
const watches = new Map<number, () => void>();
/** The values of a batch that are not numbers. Events refer to them by index. */
const objects: unknown[] = [];
let jobCount = 0;

export function hasJobs(): boolean {
  return jobCount > 0;
}

export function addJob(id: number, job: JobListener): void {
  jobsById[id] = job;
  jobCount++;
}

export function endJob(id: number, dropped: number, began: boolean): void {
  const job = jobsById[id] as JobListener;
  jobsById[id] = undefined;
  if (--jobCount === 0 && jobsById.length > LARGE_TABLE) jobsById.length = 0;
  job.end(dropped, began);
}

/**
 * Calls `reached` once, when the addon's watch `id` completes. Returns a function that cancels the
 * watch.
 */
export function onWatch(id: number, reached: () => void): () => void {
  watches.set(id, reached);
  return () => {
    if (watches.delete(id)) native.unwatch(id);
  };
}

function dispatch(type: EventType, id: number, part: number, value: number): void {
  switch (type) {
    case EventType.ended:
      endJob(id, value | 0, part > 0);
      break;
    case EventType.nothing:
      jobsById[id]?.result(part, false, undefined);
      break;
    case EventType.number:
      jobsById[id]?.result(part, false, value);
      break;
    case EventType.object:
      jobsById[id]?.result(part, false, objects[value]);
      break;
    case EventType.failed:
      jobsById[id]?.kernelFailed(part, objects[value] as KernelFailure);
      break;
    case EventType.returned:
    case EventType.threw:
      jobsById[id]?.isolatedEnded(part, type === EventType.threw, value, objects);
      break;
    case EventType.vanished:
      jobsById[id]?.isolatedEnded(part, true, undefined, objects);
      break;
    case EventType.closuresReady:
      poolsById[id]?.onClosuresReady();
      break;
    case EventType.isolatedReady:
      poolsById[id]?.onIsolatedReady();
      break;
    case EventType.poolChanged:
      poolsById[id]?.onChanged();
      break;
    case EventType.cancelRequested:
      poolsById[id]?.onCancelRequested();
      break;
    case EventType.topology:
      topologies.get(id)?.();
      break;
    case EventType.watch: {
      const reached = watches.get(id);
      watches.delete(id);
      reached?.();
      break;
    }
    default:
      jobsById[id]?.stopped(part, Math.floor(type / STOPPED_STEP));
      dispatch(type % STOPPED_STEP, id, part, value);
  }
}

/**
 * Dispatches one batch of events, and returns how many there were. Unless `pool` is NONE, it may
 * first spin for a result of that pool. `chained` says that the previous result led straight to a
 * new task, which makes the spin longer.
 */
export function readCompletions(pool: number, chained: boolean): number {
  const count = native.poll(objects, pool, chained);
  for (let at = 0; at < count * EVENT_SIZE; at += EVENT_SIZE) {
    try {
      // The shifts make integers, which index an array faster than doubles do.
      dispatch(
        (events[at] as number) >>> 0,
        (events[at + 1] as number) >>> 0,
        (events[at + 2] as number) >>> 0,
        events[at + 3] as number,
      );
    } catch (error) {
      throwUncaught(error); // as when memory runs out; the other events must not be lost
    }
  }
  if (objects.length > 0) objects.length = 0;
  return count;
}

/** Dispatches every event that has arrived. */
export function drainCompletions(): void {
  while (readCompletions(NONE, false) === BATCH);
}

/**
 * Drains the queue until `anyUnread` is false. A thread posts a result just after its task has
 * ended, so a wait for the end can return before the result has arrived.
 */
export async function drainWhile(anyUnread: () => boolean): Promise<void> {
  for (drainCompletions(); anyUnread(); drainCompletions()) await new Promise(setImmediate);
}
