import { currentFrame } from './frame.js';
import type { ThreadPool } from './thread-pool.js';

export interface ThisThread {
  /**
   * The number of the running task's slot: below `threadCount`, or equal to it when a caller that
   * waits is running the task. Undefined outside a task.
   */
  readonly index: number | undefined;
  /** The running task's pool. Undefined outside a task. */
  readonly pool: ThreadPool | undefined;
}

/** Tells a task, an init or a cleanup where it is running, until its promise settles. */
export const thisThread: ThisThread = Object.freeze({
  get index() {
    return currentFrame()?.slot;
  },
  get pool() {
    return currentFrame()?.engine.owner as ThreadPool | undefined;
  },
});
