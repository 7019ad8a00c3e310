import type { ThreadPool } from '../thread-pool.js';
import { currentFrame, lastFrame } from './frame.js';
import { TaskFrame } from './runner.js';
import type { Staff } from './staff.js';

/** The functions that a pool was given as `expose`. A program may add their types to this. */
export interface Owner {
  readonly [name: string]: (...args: unknown[]) => Promise<unknown>;
}

export interface ThisThread {
  /**
   * The number of the running task's slot: below `threadCount`, or equal to it when a caller that
   * waits is running the task. Undefined outside a task.
   */
  readonly index: number | undefined;
  /** The running task's pool. Undefined outside a task. */
  readonly pool: ThreadPool | undefined;
  /**
   * Calls the pool's `expose` functions, on the thread that made the pool, from its event loop.
   * Undefined outside a task.
   */
  readonly owner: Owner | undefined;
  /**
   * Aborts when the running task is cancelled or passes its `timeout`, as soon as the event loop
   * turns. Undefined outside a task.
   */
  readonly signal: AbortSignal | undefined;
  /** The same for synchronous code, which should ask now and then. False outside a task. */
  readonly cancelled: boolean;
  /** What the pool's `context` returned when the running task was submitted. */
  readonly context: unknown;
}

function ownerOf(threads: Staff): Owner {
  return new Proxy(Object.freeze(Object.create(null)), {
    get(_, name) {
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined;
      return (...args: unknown[]) => threads.callOwner(name, args);
    },
  });
}

function currentTask(): TaskFrame | undefined {
  const frame = currentFrame();
  return frame instanceof TaskFrame ? frame : undefined;
}

/** A closure that has been given up is no task any more, but must still be able to learn that. */
function givenUpTask(): TaskFrame | undefined {
  const frame = lastFrame();
  return frame instanceof TaskFrame && frame.givenUp ? frame : undefined;
}

/** Tells a task, an init or a cleanup where it is running, until its promise settles. */
export const thisThread: ThisThread = Object.freeze({
  get index() {
    return currentFrame()?.slot;
  },
  get pool() {
    return currentFrame()?.engine.owner as ThreadPool | undefined;
  },
  get owner() {
    const frame = currentFrame();
    return frame && ownerOf(frame.engine.threads);
  },
  get signal() {
    return (currentTask() ?? givenUpTask())?.signal;
  },
  get cancelled() {
    return (currentTask()?.told ?? 0) !== 0 || givenUpTask() !== undefined;
  },
  get context() {
    return currentTask()?.context;
  },
});
