import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import type { Engine } from './engine.js';

/** In place of the id of the owner's job that a frame comes of. */
export enum Root {
  none = -1,
  hook = -2,
}

/** How many frames may still ask where they are. One that is given up never stops counting. */
let open = 0;

/** A task, an init or a cleanup, from its call until its promise settles. */
export class Frame {
  /** Timers and promises that it made keep its context after it has ended. */
  live = true;
  /** The frame that submitted this closure, until this one ends. */
  outer: Frame | undefined;

  constructor(
    readonly engine: Engine,
    readonly slot: number,
  ) {
    open++;
  }

  /** `runsOn` if its code has not ended. */
  close(runsOn = false): void {
    if (this.live && !runsOn) open--;
    this.live = false;
  }

  /** The id of the owner's job that waits for this, by way of any number of other tasks. */
  get root(): number {
    return Root.hook;
  }

  /** If it is an isolated task, its number among those that are running on this thread. */
  get isolatedTurn(): number | undefined {
    return undefined;
  }
}

// Node 20 and 22 slow every promise in the thread while a store is in use, so it stays unused until
// the first closure runs, or two isolated tasks overlap, and rests between spells of work.
const storage = new AsyncLocalStorage<Frame | null>();
let used = false;
let isOn = false;
/** The one frame that began before that. Code with no frame in the store belongs to it. */
let unmarked: Frame | undefined;

/** Turning the store on takes many microseconds, so it is turned off at most this often, in ms. */
const REST_EVERY = 10;
let nextRest = 0;

/** Called when a pool has run out of this thread's work. */
export function restStore(): void {
  if (!isOn || open > 0 || performance.now() < nextRest) return;
  isOn = false;
  nextRest = performance.now() + REST_EVERY;
  storage.disable();
}

/** The frame that the calling code comes of, which may have ended. */
export function lastFrame(): Frame | undefined {
  const stored = used ? storage.getStore() : undefined;
  return stored === undefined ? unmarked : (stored ?? undefined);
}

/** The frame that the calling code belongs to, also after an `await`. */
export function currentFrame(): Frame | undefined {
  const frame = lastFrame();
  return frame?.live ? frame : undefined;
}

export function inFrame<F extends Frame, R>(frame: F, run: (frame: F) => R): R {
  used = isOn = true;
  return storage.run(frame, run, frame);
}

/** Like inFrame, for a thread that runs nothing but tasks. */
export function inOnlyFrame<F extends Frame>(frame: F, run: (frame: F) => void): void {
  if (used || unmarked?.live) {
    inFrame(frame, run);
  } else {
    unmarked = frame;
    run(frame);
  }
}

export function outsideFrames<R>(run: () => R): R {
  if (!used || open === 0) return run();
  isOn = true;
  return storage.run(null, run);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  const canHaveThen = (typeof value === 'object' && value !== null) || typeof value === 'function';
  return canHaveThen && typeof (value as PromiseLike<unknown>).then === 'function';
}
