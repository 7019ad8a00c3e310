import { EventEmitter } from 'node:events';
import { AttachedBackend } from '../backends/attached.js';
import { OwnedBackend } from '../backends/owned.js';
import {
  type ElasticSize,
  type PoolOptions,
  readSettings,
  readSize,
} from '../backends/settings.js';
import { attachTo, checkToken, handleFor, tokenOf } from '../backends/sharing.js';
import { native } from '../binding/addon.js';
import { Goal, NONE } from '../binding/protocol.js';
import type { PoolStats, TaskInfo } from '../binding/reports.js';
import { drainCompletions } from '../events/completion-queue.js';
import type * as Actors from '../features/actors/index.js';
import type { Actor, ActorOptions } from '../features/actors/types.js';
import { forEach, map } from '../features/algorithms/map.js';
import { reduce } from '../features/algorithms/reduce.js';
import { sort } from '../features/algorithms/sort.js';
import type {
  AlgorithmOptions,
  Items,
  ItemWork,
  MapOptions,
  PairWork,
  StreamOptions,
} from '../features/algorithms/types.js';
import { broadcast, detachAll, submitAll } from '../features/batches/batches.js';
import { capacity } from '../features/bounds/capacity.js';
import { CallerRunsExecutor } from '../features/caller-runs/executor.js';
import { GraphExecutor } from '../features/graphs/executor.js';
import { Graph } from '../features/graphs/graph.js';
import type { GraphRun } from '../features/graphs/run.js';
import { type Completion, completions } from '../features/observing/completions.js';
import { StallMonitor } from '../features/stalls/monitor.js';
import { streamGenerator, streamItems } from '../features/streams/streams.js';
import type { Channel } from '../features/sync/channel.js';
import { withOptions } from '../features/task-options/call.js';
import type {
  RangeOptions,
  SingleTaskOptions,
  TaskOptions,
} from '../features/task-options/options.js';
import { submitExtended } from '../features/task-options/submission.js';
import { closeWithin } from '../features/waits/close.js';
import {
  type CloseOptions,
  readClose,
  readSnapshot,
  type WaitOptions,
} from '../features/waits/options.js';
import { blockOnPool } from '../features/waits/wait-sync.js';
import { runCallbacks, waitForSnapshot } from '../features/waits/waits.js';
import type { Future } from '../futures/future.js';
import type { MultiFuture } from '../futures/multi-future.js';
import { readCall } from '../runtime/call.js';
import { PoolHandle } from '../runtime/pool-handle.js';
import type { PoolToken } from '../runtime/token.js';
import { Form } from '../tasks/form.js';
import type { IsolatedClass } from '../tasks/isolated.js';
import type { Work } from '../tasks/work.js';
import { type Bound, binding } from '../util/bound.js';
import { checkOptions, checkSignal } from '../util/checks.js';
import { type Deadline, deadlineAfter, deadlineAt, within } from '../util/deadline.js';
import { closedError, deadlock, invalid } from '../util/errors.js';
import { INSPECT, standIn } from '../util/inspecting.js';
import { loadFeature } from '../util/layout.js';
import { submit } from './submit.js';
import { type GroupOptions, makeGroup, TaskGroup } from './task-group.js';

type ResultOf<W> = W extends Work<[], infer R> ? Awaited<R> : never;

/** An isolate has started and run `init`, or has ended. Its module state ends with it. */
export interface IsolateEvent {
  /** Its slot, as in `thisThread.index`. */
  readonly index: number;
  /**
   * Why it ended, or at a start why the isolate that it replaces did. Undefined if the pool stopped
   * it, or it replaces none.
   */
  readonly cause: unknown;
}

const OWN_TASK = 'a task cannot wait for its own pool, which would be waiting for the task';

// A group's parent may be a pool, and a pool makes groups. Declaring it here avoids an import
// cycle.
declare module './task-group.js' {
  interface TaskGroup {
    /** The pool or group that made this group. The reference keeps that from being collected. */
    readonly parent: ThreadPool | TaskGroup;
  }
}

/** What the constructor is given in place of options, for a pool that another thread owns. */
class Attached {
  constructor(
    readonly handle: PoolHandle,
    /** Whether this thread's use of the pool ends when the ThreadPool is collected. */
    readonly collectable: boolean,
  ) {}
}

/** @internal A ThreadPool's handle, or undefined for any other value. */
export let handleOf: (pool: unknown) => PoolHandle | undefined;

