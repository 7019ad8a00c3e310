import { EventEmitterAsyncResource } from 'node:events';
import { clearTimeout, setTimeout } from 'node:timers';
import type { Worker } from 'node:worker_threads';
import type { ThreadPool } from '../api/thread-pool.js';
import { now } from '../util/clock.js';
import { LONGEST_TIMER } from '../util/deadline.js';
import { List } from '../util/list.js';
import { workerThreads } from '../util/worker-threads.js';
import { aborted, badArgument, closeTimedOut, terminated } from './errors.js';
import { Histogram } from './histogram.js';
import { checkRunOptions, fillOptions } from './options.js';
import { IS_WORKER } from './protocol.js';
import { ArrayTaskQueue, FixedQueue } from './queues.js';
import {
  Direct,
  Dispatcher,
  needsDispatcher,
  type Scheduler,
  type SchedulerHost,
} from './schedulers.js';
import { queueOptionsSymbol, transferableSymbol, valueSymbol } from './symbols.js';
import { type Request, Task } from './task.js';
import { Threads } from './threads.js';
import { move } from './transferable.js';
import type {
  FilledOptions,
  PiscinaHistogram,
  PiscinaOptions,
  PiscinaRunOptions,
} from './types.js';

const NO_OPTIONS: PiscinaRunOptions = {};

/**
 * piscina's pool, on a {@link ThreadPool}. `T` is a task's value, and `R` its result.
 *
 * It emits `'needsDrain'` when every thread is full, and `'drain'` when one no longer is;
 * `'message'` for what a worker posts to `parentPort`; `'error'` for an uncaught error in a thread
 * that has no task; and `'workerCreate'`, `'workerDestroy'` and `'close'`. See docs/piscina.md.
 */
export class Piscina<T = unknown, R = unknown> extends EventEmitterAsyncResource {
  /** The class itself, for `const { Piscina } = require('bobbin/piscina')`. */
  static readonly Piscina: typeof Piscina = this;
  /** The same as the export `ArrayTaskQueue`. */
  static readonly ArrayTaskQueue: typeof ArrayTaskQueue = ArrayTaskQueue;
  /** The same as the export `FixedQueue`. */
  static readonly FixedQueue: typeof FixedQueue = FixedQueue;
  /** The same as the export `move`. */
  static readonly move: typeof move = move;
  /** The same as the export `transferableSymbol`. */
  static readonly transferableSymbol: typeof transferableSymbol = transferableSymbol;
  /** The same as the export `valueSymbol`. */
  static readonly valueSymbol: typeof valueSymbol = valueSymbol;
  /** The same as the export `queueOptionsSymbol`. */
  static readonly queueOptionsSymbol: typeof queueOptionsSymbol = queueOptionsSymbol;
  /** The version of piscina whose API this is. */
  static readonly version: string = '5.4.0';

  /** Whether this code is running in one of a `Piscina`'s threads. */
  static get isWorkerThread(): boolean {
    return IS_WORKER in workerThreads();
  }

  /** In a `Piscina`'s thread, a copy of its `workerData` option. */
  static get workerData(): unknown {
    return Piscina.isWorkerThread ? workerThreads().workerData : undefined;
  }

  readonly #options: FilledOptions;
  readonly #dispatches: boolean;
  /** How many tasks can run at once. */
  readonly #capacity: number;
  readonly #created = now();
  readonly #runTime = new Histogram();
  readonly #waitTime = new Histogram();
  /** The tasks whose promises have not settled, but for those of `Direct.run`. */
  readonly #tracked = new List<Task>();
  readonly #whenIdle: (() => void)[] = [];
  #threads!: Threads;
  #scheduler!: Scheduler;
  /** The scheduler, unless it is a dispatcher. */
  #direct: Direct | undefined;
  #completed = 0;
  #needsDrain = false;
  /** How many calls of `close` have not ended. */
  #closing = 0;

  /**
   * Starts `minThreads` threads.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT`, naming the option
   */
  constructor(options: PiscinaOptions = {}) {
    super({ name: 'Piscina' });
    this.#options = fillOptions(options);
    this.#dispatches = needsDispatcher(options);
    const { maxThreads, concurrentTasksPerWorker } = this.#options;
    this.#capacity = Math.ceil(maxThreads) * Math.ceil(concurrentTasksPerWorker);
    this.#start();
  }

