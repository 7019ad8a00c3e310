// Which task the calling code belongs to, also after an `await`.
//
// Node 20 and 22 slow every promise of a thread while an AsyncLocalStorage is enabled. So the
// storage stays unused until a closure runs or two isolated tasks overlap, and is disabled again
// when the work runs out.

import { AsyncLocalStorage } from 'node:async_hooks';
import { now } from './clock.js';
import { HookStorage } from './hook-storage.js';
import { isRenderer } from './renderer.js';

/** How many contexts may still be looked up. An abandoned closure's is counted for ever. */
let open = 0;

export class TaskContext {
  /**
   * False once the task has ended. Timers and promises that it made keep its context after that.
   */
  live = true;
  /** Set only on a context that `runOnBehalfOf` has made. */
  declare principal: TaskContext | undefined;

  constructor() {
    open++;
  }

  /** `stillRunning` says that the task has been abandoned, and its code goes on. */
  close(stillRunning = false): void {
    if (this.live && !stillRunning) open--;
    this.live = false;
  }
}

/** Made when it is first needed. It holds null for code that belongs to no task. */
let storage: Pick<HookStorage<TaskContext | null>, 'getStore' | 'run' | 'disable'> | undefined;
let enabled = false;
/** The last context that began without the storage. Code that has nothing stored belongs to it. */
let implicit: TaskContext | undefined;

/** Enabling the storage takes many microseconds, so it is disabled at most this often, in ms. */
const DISABLE_EVERY = 10;
let nextDisable = 0;

/** Called when this thread has no more jobs in a pool. */
export function disableStorageIfIdle(): void {
  if (!enabled || open > 0 || now() < nextDisable) return;
  enabled = false;
  nextDisable = now() + DISABLE_EVERY;
  storage?.disable();
}

/** The context that the calling code descends from, whose task may have ended. */
export function lastContext(): TaskContext | undefined {
  const stored = storage?.getStore();
  return stored === undefined ? implicit : (stored ?? undefined);
}

export function runInContext<C extends TaskContext, R>(context: C, run: (context: C) => R): R {
  storage ??= isRenderer ? new HookStorage() : new AsyncLocalStorage<TaskContext | null>();
  enabled = true;
  return storage.run(context, run, context);
}

/** Like `runInContext`, for a thread that runs nothing but tasks and so may need no storage. */
export function runInOnlyContext<C extends TaskContext>(
  context: C,
  run: (context: C) => void,
): void {
  if (storage || implicit?.live) {
    runInContext(context, run);
  } else {
    implicit = context;
    run(context);
  }
}

/** Runs code that belongs to no task, such as a listener, wherever it is called from. */
export function outsideTasks<R>(run: () => R): R {
  if (!storage || open === 0) return run();
  enabled = true;
  return storage.run(null, run);
}

/** Runs code that belongs to no task, but that submits and awaits work for `principal`. */
export function runOnBehalfOf<R>(principal: TaskContext, run: () => R): R {
  const context = new TaskContext();
  context.close();
  context.principal = principal;
  return runInContext(context, run);
}

/** The live context that the calling code belongs to, or runs on behalf of. */
export function effectiveContext(): TaskContext | undefined {
  const last = lastContext();
  const context = last?.principal ?? last;
  return context?.live ? context : undefined;
}