/** @internal An isolate has no ThreadPool until a task asks for it, and then keeps it. */
export function threadPoolOf(handle: PoolHandle): ThreadPool | undefined {
  if (handle.owner || !handle.isolate?.hasThread) return handle.owner as ThreadPool | undefined;
  return new ThreadPool(new Attached(handle, false) as PoolOptions);
}

function startPool(threadsOrOptions: unknown): PoolHandle {
  const { settings, paused = false } = readSettings(threadsOrOptions);
  const handle = new PoolHandle(undefined, (pool) => {
    native.setPaused(pool.id, paused);
    return new OwnedBackend(pool, settings);
  });
  handle.stalls = new StallMonitor(handle, handle.backend as OwnedBackend);
  if (settings.init) handle.stalls.watch();
  return handle;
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
export class ThreadPool extends EventEmitter<{
  /** A detached task has failed. */
  error: [error: unknown];
  /** A task has posted this to `parentPort`. This and the next two are for the pool's owner alone. */
  message: [value: unknown];
  isolateStart: [event: IsolateEvent];
  isolateEnd: [event: IsolateEvent];
}> {
  readonly #pool: PoolHandle;
  #handle: object | undefined;

  /** @throws `ERR_BOBBIN_INVALID_ARGUMENT`, or `ERR_BOBBIN_LIMIT` if the OS refuses a thread */
  constructor(threadsOrOptions?: number | PoolOptions, ...none: []) {
    super();
    const [second] = none as unknown[];
    if (second !== undefined)
      throw invalid('a second argument', 'absent, with all options in the first', second);
    const attached = threadsOrOptions instanceof Attached ? threadsOrOptions : undefined;
    const pool = attached?.handle ?? startPool(threadsOrOptions);
    pool.setOwner(this, attached?.collectable ?? true);
    pool.callerRuns = new CallerRunsExecutor(pool);
    this.#pool = pool;
  }

  static {
    handleOf = (pool) => (#pool in Object(pool) ? (pool as ThreadPool).#pool : undefined);
  }

  /**
   * The pool that a token from {@link share} stands for. In a thread other than its owner, `close`
   * ends only that thread's use of it, and `reset` is refused.
   * @throws `ERR_BOBBIN_CLOSED` if the pool has gone
   */
  static from(token: PoolToken): ThreadPool {
    const checked = checkToken(token);
    const known = handleFor(checked);
    const isCurrent = known && (!known.closing || known.backend instanceof OwnedBackend);
    const existing = isCurrent && threadPoolOf(known);
    if (existing) return existing;
    const handle = new PoolHandle(checked.bobbin, (pool) => attachTo(pool, checked));
    tokenOf(handle);
    return new ThreadPool(new Attached(handle, true) as PoolOptions);
  }

  /**
   * A token for {@link from}, to send to a `Worker` by `workerData` or `postMessage`.
   * @throws `ERR_BOBBIN_CLOSED`
   */
  share(): PoolToken {
    if (this.#pool.closing) throw closedError();
    return tokenOf(this.#pool);
  }

  /**
   * Makes this thread, which got the pool by {@link from}, one more of the pool's threads. It
   * runs kernels and isolated tasks between its own events. Resolves when the pool is reset,
   * resized or closed, there or here, and rejects if an isolated `init` fails.
   */
  async serve(): Promise<void> {
    const { backend, isolate, closing } = this.#pool;
    if (!(backend instanceof AttachedBackend) || isolate?.hasThread) {
      throw invalid(
        'the thread that serves',
        'a Worker of your own that has called ThreadPool.from',
        this,
        "the pool's owner, or one of its isolates",
      );
    }
    if (closing) throw closedError();
    await backend.serve().finally(() => this); // so that the pool is not collected meanwhile
  }

  /** Queues one task, with no future. */
  detachTask(work: Work<[], unknown>, options?: SingleTaskOptions): void {
    submit(this.#pool, Form.task, true, 0, 1, work, options);
  }

  /** Queues one task. */
  submitTask<R>(work: Work<[], R>, options?: SingleTaskOptions): Future<Awaited<R>> {
    return submit(this.#pool, Form.task, false, 0, 1, work, options) as Future<Awaited<R>>;
  }

  /** Like {@link submitLoop}, with no future. */
  detachLoop(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: RangeOptions,
  ): void {
    submit(this.#pool, Form.loop, true, first, end, work, options);
  }

  /**
   * Runs `work` for each index. Unless given a way to split the range, it balances it at run time,
   * as one task that stops early on a failure.
   */
  submitLoop(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: RangeOptions,
  ): MultiFuture<void> {
    return submit(this.#pool, Form.loop, false, first, end, work, options) as MultiFuture<void>;
  }

  /** Like {@link submitBlocks}, with no future. */
  detachBlocks(
    first: number,
    end: number,
    work: Work<[begin: number, end: number], unknown>,
    options?: RangeOptions,
  ): void {
    submit(this.#pool, Form.blocks, true, first, end, work, options);
  }

  /** Runs `work` for each block of the range, by default `threadCount` of them. Each is a task. */
  submitBlocks<R>(
    first: number,
    end: number,
    work: Work<[begin: number, end: number], R>,
    options?: RangeOptions,
  ): MultiFuture<Awaited<R>> {
    return submit(this.#pool, Form.blocks, false, first, end, work, options) as MultiFuture<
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
    submit(this.#pool, Form.sequence, true, first, end, work, options);
  }

  /** Runs `work` as a task for each index. A long range costs no more to queue than a short one. */
  submitSequence<R>(
    first: number,
    end: number,
    work: Work<[i: number], R>,
    options?: TaskOptions,
  ): MultiFuture<Awaited<R>> {
    return submit(this.#pool, Form.sequence, false, first, end, work, options) as MultiFuture<
      Awaited<R>
    >;
  }

  /** Like {@link submitTask}, but gives undefined if the queue is full. */
  trySubmit<R>(work: Work<[], R>, options?: SingleTaskOptions): Future<Awaited<R>> | undefined {
    const call = withOptions(readCall(this.#pool, Form.task, false, 0, 1, work), options);
    return submitExtended(call, { tries: true }) as Future<Awaited<R>> | undefined;
  }

  /**
   * Like {@link submitAll}, with no future. Each task that fails is an `'error'` event.
   * @throws `ERR_BOBBIN_CLOSED` or `ERR_BOBBIN_QUEUE_FULL`, having queued none
   */
  detachAll(works: Iterable<Work<[], unknown>>, options?: TaskOptions): void {
    detachAll(this.#pool, works, options);
  }

  /** Queues a task for each work. A bounded queue takes them all, as one, or none. */
  submitAll<W extends Work<[], unknown>>(
    works: Iterable<W>,
    options?: TaskOptions,
  ): MultiFuture<ResultOf<W>> {
    return submitAll(this.#pool, works, options) as MultiFuture<ResultOf<W>>;
  }

  /**
   * Runs `work` once on each thread. It fails with `ERR_BOBBIN_THREAD_LOST` on one that goes first.
   */
  broadcast<R>(
    work: Work<[], R>,
    options?: Omit<TaskOptions, 'key' | 'thread'>,
  ): MultiFuture<Awaited<R>> {
    return broadcast(this.#pool, work, options) as MultiFuture<Awaited<R>>;
  }

  /** Runs the works side by side, and gives their results in order. */
  invoke<Works extends Work<[], unknown>[]>(
    ...works: Works
  ): Future<{ [I in keyof Works]: ResultOf<Works[I]> }> {
    return submitAll(this.#pool, works, undefined) as never;
  }

  /**
   * Makes an object in one of the isolates, from a class or a function that returns one, and
   * returns its stand-in at once. Calls start in order. The thread stays until the actor has been
   * disposed of or collected, or the pool is reset or closed.
   *
   * If construction fails, every call rejects with that error, and if the isolate dies, with
   * `ERR_BOBBIN_THREAD_LOST`.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT`, also if the pool has no threads, or this is not its owner
   */
  actor<T>(
    work: IsolatedClass<[], T> | Bound<'isolated', [], T>,
    options?: ActorOptions,
  ): Actor<Awaited<T>> {
    const owned = this.#ownedBackend('makes an actor in');
    const feature = loadFeature<typeof Actors>('actors');
    return feature.makeActor(this.#pool, owned, work, options) as Actor<Awaited<T>>;
  }

  /** Makes a group, whose tasks are limited, paused, cancelled and waited for together. */
  group(options?: GroupOptions): TaskGroup {
    return new TaskGroup(makeGroup(this.#pool, undefined, options), this);
  }

  /** Runs each node of the graph once all that it depends on have been fulfilled. */
  run(graph: Graph, options: Pick<TaskOptions, 'signal'> = {}): GraphRun {
    if (!(graph instanceof Graph)) throw invalid('graph', 'a Graph', graph);
    return GraphExecutor.run(
      this.#pool,
      graph,
      checkSignal(checkOptions(options, ['signal']).signal),
    );
  }

  /**
   * Runs `work` for each item, reading them as it goes. After a failure it submits no more, and
   * once none is running it rejects with the error of the earliest item that failed.
   */
  forEach<T>(
    items: Items<T>,
    work: ItemWork<T, unknown>,
    options?: AlgorithmOptions,
  ): Future<void> {
    return forEach(this.#pool, items, work, options) as Future<void>;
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
    return map(this.#pool, items, work, options);
  }

  /**
   * Combines the items into one. `work` must be associative, but need not be commutative. A `seed`
   * comes once, before the first item; with none, there must be an item.
   */
  reduce<T>(items: Items<T>, work: PairWork<T>, seed?: T, options?: AlgorithmOptions): Future<T> {
    return reduce(this.#pool, items, work, seed, options) as Future<T>;
  }

  /** Sorts a typed array in place, as its own `sort()` does, and resolves to it. */
  sort<Array extends NodeJS.TypedArray>(array: Array, options?: TaskOptions): Future<Array> {
    return sort(this.#pool, array, options) as Future<Array>;
  }

  /**
   * Runs a generator as a task, a few values ahead of the reader. A kernel pushes to the channel
   * that is its last parameter. Leaving the loop or dropping the stream stops the task, and so
   * does `close()` if nobody reads it.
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
      ? streamGenerator(this.#pool, first, second)
      : streamItems(this.#pool, first, second, options);
  }

  /**
   * Resolves when the queue has room. Waiters are woken in order, one for each place, and should
   * submit at once. It rejects with `ERR_BOBBIN_CLOSED` when the pool closes, and with the reason
   * of a `signal`.
   */
  capacity(options?: Pick<TaskOptions, 'signal'>): Promise<void> {
    return capacity(this.#pool, options);
  }

  /** Resolves when every thread has started and run `init`, and rejects if an `init` fails. */
  get ready(): Promise<void> {
    return this.#pool.backend.ready;
  }

  /**
   * How many threads there are, with the Workers that serve the pool; 0 once the pool has closed.
   */
  get threadCount(): number {
    return this.#pool.threadCount;
  }

  /** The numbers in the OS of the pool's own threads, by index. */
  get threadIds(): number[] {
    return this.#pool.id === NONE ? [] : native.threadIds(this.#pool.id);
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
    return this.#pool.isPaused();
  }

  /**
   * A Node-API external that holds this pool's `bobbin_pool *`, for another addon to submit work to
   * through `<bobbin/pool.h>`. The pointer is valid while the external is alive.
   * @throws `ERR_BOBBIN_CLOSED`
   */
  get handle(): object {
    if (!this.#handle && this.#pool.id === NONE) throw closedError();
    this.#pool.backend.transport?.noteGuestSubmission?.();
    this.#handle ??= native.exportHandle(this.#pool.id);
    return this.#handle;
  }

  /** Lets running tasks finish, with the work that they submit and await, and starts no other. */
  pause(): void {
    this.#pool.setPaused(true);
  }

  unpause(): void {
    this.#pool.setPaused(false);
  }

  /**
   * Drops the queued tasks and returns how many. Their futures reject with `ERR_BOBBIN_CANCELLED`.
   */
  purge(): number {
    const pool = this.#pool;
    return pool.id === NONE
      ? 0
      : pool.dropQueue('its pool was purged', () => native.purge(pool.id));
  }

  /** Purges, asks every running task to stop, and returns how many tasks that makes in all. */
  cancelAll(): number {
    const pool = this.#pool;
    const why = 'so were all those of its pool';
    return pool.id === NONE ? 0 : pool.dropQueue(why, () => native.cancelAll(pool.id));
  }

  /**
   * Resolves when no task is left or, while paused, none is running. From one of the pool's own
   * tasks this and every other wait for the pool fails with `ERR_BOBBIN_DEADLOCK`.
   */
  wait(options?: WaitOptions): Promise<void> {
    const pool = this.#pool;
    const snapshot = readSnapshot(options);
    if (pool.callerIsInside) return Promise.reject(deadlock(OWN_TASK));
    if (pool.id === NONE) return Promise.resolve();
    return snapshot ? waitForSnapshot(pool) : pool.reach(Goal.idle);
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
    return this.#pool.id === NONE || blockOnPool(this.#pool, deadline);
  }

  /**
   * Runs this thread's pending closures, and settles its finished futures, now: for a frame loop.
   * With `ms` it starts closures, new ones too, until that time has passed, and at least one.
   */
  runCallbacks(ms?: number): void {
    runCallbacks(this.#pool, ms === undefined ? undefined : deadlineAfter(ms));
  }

  /**
   * Gives this thread's futures as they settle from now on, cancelled ones too, until the pool has
   * closed. Their failures are then the reader's to handle.
   */
  completions(): AsyncIterableIterator<Completion> {
    return completions(this.#pool);
  }

  /**
   * Counts and times. The pool begins to time its tasks at the first call, unless it has `timing`.
   */
  stats(): PoolStats {
    const { id, lastStats } = this.#pool;
    if (lastStats) return structuredClone(lastStats);
    native.startTiming(id);
    return native.stats(id);
  }

  /** The running tasks and then the waiting ones, of every thread that uses the pool. */
  tasks(): TaskInfo[] {
    return this.#pool.id === NONE ? [] : native.tasks(this.#pool.id, false);
  }

  /**
   * Changes the number of threads at once. One that is removed finishes its task first, and `ready`
   * resolves when those that are added have run `init`. An actor's thread, and those below it, stay
   * until it has gone.
   * @throws `ERR_BOBBIN_CLOSED`, or `ERR_BOBBIN_LIMIT` if the OS refuses a thread
   */
  resize(threads: number | ElasticSize): void {
    const owned = this.#ownedBackend('resizes');
    const size = readSize(threads, owned.settings.cpus);
    if (this.#pool.closing) throw closedError();
    owned.resize(size);
  }

  /**
   * Waits for running tasks and replaces the threads. The queue and the paused state stay, and so
   * does any option that is not given. Actors are disposed of.
   */
  reset(threadsOrOptions?: number | PoolOptions): Promise<void> {
    const pool = this.#pool;
    const { backend } = pool;
    const { settings, paused } = readSettings(
      threadsOrOptions,
      backend instanceof OwnedBackend ? backend.settings : undefined,
    );
    if (pool.callerIsInside) return Promise.reject(deadlock(OWN_TASK));
    const owned = this.#ownedBackend('resets');
    if (pool.closing) return Promise.reject(closedError());
    if (paused !== undefined) pool.setPaused(paused);
    return owned.reset(settings);
  }

  /**
   * Refuses new work from outside, finishes or cancels the queue, and joins the threads. A paused
   * pool's queue is cancelled. It is safe to call twice, and rejects if a `cleanup` fails, or
   * with `ERR_BOBBIN_TIMEOUT` if it takes longer than its `timeout`.
   */
  close(options?: CloseOptions): Promise<void> {
    const { drain, timeout } = readClose(options);
    if (this.#pool.callerIsInside) return Promise.reject(deadlock(OWN_TASK));
    const closed = this.#pool.close(drain);
    return timeout === Infinity ? closed : closeWithin(this.#pool, closed, timeout);
  }

  /** The same as {@link close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  get closing(): boolean {
    return this.#pool.closing;
  }

  /** @internal How many tasks it can run at once, when it has grown as far as it may. */
  get places(): number {
    return this.#pool.maxThreadCount * this.#pool.backend.policy.concurrency;
  }

  /** @internal Calls back when the pool begins to close. Returns a function that unsubscribes. */
  whenClosing(closing: () => void): () => void {
    return this.#pool.observe({ closing });
  }

  /** @internal */
  [INSPECT](): object {
    if (!(#pool in this)) return this;
    const { backend, closing, id, threadCount } = this.#pool;
    const name = backend instanceof OwnedBackend ? backend.settings.name : '';
    const counts = id === NONE ? undefined : native.counts(id);
    const state = closing ? 'closing' : counts?.paused ? 'paused' : 'open';
    return standIn(this, 'ThreadPool', {
      ...(name && { name }),
      state: counts ? state : 'closed',
      threadCount,
      tasksQueued: counts?.queued ?? 0,
      tasksRunning: counts?.running ?? 0,
    });
  }

  #ownedBackend(does: string): OwnedBackend {
    const { backend } = this.#pool;
    if (backend instanceof OwnedBackend) return backend;
    throw invalid(`the thread that ${does} a pool`, 'its owner', this, 'another');
  }

  #counts(): { queued: number; running: number } {
    return this.#pool.id === NONE ? { queued: 0, running: 0 } : native.counts(this.#pool.id);
  }

  #refuseOwnTask(): void {
    if (this.#pool.callerIsInside) throw deadlock(OWN_TASK);
  }

  async #within(deadline: Deadline): Promise<boolean> {
    const pool = this.#pool;
    this.#refuseOwnTask();
    return (
      pool.id === NONE || within(deadline, (idle) => pool.watch(Goal.idle, idle), drainCompletions)
    );
  }
}
