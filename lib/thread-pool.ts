import { EventEmitter } from 'node:events';
import { forEach, map } from './compose/map.js';
import { reduce } from './compose/reduce.js';
import { sort } from './compose/sort.js';
import { streamGenerator, streamItems } from './compose/streams.js';
import { type GroupOptions, TaskGroup } from './compose/task-group.js';
import type {
  AlgorithmOptions,
  Items,
  ItemWork,
  MapOptions,
  PairWork,
  StreamOptions,
} from './compose/types.js';
import { closedError, deadlock, invalid } from './errors.js';
import type { Future } from './futures/future.js';
import type { MultiFuture } from './futures/multi-future.js';
import { type Deadline, deadlineAfter, deadlineAt, within } from './futures/timed.js';
import { Conductor } from './graph/conductor.js';
import { Graph } from './graph/graph.js';
import type { GraphRun } from './graph/run.js';
import { native } from './native/binding.js';
import { readMail } from './native/mailbox.js';
import { Goal, NONE } from './native/protocol.js';
import { Borrowed } from './peers/borrowed.js';
import type { PoolToken } from './peers/messages.js';
import { checkToken, engineFor, introduce, tokenOf } from './peers/sharing.js';
import { blockOnPool } from './pool/blocking.js';
import { checkOptions } from './pool/checks.js';
import { Engine } from './pool/engine.js';
import { faces } from './pool/faces.js';
import {
  type CloseOptions,
  Form,
  type RangeOptions,
  readDrain,
  readSnapshot,
  type SingleTaskOptions,
  type TaskOptions,
  type WaitOptions,
  type Work,
} from './pool/options.js';
import type { Completion, PoolStats, TaskInfo } from './pool/reports.js';
import { type ElasticSize, type PoolOptions, readSettings, readSize } from './pool/settings.js';
import { readCall } from './pool/submit.js';
import { checkSignal } from './pool/terms.js';
import { Threads } from './pool/threads.js';
import { broadcast, submitAll } from './service/batches.js';
import { capacity } from './service/capacity.js';
import { completions } from './service/completions.js';
import { submit, submitAs } from './service/submit.js';
import { runCallbacks, waitForSnapshot } from './service/waits.js';
import type { Channel } from './sync/channel.js';
import { type Bound, binding } from './work.js';

type ResultOf<W> = W extends Work<[], infer R> ? Awaited<R> : never;

const OWN_TASK = 'a task cannot wait for its own pool, which would be waiting for the task';

/** How to get the engine of a pool that another thread owns. */
class Loan {
  constructor(readonly engineFor: (pool: ThreadPool) => Engine) {}
}

function borrow(engineFor: Loan['engineFor']): ThreadPool {
  return new ThreadPool(new Loan(engineFor) as PoolOptions);
}

/**
 * Native threads and a priority queue. Kernels and isolated tasks run on the threads, in parallel.
 * Closures run on the thread that submitted them, in `threadCount` slots of their own.
 *
 * In every detach and submit method, a wrong argument throws `ERR_BOBBIN_INVALID_ARGUMENT`. A
 * closed pool rejects a submit, and throws from a detach, with `ERR_BOBBIN_CLOSED`, and a full one
 * with `ERR_BOBBIN_QUEUE_FULL`. A detached
 * task's failure is the `'error'` event. Ranges are `[first, end)`.
 */
export class ThreadPool extends EventEmitter<{ error: [error: unknown] }> {
  readonly #engine: Engine;
  #handle: object | undefined;

