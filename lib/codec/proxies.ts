// Callbacks and AbortSignals stay on the thread that submits them, and the task gets proxies. This
// is what the codec knows of them. features/callbacks has the rest.

export type AnyFunction = (...args: unknown[]) => unknown;

export interface CallbackMark {
  /** What the submitter runs for each call. */
  readonly fn: AnyFunction;
  /** Set on a proxy: the pool's transport that it came by, and where its function is. */
  readonly origin?: { readonly transport: object; readonly thread: number; readonly id: number };
}

/** What `callback()` has returned on this thread, and the proxies that its tasks have received. */
export const callbackMarks = new WeakMap<object, CallbackMark>();

/** A signal has one id in all payloads, so one message aborts it for any number of tasks. */
export const signalIds = new WeakMap<AbortSignal, number>();

/** The callbacks and signals in one task's arguments, with their ids. */
export type Proxied = Map<AnyFunction | AbortSignal, number>;

/** Makes the proxies for one decoding of a task's arguments. */
export interface Proxies {
  callback(thread: number, id: number): AnyFunction;
  signal(id: number): AbortSignal;
  /**
   * Wraps the task's function, so that it ends only once its calls have arrived. `once` says that it
   * is called only once, and `isLoop` that a span may call it several times.
   */
  around(run: AnyFunction, once: boolean, isLoop: boolean): AnyFunction;
}
