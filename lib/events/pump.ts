// Fits the pools' work into this thread's event loop: when to read the completion queue, when to
// run executors, when to let timers and I/O in, and when to let the process exit.
//
// No completion goes unread, because between calls one of these always holds: the queue is armed,
// so that its next completion calls the waker; the waker has been called; or a pump is scheduled.

import { setImmediate } from 'node:timers';
import { native, onWake } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { now } from '../util/clock.js';
import { throwUncaught } from '../util/errors.js';
import { hasJobs, readCompletions } from './completion-queue.js';

/** Work for this thread that may run the user's code. It reschedules itself if time runs out. */
export interface Runnable {
  step(): void;
}

/** Something that keeps the process alive while it is busy. */
export interface KeepAliveHolder {
  /** Returns true, having let go of what it held, if it is no longer busy. */
  releaseIfIdle(): boolean;
}

/** How long results and closures may keep timers and I/O waiting, in milliseconds. */
const TIME_SLICE = 1;

const resolved = Promise.resolve();
const holders = new Set<KeepAliveHolder>();
const runnables: Runnable[] = []; // a Set would reallocate each time it was emptied

/** Whether the pump is reading completions, after which it steps the runnables anyway. */
let reading = false;
let pumpInMicrotask = false;
let pumpInImmediate = false;
let immediateScheduled = false;
/** 0 until work has begun in this iteration of the event loop. */
let sliceEnds = 0;
/** The pool whose result the next read should poll for, or NONE. */
let pollFor: number = NONE;
/** If so, a task that is now awaited is likely one of a chain, and worth a longer poll. */
let lastReadFoundEvents = false;
/** Whether the next read is left to the end of this slice, since a submission comes first. */
let postponed = false;

/** Schedules a read of the completion queue, and a step of `runnable` after that. */
export function schedule(runnable?: Runnable): void {
  if (runnable && !runnables.includes(runnable)) runnables.push(runnable);
  if (pumpInMicrotask || pumpInImmediate || reading) return;
  pumpInMicrotask = true;
  resolved.then(pumpFromMicrotask);
}

/** Says that a result of this pool may be only microseconds away, and so is worth polling for. */
export function expectCompletion(pool: number): void {
  pollFor = pool;
  postponed = false;
  schedule();
}

/**
 * Says that a microtask is about to submit a task, so this thread has better things to do than to
 * poll for the results of the earlier ones.
 */
export function expectSubmission(): void {
  postponed = true;
  scheduleImmediate();
}

/** For a pool that is being destroyed. */
export function stopExpecting(pool: number): void {
  if (pollFor === pool) pollFor = NONE;
}

/** Blocks this thread until there is a completion, for at most `ms`. */
export function blockForCompletion(pool: number, ms: number): void {
  native.block(pool, ms);
  schedule();
}

/** Whether this iteration of the event loop has time left before timers and I/O must be let in. */
export function hasTime(): boolean {
  if (sliceEnds !== 0) return now() < sliceEnds;
  sliceEnds = now() + TIME_SLICE;
  scheduleImmediate();
  return true;
}

/** Keeps the process alive until `holder` is idle. It is asked after each slice of work. */
export function keepAliveWhile(holder: KeepAliveHolder): void {
  if (holders.size === 0) native.keepAlive(true);
  holders.add(holder);
  scheduleImmediate();
}

/** Stops the holders from keeping the process alive, or lets them again. */
export function ignoreHolders(ignored: boolean): void {
  native.keepAlive(!ignored && holders.size > 0);
}

/** Schedules a check of the holders, after a change that posts no completion. */
export const reviewKeepAlive = scheduleImmediate;

function scheduleImmediate(): void {
  if (immediateScheduled) return;
  immediateScheduled = true;
  setImmediate(endSlice);
}

function endSlice(): void {
  immediateScheduled = false;
  sliceEnds = 0;
  if (pumpInImmediate || postponed) {
    pumpInImmediate = false;
    postponed = false;
    pump();
  } else if (holders.size > 0) {
    for (const holder of holders) if (holder.releaseIfIdle()) holders.delete(holder);
    if (holders.size > 0) return;
    native.keepAlive(false);
    if (hasJobs()) pump(); // the waker may have been called, and the loop would now exit first
  }
}

/** A runnable that reschedules itself goes behind the others, so none can starve them. */
function stepRunnables(): void {
  let left = runnables.length;
  do runnables.shift()?.step();
  while (--left > 0 && hasTime());
  if (runnables.length > 0) schedule();
}

function read(pool: number): number {
  reading = true;
  try {
    return readCompletions(pool, lastReadFoundEvents);
  } finally {
    reading = false;
  }
}

function pumpFromMicrotask(): void {
  pumpInMicrotask = false;
  if (!postponed || runnables.length > 0) pump();
}

// After a batch of results the pump goes to the back of the microtask queue, behind whatever the
// batch resumed, so what that submits is polled for without a trip through the event loop.
function pump(): void {
  if (!hasTime()) {
    pumpInImmediate = true;
    return;
  }
  const pool = runnables.length === 0 ? pollFor : NONE;
  pollFor = NONE;
  const awaitsResults = hasJobs();
  const count = read(pool);
  lastReadFoundEvents = count > 0;
  if (runnables.length > 0) stepRunnables();
  if ((count > 0 && awaitsResults) || (!pumpInMicrotask && !native.arm())) schedule();
}

// Node swallows what a threadsafe function throws, and the queue would stay disarmed.
onWake(() => {
  try {
    pump();
  } catch (error) {
    throwUncaught(error);
    schedule();
  }
});