  /** @throws `ERR_BOBBIN_INVALID_ARGUMENT`, or `ERR_BOBBIN_LIMIT` if the OS refuses a thread */
  constructor(threadsOrOptions?: number | PoolOptions, ...none: []) {
    super();
    const [second] = none as unknown[];
    if (second !== undefined)
      throw invalid('a second argument', 'absent, with all options in the first', second);
    if (threadsOrOptions instanceof Loan) {
      this.#engine = threadsOrOptions.engineFor(this);
      return;
    }
    const { settings, paused = false } = readSettings(threadsOrOptions);
    this.#engine = new Engine(this, undefined, (engine) => {
      native.setPaused(engine.id, paused);
      return new Threads(engine, settings);
    });
  }

  static {
    faces.make = (engine) => borrow(() => engine);
    faces.engineOf = (pool) => (#engine in Object(pool) ? (pool as ThreadPool).#engine : undefined);
  }

  /**
   * The pool that a token from {@link share} stands for. In a thread other than its owner, `close`
   * ends only that thread's use of it, and `reset` is refused.
   * @throws `ERR_BOBBIN_CLOSED` if the pool has gone
   */
  static from(token: PoolToken): ThreadPool {
    const checked = checkToken(token);
    const known = engineFor(checked);
    const isCurrent = known && (!known.closing || known.threads instanceof Threads);
    if (isCurrent && known.owner) return known.owner as ThreadPool;
    const pool = borrow(
      (face) => new Engine(face, checked.bobbin, (engine) => introduce(engine, checked)),
    );
    tokenOf(pool.#engine);
    return pool;
  }

  /**
   * A token for {@link from}, to send to a `Worker` by `workerData` or `postMessage`.
   * @throws `ERR_BOBBIN_CLOSED`
   */
  share(): PoolToken {
    if (this.#engine.closing) throw closedError();
    return tokenOf(this.#engine);
  }

  /**
   * Lends this thread, which got the pool by {@link from}, as one more of the pool's threads. It
   * runs kernels and isolated tasks between its own events. Resolves when the pool is reset, resized or
   * closed, there or here, and rejects if an isolated `init` fails.
   */
  async serve(): Promise<void> {
    const { threads, server, closing } = this.#engine;
    if (!(threads instanceof Borrowed) || server?.hasThread) {
      throw invalid(
        'the thread that serves',
        'a Worker of your own that has called ThreadPool.from',
        this,
        "the pool's owner, or one of its isolates",
      );
    }
    if (closing) throw closedError();
    await threads.serve().finally(() => this); // so that the pool is not collected meanwhile
  }

  /** Queues one task, with no future. */
  detachTask(work: Work<[], unknown>, options?: SingleTaskOptions): void {
    submit(this.#engine, Form.task, true, 0, 1, work, options);
  }

  /** Queues one task. */
  submitTask<R>(work: Work<[], R>, options?: SingleTaskOptions): Future<Awaited<R>> {
    return submit(this.#engine, Form.task, false, 0, 1, work, options) as Future<Awaited<R>>;
  }

  /** Like {@link submitLoop}, with no future. */
  detachLoop(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: RangeOptions,
  ): void {
    submit(this.#engine, Form.loop, true, first, end, work, options);
  }

  /**
   * Runs `work` for each index. Unless told how to split the range, it balances it at run time, as
   * one task that stops early on a failure.
   */
  submitLoop(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: RangeOptions,
  ): MultiFuture<void> {
    return submit(this.#engine, Form.loop, false, first, end, work, options) as MultiFuture<void>;
  }

  /** Like {@link submitBlocks}, with no future. */
  detachBlocks(
    first: number,
    end: number,
    work: Work<[begin: number, end: number], unknown>,
    options?: RangeOptions,
  ): void {
    submit(this.#engine, Form.blocks, true, first, end, work, options);
  }

  /** Runs `work` for each block of the range, by default `threadCount` of them. Each is a task. */
  submitBlocks<R>(
    first: number,
    end: number,
    work: Work<[begin: number, end: number], R>,
    options?: RangeOptions,
  ): MultiFuture<Awaited<R>> {
    return submit(this.#engine, Form.blocks, false, first, end, work, options) as MultiFuture<
      Awaited<R>
    >;
  }

  /** Like {@link submitSequence}, with no future. */
  detachSequence(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: TaskOptions,
  ): void {
    submit(this.#engine, Form.sequence, true, first, end, work, options);
  }

  /** Runs `work` as a task for each index. A long range costs no more to queue than a short one. */
  submitSequence<R>(
    first: number,
    end: number,
    work: Work<[i: number], R>,
    options?: TaskOptions,
  ): MultiFuture<Awaited<R>> {
    return submit(this.#engine, Form.sequence, false, first, end, work, options) as MultiFuture<
      Awaited<R>
    >;
  }

  /** Like {@link submitTask}, but gives undefined if the queue is full. */
  trySubmit<R>(work: Work<[], R>, options?: SingleTaskOptions): Future<Awaited<R>> | undefined {
    const call = readCall(this.#engine, Form.task, false, 0, 1, work, options);
    return submitAs(call, { tries: true }) as Future<Awaited<R>> | undefined;
  }

  /** Queues a task for each work. A bounded queue takes them all, as one, or none. */
  submitAll<W extends Work<[], unknown>>(
    works: Iterable<W>,
    options?: TaskOptions,
  ): MultiFuture<ResultOf<W>> {
    return submitAll(this.#engine, works, options) as MultiFuture<ResultOf<W>>;
  }

  /** Runs `work` once on each thread. It fails with `ERR_BOBBIN_THREAD_LOST` on one that goes first. */
  broadcast<R>(
    work: Work<[], R>,
    options?: Omit<TaskOptions, 'key' | 'thread'>,
  ): MultiFuture<Awaited<R>> {
    return broadcast(this.#engine, work, options) as MultiFuture<Awaited<R>>;
  }

  /** Runs the works side by side, and gives their results in order. */
  invoke<Works extends Work<[], unknown>[]>(
    ...works: Works
  ): Future<{ [I in keyof Works]: ResultOf<Works[I]> }> {
    return submitAll(this.#engine, works, undefined) as never;
  }

  /** Makes a group, whose tasks are limited, paused, cancelled and waited for together. */
  group(options?: GroupOptions): TaskGroup {
    return new TaskGroup(this.#engine, this, options);
  }

  /** Runs each node of the graph once all that it depends on have been fulfilled. */
  run(graph: Graph, options: Pick<TaskOptions, 'signal'> = {}): GraphRun {
    if (!(graph instanceof Graph)) throw invalid('graph', 'a Graph', graph);
    return Conductor.run(
      this.#engine,
      graph,
      checkSignal(checkOptions(options, ['signal']).signal),
    );
  }

  /**
   * Runs `work` for each item, reading them as it goes. After a failure it submits no more, and once
   * none is running it rejects with the error of the earliest item that failed.
   */
  forEach<T>(
    items: Items<T>,
    work: ItemWork<T, unknown>,
    options?: AlgorithmOptions,
  ): Future<void> {
    return forEach(this.#engine, items, work, options) as Future<void>;
  }

  /** Like {@link forEach}, and gives the results in order. */
  map<T, R, Out extends { [index: number]: Awaited<R>; length: number }>(
    items: Items<T>,
    work: ItemWork<T, R>,
    options: MapOptions<Out>,
  ): Future<Out>;
  map<T, R>(
    items: Items<T>,
    work: ItemWork<T, R>,
    options?: AlgorithmOptions,
  ): Future<Awaited<R>[]>;
  map(items: unknown, work: unknown, options?: unknown): Future<unknown> {
    return map(this.#engine, items, work, options);
  }

  /**
   * Combines the items into one. `work` must be associative, but need not be commutative. A `seed`
   * comes once, before the first item; with none, there must be an item.
   */
  reduce<T>(items: Items<T>, work: PairWork<T>, seed?: T, options?: AlgorithmOptions): Future<T> {
    return reduce(this.#engine, items, work, seed, options) as Future<T>;
  }

  /** Sorts a typed array in place, as its own `sort()` does, and resolves to it. */
  sort<Array extends NodeJS.TypedArray>(array: Array, options?: TaskOptions): Future<Array> {
    return sort(this.#engine, array, options) as Future<Array>;
  }

  /**
   * Runs a generator as a task, a few values ahead of the reader. A kernel pushes to the channel that is
   * its last parameter. Leaving the loop stops the task, which otherwise waits for its reader.
   */
  stream<T>(
    work: Work<[], Items<T> | Promise<Items<T>>>,
    options?: TaskOptions,
  ): AsyncIterableIterator<T>;
  stream(
    kernel: Bound<'kernel', [Channel<Uint8Array>], unknown>,
    options?: TaskOptions,
  ): AsyncIterableIterator<Buffer>;
  /** Maps the items, a bounded number ahead of the reader. Leaving the loop stops the work. */
  stream<T, R>(
    items: Items<T>,
    work: ItemWork<T, R>,
    options?: StreamOptions,
  ): AsyncIterableIterator<Awaited<R>>;
  stream(first: unknown, second?: unknown, options?: unknown): AsyncIterableIterator<unknown> {
    return typeof first === 'function' || binding in Object(first)
      ? streamGenerator(this.#engine, first, second)
      : streamItems(this.#engine, first, second, options);
  }

  /**
   * Resolves when the queue has room. Waiters are woken in order, one for each place, and should
   * submit at once. It rejects with `ERR_BOBBIN_CLOSED` when the pool closes, and with the reason of a `signal`.
   */
  capacity(options?: Pick<TaskOptions, 'signal'>): Promise<void> {
    return capacity(this.#engine, options);
  }

  /** Resolves when every thread has started and run `init`, and rejects if an `init` fails. */
  get ready(): Promise<void> {
    return this.#engine.threads.ready;
  }

  /** How many threads there are, lent ones too; 0 once the pool has closed. */
  get threadCount(): number {
    return this.#engine.width;
  }

  /** The numbers in the OS of the pool's own threads, by index. */
  get threadIds(): number[] {
    return this.#engine.id === NONE ? [] : native.threadIds(this.#engine.id);
  }

  /** Tasks that have not started. A block is one task, and so is a whole balanced loop. */
  get tasksQueued(): number {
    return this.#counts().queued;
  }

  /** Tasks that have started and not ended, with closures that are awaiting something. */
  get tasksRunning(): number {
    return this.#counts().running;
  }

  /** Queued and running tasks, counted at one moment. */
  get tasksTotal(): number {
    const { queued, running } = this.#counts();
    return queued + running;
  }

  get paused(): boolean {
    return this.#engine.isPaused();
  }

  /**
   * A Node-API external that holds this pool's `bobbin_pool *`, for another addon to submit work to
   * through `<bobbin/pool.h>`. The pointer is valid while the external is alive.
   * @throws `ERR_BOBBIN_CLOSED`
   */
  get handle(): object {
    if (!this.#handle && this.#engine.id === NONE) throw closedError();
    this.#engine.threads.link?.noteOffspring?.();
    this.#handle ??= native.exportHandle(this.#engine.id);
    return this.#handle;
  }

  /** Lets running tasks finish, with the work that they submit and await, and starts no other. */
  pause(): void {
    this.#engine.setPaused(true);
  }

  unpause(): void {
    this.#engine.setPaused(false);
  }

  /** Drops the queued tasks and returns how many. Their futures reject with `ERR_BOBBIN_CANCELLED`. */
  purge(): number {
    return this.#engine.purge();
  }

  /** Purges, tells every running task to stop, and returns how many tasks that makes in all. */
  cancelAll(): number {
    return this.#engine.cancelAll();
  }

  /**
   * Resolves when no task is left or, while paused, none is running. From one of the pool's own
   * tasks this and every other wait for the pool fails with `ERR_BOBBIN_DEADLOCK`.
   */
  wait(options?: WaitOptions): Promise<void> {
    const engine = this.#engine;
    const snapshot = readSnapshot(options);
    if (engine.callerIsInside) return Promise.reject(deadlock(OWN_TASK));
    if (engine.id === NONE) return Promise.resolve();
    return snapshot ? waitForSnapshot(engine) : engine.reach(Goal.idle);
  }

  /** Like {@link wait}, but resolves to false if `ms` pass first. */
  waitFor(ms: number): Promise<boolean> {
    return this.#within(deadlineAfter(ms));
  }

  /** Like {@link wait}, but resolves to false if the moment comes first. */
  waitUntil(date: Date | number): Promise<boolean> {
    return this.#within(deadlineAt(date));
  }

  /**
   * Blocks this thread until {@link wait} would resolve, and returns false if `ms` pass first. With
   * no limit, this thread helps to run the queue.
   * @throws `ERR_BOBBIN_DEADLOCK` if it has no limit and a task needs this thread's event loop
   */
  waitSync(ms?: number): boolean {
    const deadline = ms === undefined || ms === Infinity ? undefined : deadlineAfter(ms);
    this.#refuseOwnTask();
    return this.#engine.id === NONE || blockOnPool(this.#engine, deadline);
  }

  /**
   * Runs this thread's pending closures, and settles its finished futures, now: for a frame loop.
   * With `ms` it starts closures, new ones too, until that time has passed, and at least one.
   */
  runCallbacks(ms?: number): void {
    runCallbacks(this.#engine, ms === undefined ? undefined : deadlineAfter(ms));
  }

  /**
   * Gives this thread's futures as they settle from now on, cancelled ones too, until the pool has
   * closed. Their failures are then the reader's to handle.
   */
  completions(): AsyncIterableIterator<Completion> {
    return completions(this.#engine);
  }

  /** Counts and times. The pool begins to time its tasks at the first call, unless it has `timing`. */
  stats(): PoolStats {
    const { id, lastStats } = this.#engine;
    if (lastStats) return structuredClone(lastStats);
    native.startTiming(id);
    return native.stats(id);
  }

  /** The running tasks and then the waiting ones, of every thread that uses the pool. */
  tasks(): TaskInfo[] {
    return this.#engine.id === NONE ? [] : native.tasks(this.#engine.id);
  }

  /**
   * Changes the number of threads at once. One that is removed finishes its task first, and `ready`
   * resolves when those that are added have run `init`.
   * @throws `ERR_BOBBIN_CLOSED`, or `ERR_BOBBIN_LIMIT` if the OS refuses a thread
   */
  resize(threads: number | ElasticSize): void {
    const staff = this.#ownThreads('resizes');
    const size = readSize(threads, staff.settings.cpus);
    if (this.#engine.closing) throw closedError();
    staff.resize(size);
  }

  /**
   * Waits for running tasks and replaces the threads. The queue and the paused state stay, and so
   * does any option that is not given.
   */
  reset(threadsOrOptions?: number | PoolOptions): Promise<void> {
    const engine = this.#engine;
    const { threads } = engine;
    const { settings, paused } = readSettings(
      threadsOrOptions,
      threads instanceof Threads ? threads.settings : undefined,
    );
    if (engine.callerIsInside) return Promise.reject(deadlock(OWN_TASK));
    const staff = this.#ownThreads('resets');
    if (engine.closing) return Promise.reject(closedError());
    if (paused !== undefined) engine.setPaused(paused);
    return staff.reset(settings);
  }

  /**
   * Refuses new work from outside, finishes or cancels the queue, and joins the threads. A paused
   * pool's queue is cancelled. It is safe to call twice, and rejects if a `cleanup` fails.
   */
  close(options?: CloseOptions): Promise<void> {
    const drain = readDrain(options);
    if (this.#engine.callerIsInside) return Promise.reject(deadlock(OWN_TASK));
    return this.#engine.close(drain);
  }

  /** The same as {@link close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  get closing(): boolean {
    return this.#engine.closing;
  }

  /** @internal How many tasks it can run at once, when it has grown as far as it may. */
  get places(): number {
    return this.#engine.fullWidth * this.#engine.threads.policy.concurrency;
  }

  /** @internal Returns what unsubscribes. */
  whenClosing(closing: () => void): () => void {
    return this.#engine.follow({ closing });
  }

  #ownThreads(does: string): Threads {
    const { threads } = this.#engine;
    if (threads instanceof Threads) return threads;
    throw invalid(`the thread that ${does} a pool`, 'its owner', this, 'another');
  }

  #counts(): { queued: number; running: number } {
    return this.#engine.id === NONE ? { queued: 0, running: 0 } : native.counts(this.#engine.id);
  }

  #refuseOwnTask(): void {
    if (this.#engine.callerIsInside) throw deadlock(OWN_TASK);
  }

  async #within(deadline: Deadline): Promise<boolean> {
    const engine = this.#engine;
    this.#refuseOwnTask();
    return (
      engine.id === NONE || within(deadline, (idle) => engine.watch(Goal.idle, idle), readMail)
    );
  }
}
