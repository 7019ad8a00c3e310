// What a Piscina and the code in its isolates (worker.ts) agree on.

/** Each isolate is given this before its first task. */
export interface Setup {
  /** The function to load (`IsolatedWork.task`), if the pool has a `filename`. */
  readonly handler: number | undefined;
  readonly workerData: unknown;
  readonly argv: readonly string[];
  /** Its one cell is set once the pool is stopping. */
  readonly stopping: Int32Array;
}

/**
 * What a task returns, or throws: what its handler did, and its times in whole microseconds. Those
 * are shorter to send than fractions, and need no allocation.
 */
export type Report = [outcome: unknown, waitTime: number, runTime: number];

/**
 * The states of an abortable task's shared cell. The side that takes it out of `pending` decides how
 * the task ends. An isolate that loses never ends the task, and so has taken no other when the owner
 * terminates it.
 */
export const AbortState = { pending: 0, ended: 1, aborted: 2 } as const;

export function trySetState(cell: Int32Array, state: number): boolean {
  return Atomics.compareExchange(cell, 0, AbortState.pending, state) === AbortState.pending;
}

/** The key of the message in which an isolate says why it could not load the worker file. */
export const LOAD_FAILURE = 'bobbin.piscina.loadFailure';

/** Set on an isolate's `node:worker_threads`, where every copy of this package finds it. */
export const IS_WORKER = Symbol.for('bobbin.piscina.isWorker');
