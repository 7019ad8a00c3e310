import { drainCompletions } from '../events/completion-queue.js';
import { type Deadline, deadlineAfter, deadlineAt, within } from '../util/deadline.js';
import { invalid } from '../util/errors.js';
import { INSPECT, standIn } from '../util/inspecting.js';
import { Outcome } from './outcome.js';

/** A task's state. The last three are final. */
export type FutureState = 'queued' | 'running' | 'fulfilled' | 'rejected' | 'cancelled';

/** @internal What a blocking wait does with each pool that it waits for. */
export interface BlockedPool {
  readonly id: number;
  /** Runs the closure inits and cleanups that a microtask would have. */
  runPendingHooks(): void;
  /** This thread is about to sleep, so none of its tasks needs its slot. */
  beforeSleep(): void;
  afterBlocking(): void;
}

/** @internal The work behind a future. */
export interface Source {
  readonly pool?: BlockedPool;
  /** The futures that must settle before this one can. */
  readonly needs?: readonly Future<unknown>[] | undefined;
  /** Settles the future if the work has ended and its completion has not been read. */
  refresh(): void;
  /**
   * Resolves when the task has begun. If the task never begins, this rejects as the future does.
   * Reading this property counts as waiting for the task: a parent task gives up its slot, and in a
   * pool with no threads the calling thread helps.
   */
  started(): boolean;
  /** Notes a wait for the future, which may have settled. A `timed` wait has a deadline. */
  awaited(future: Future<unknown>, timed: boolean): void;
  /** Blocks until the future has settled, or throws. */
  block(future: Future<unknown>): void;
  /**
   * For a thread that is blocked: runs some of the work, and returns whether it did. It throws if
   * the wait could never end. A thread that is `racing` several futures runs only what no other
   * can.
   */
  help(racing: boolean): boolean;
  /** Cancels the work. False if it had ended or been cancelled. Called only while pending. */
  cancel(reason: unknown): boolean;
  /** Resolves to whether the work began, once it has or never will. */
  beginning(future: Future<unknown>): Promise<boolean>;
}

const STATES = ['queued', 'fulfilled', 'rejected', 'cancelled'] as const;
/** `#flags` holds the Outcome in its low two bits, and then these flags. */
const OUTCOME = 3;
const LISTENED = 4;
const SILENCED = 8;
const AWAITED = 16;
/** The higher bits count the tasks that depend on the future, and would inherit its failure. */
const DEPENDENT = 32;

// Few futures have listeners, and a field for them would cost every future.
const listeners = new WeakMap<Future<unknown>, Set<() => void>>();

const starts = new WeakMap<Future<unknown>, Promise<void>>();

let captured: unknown;
function capture(resolve: unknown): void {
  captured = resolve;
}

/** Set while a future gives itself a handler, which is not a wait by the user. */
let handling = false;
function ignore(): void {}

/**
 * The future that is being shown. Node 20 reads `constructor` between finding its inspect method and
 * calling it, which must not count as a wait.
 */
let inspected: object | undefined;
function endInspection(): void {
  inspected = undefined;
}

function inspectFuture(future: Future<unknown>): object {
  endInspection();
  const { className, ...fields } = future.summary();
  const key = future.outcome === Outcome.fulfilled ? 'value' : 'error';
  return standIn(future, className, future.pending ? fields : { ...fields, [key]: future.content });
}

/**
 * The result of a task. It is a native promise, so it works wherever one does, and a failure that
 * nobody handles is an unhandled rejection. Only a pool makes one.
 */
export class Future<T> extends Promise<T> {
  readonly #source: Source;
  #flags: number = Outcome.pending;
  /** The promise's resolve function, and after that the value or the error. */
  #content: unknown;

  /** @internal */
  constructor(source: Source) {
    if (typeof source !== 'object') throw invalid('a Future', 'made by a pool', source);
    super(capture);
    this.#source = source;
    this.#content = captured;
    captured = undefined;
  }