  /**
   * Calls the worker file's function with `task`, on one of the threads. It never throws: a wrong
   * argument or a full queue rejects too. After `close` or `destroy` it starts new threads.
   */
  run(task: T, options: PiscinaRunOptions = NO_OPTIONS): Promise<R> {
    try {
      checkRunOptions(options);
      const { signal, transferList } = options;
      const filename = options.filename ?? this.#options.filename;
      const name = options.name ?? this.#options.name;
      if (filename === null)
        throw badArgument('filename must be provided to run() or in options object', Error);
      if (this.#closing > 0) throw aborted('queue is being terminated');
      if (signal && 'aborted' in signal && signal.aborted) throw aborted(signal.reason);
      if (this.#threads.stopped) this.#start();

      const request = { value: task, filename, name, transferList, created: now() };
      const result =
        this.#direct && !signal ? this.#direct.run(request) : this.#track(request, signal);
      this.#reviewLoad();
      return result as Promise<R>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Refuses new tasks, waits for the others, stops the threads and emits `'close'`. With `force`,
   * queued tasks reject with an `AbortError`. After `closeTimeout` it emits `'error'`, and does as
   * {@link destroy}.
   */
  async close(options: { force?: boolean | undefined } = {}): Promise<void> {
    if (typeof options !== 'object' || options === null)
      throw badArgument('options must be an object');
    const { force = false } = options;
    if (typeof force !== 'boolean') throw badArgument('force argument must be a boolean');
    this.#closing++;
    try {
      if (force) this.#scheduler.purge(aborted('pool is closed'));
      if (!(await this.#idleWithin(this.#options.closeTimeout)))
        this.emit('error', closeTimedOut());
    } finally {
      await this.destroy();
      this.#closing--;
      this.emit('close');
    }
  }

  /** Stops the threads, whatever they are running, and rejects every task. */
  async destroy(): Promise<void> {
    const stopped = this.#threads.stop();
    this.#scheduler.purge(terminated());
    for (const task of this.#tracked) this.#settle(task, true, terminated());
    await stopped;
  }

  /** Begins to {@link close}, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** The same as {@link close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** The pool that runs the tasks. It takes kernels and any other work as well. */
  get pool(): ThreadPool {
    return this.#threads.pool;
  }

  /** The options, with the defaults filled in. */
  get options(): FilledOptions {
    return this.#options;
  }

  /** The fewest threads that the pool keeps. */
  get minThreads(): number {
    return this.#options.minThreads;
  }

  /** The most threads that the pool starts. */
  get maxThreads(): number {
    return this.#options.maxThreads;
  }

  /** The `Worker` of each thread. */
  get threads(): Worker[] {
    return this.#threads.stopped ? [] : this.#threads.isolates;
  }

  /** How many threads have no task. */
  get idleThreads(): number {
    return this.#threads.stopped ? 0 : this.#scheduler.idleThreads;
  }

  /** How many tasks wait because every thread is full. */
  get queueSize(): number {
    return this.#scheduler.queueSize;
  }

  /** Whether every thread is full. If so, a `'drain'` event will follow. */
  get needsDrain(): boolean {
    return this.#needsDrain;
  }

  /** How many accepted tasks have ended, in any way. */
  get completed(): number {
    return this.#completed;
  }

  /** The milliseconds since the pool was made. */
  get duration(): number {
    return now() - this.#created;
  }

  /** The tasks' run time, over `duration` times `maxThreads`. */
  get utilization(): number {
    return this.#runTime.total / (this.duration * this.maxThreads);
  }

  /** The times of the tasks that have returned or thrown. It stays empty without `recordTiming`. */
  get histogram(): PiscinaHistogram {
    const [runTime, waitTime] = [this.#runTime, this.#waitTime];
    return {
      get runTime() {
        return runTime.summary;
      },
      get waitTime() {
        return waitTime.summary;
      },
      resetRunTime: () => runTime.reset(),
      resetWaitTime: () => waitTime.reset(),
    };
  }

  #start(): void {
    const options = this.#options;
    const threads = new Threads(options, {
      ended: (task, failed, outcome) => {
        this.#settle(task, failed, outcome);
        scheduler.ended(task);
      },
      timed: (waitTime, runTime) => {
        if (!options.recordTiming) return;
        this.#waitTime.record(waitTime);
        this.#runTime.record(runTime);
      },
      usageOf: (thread) => scheduler.usageOf(thread),
      emit: (event, value) => this.emit(event, value),
    });
    const host: SchedulerHost = {
      pending: () => this.#pending,
      plainTaskEnded: () => this.#countEnd(),
      fail: (task, error) => this.#settle(task, true, error),
    };
    this.#direct = this.#dispatches ? undefined : new Direct(threads, options, host);
    const scheduler: Scheduler = this.#direct ?? new Dispatcher(threads, options, host);
    this.#threads = threads;
    this.#scheduler = scheduler;
  }

  get #pending(): number {
    return this.#tracked.size + (this.#direct?.plainTasks ?? 0);
  }

  #track(request: Request, signal: PiscinaRunOptions['signal']): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const task = new Task(request, !!signal, resolve, reject);
      this.#scheduler.add(task);
      task.link = this.#tracked.add(task);
      if (signal) task.listen(signal, (reason) => this.#abort(task, reason));
    });
  }

  #abort(task: Task, reason: unknown): void {
    if (!task.isPending) return; // an earlier listener of an EventEmitter has ended it
    this.#settle(task, true, aborted(reason));
    this.#scheduler.abort(task);
  }

  #settle(task: Task, failed: boolean, outcome: unknown): void {
    if (!task.isPending) return;
    task.link?.remove();
    task.unlisten?.();
    this.#countEnd();
    if (failed) task.reject(outcome);
    else task.resolve(outcome);
  }

  #countEnd(): void {
    this.#completed++;
    this.#reviewLoad();
    if (this.#pending === 0) while (this.#whenIdle.length > 0) this.#whenIdle.pop()?.();
  }

  /** Listeners run later, so they never find a task half added or half settled. */
  #reviewLoad(): void {
    const isFull = this.#pending >= this.#capacity;
    if (isFull === this.#needsDrain) return;
    this.#needsDrain = isFull;
    queueMicrotask(() => this.emit(isFull ? 'needsDrain' : 'drain'));
  }

  async #idleWithin(ms: number): Promise<boolean> {
    if (this.#pending === 0) return true;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(ms, LONGEST_TIMER), false);
      this.#whenIdle.push(() => {
        clearTimeout(timer);
        resolve(true);
      });
    });
  }
}
