import { AsyncLocalStorage } from 'node:async_hooks';
import type { Engine } from './engine.js';

/** A closure, an init or a cleanup, from its call until its promise settles. */
export class Frame {
  /** Timers and promises that it made keep its context after it has ended. */
  live = true;

  constructor(
    readonly engine: Engine,
    readonly slot: number,
  ) {}
}

// Node 20 and 22 slow every promise in the process once a store is in use, so it stays unused until
// the first closure runs.
const storage = new AsyncLocalStorage<Frame | undefined>();
let used = false;

/** The frame that the calling code belongs to, also after an `await`. */
export function currentFrame(): Frame | undefined {
  const frame = used ? storage.getStore() : undefined;
  return frame?.live ? frame : undefined;
}

export function inFrame<F extends Frame, R>(frame: F, run: (frame: F) => R): R {
  used = true;
  return storage.run(frame, run, frame);
}

export function outsideFrames(run: () => void): void {
  if (used) storage.run(undefined, run);
  else run();
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  const canHaveThen = (typeof value === 'object' && value !== null) || typeof value === 'function';
  return canHaveThen && typeof (value as PromiseLike<unknown>).then === 'function';
}