  static {
    // A task that awaits a child must yield its slot, or a full pool would deadlock. But `await`
    // calls no `then` on a native promise. What it does read, as `then` and the Promise combinators
    // do, is `constructor`. So this getter sees every wait, and by giving Promise keeps V8's fast
    // path.
    Object.defineProperty(Future.prototype, 'constructor', {
      get(this: object) {
        if (#source in this && !handling && this !== inspected) this.noteWait(false);
        return Promise;
      },
    });
  }

  /** Where the task is now. Reading it may settle the future. */
  get state(): FutureState {
    if (this.done) return STATES[this.outcome];
    return this.#source.started() ? 'running' : 'queued';
  }

  /** Whether it is fulfilled, rejected or cancelled. */
  get done(): boolean {
    if (this.pending) this.#source.refresh();
    return !this.pending;
  }

  /**
   * Resolves when the task has begun. If it never does, this rejects as the future does. Asking for
   * it is a wait for the task, so a parent yields its slot, and a pool with no threads gets help.
   */
  get started(): Promise<void> {
    const start = starts.get(this) ?? Future.#awaitStart(this);
    start.catch(ignore); // the future is what reports a failure
    starts.set(this, start);
    return start;
  }

  /**
   * Drops the task if it is queued, and asks it to stop if it is running. Once it has stopped, the
   * future rejects with `reason`, or else `ERR_BOBBIN_CANCELLED`; that is never an unhandled
   * rejection. On a part, it cancels the whole submission.
   * @returns false if the task had already ended, or been cancelled
   */
  cancel(reason?: unknown): boolean {
    return this.pending && this.#source.cancel(reason);
  }

  /**
   * Resolves to whether the task finished within `ms`. It is never false early, and never rejects.
   */
  waitFor(ms: number): Promise<boolean> {
    return Future.#within(this, deadlineAfter(ms));
  }

  /** Like {@link waitFor}, but waits until `date`. */
  waitUntil(date: Date | number): Promise<boolean> {
    return Future.#within(this, deadlineAt(date));
  }

  /**
   * Blocks this thread, and returns the value or throws the error. If the task has not started,
   * this thread runs it.
   * @throws `ERR_BOBBIN_DEADLOCK` if the task needs this thread's event loop, or the pool is
   * paused.
   */
  getSync(...none: []): T {
    const [ms] = none as unknown[];
    if (ms !== undefined)
      throw invalid('the argument of getSync', 'absent, as it has no time limit', ms);
    this.block();
    if (this.outcome === Outcome.fulfilled) return this.#content as T;
    this.silence();
    this.noteWait(false);
    throw this.#content;
  }

  // Private methods are static, since one that is not adds a field to every future.
  static async #awaitStart(future: Future<unknown>): Promise<void> {
    const source = future.#source;
    if (future.pending && !source.started()) source.awaited(future, false);
    if (await source.beginning(future)) return;
    await future.settled();
    if (future.outcome !== Outcome.fulfilled) throw future.#content;
  }

  static #within(future: Future<unknown>, deadline: Deadline): Promise<boolean> {
    if (future.done) return Promise.resolve(true);
    future.noteWait(true);
    return within(
      deadline,
      (happened) => future.listen(happened),
      () => future.#source.refresh(),
    );
  }

  /** @internal */
  get [INSPECT](): (() => object) | undefined {
    if (!(#source in this)) return undefined;
    inspected = this;
    queueMicrotask(endInspection); // in case the method is not called
    return () => inspectFuture(this);
  }

  /**
   * @internal What console.log shows. Unlike `state` it does not refresh the source, which for an
   * algorithm or a graph would run the user's iterators and listeners.
   */
  summary(): { className: string; state: FutureState } {
    drainCompletions();
    const state = this.pending && this.hasStarted() ? 'running' : STATES[this.outcome];
    return { className: 'Future', state };
  }

  /** @internal Only while it is pending. */
  protected hasStarted(): boolean {
    return this.#source.started();
  }

  /** @internal */
  get source(): Source {
    return this.#source;
  }

  /** @internal */
  get outcome(): Outcome {
    return this.#flags & OUTCOME;
  }

  /** @internal */
  get pending(): boolean {
    return this.outcome === Outcome.pending;
  }

  /** @internal The value or the error, once it has settled. */
  get content(): unknown {
    return this.#content;
  }

  /** @internal */
  get awaited(): boolean {
    return (this.#flags & AWAITED) !== 0;
  }

  /** @internal */
  noteWait(timed: boolean): void {
    if (!timed) this.#flags |= AWAITED;
    this.#source.awaited(this, timed);
  }

  /** @internal */
  block(): void {
    if (this.pending) this.#source.block(this);
  }

  /**
   * @internal Calls back as the future settles, without marking a failure as handled. Returns a
   * function that unsubscribes.
   */
  listen(settled: () => void): () => void {
    const set = listeners.get(this) ?? new Set();
    listeners.set(this, set.add(settled));
    this.#flags |= LISTENED;
    return () => set.delete(settled);
  }

  /** @internal Like `listen`, as a promise. */
  settled(): Promise<void> {
    return new Promise((resolve) => (this.pending ? this.listen(resolve) : resolve()));
  }

  /** @internal Keeps a failure, now or later, from being reported as unhandled. */
  silence(): void {
    if (this.#flags & SILENCED) return;
    this.#flags |= SILENCED;
    if (this.outcome > Outcome.fulfilled) Future.#handle(this);
  }

  /** @internal While a task depends on it, a failure is that task's to report. */
  countDependent(change: 1 | -1): void {
    if (this.pending) this.#flags += change * DEPENDENT;
    else if (change > 0) this.silence();
  }

  /** @internal Only while it is pending. */
  settle(outcome: Outcome, content: unknown): void {
    const resolve = this.#content as (value: unknown) => void;
    this.#content = content;
    const silent = outcome === Outcome.cancelled || this.#flags >= DEPENDENT;
    this.#flags |= silent ? outcome | SILENCED : outcome;
    if (outcome === Outcome.fulfilled) {
      resolve(content);
    } else {
      if (this.#flags & SILENCED) Future.#handle(this);
      // Not keeping the reject function saves every queued future its size.
      resolve(Promise.reject(content));
    }
    if (this.#flags & LISTENED) {
      const set = listeners.get(this);
      listeners.delete(this);
      for (const settled of set ?? []) settled();
    }
  }

  static #handle(future: Future<unknown>): void {
    handling = true;
    future.catch(ignore);
    handling = false;
  }
}

/** @internal */
export const isPending = (future: Future<unknown>): boolean => future.pending;
