// A Piscina's ThreadPool, from its start to its stop.

import { getPriority } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { handleOf, ThreadPool } from '../api/thread-pool.js';
import type { OwnedBackend } from '../backends/owned.js';
import { unpack } from '../codec/packet.js';
import type { TaskOptions } from '../features/task-options/options.js';
import type { Future } from '../futures/future.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { type IsolatedWork, loadTasks } from '../tasks/isolated.js';
import { BobbinError } from '../util/errors.js';
import { distFile } from '../util/layout.js';
import { SharedBuffer } from '../util/views.js';
import type { WorkerSupervisor } from '../workers/supervisor.js';
import { exitCodeOf, noHandler, terminated, translate } from './errors.js';
import { Histogram } from './histogram.js';
import { AbortState, LOAD_FAILURE, type Report, trySetState } from './protocol.js';
import type { Request, Task } from './task.js';
import { forSending } from './transferable.js';
import type { FilledOptions, PiscinaWorker } from './types.js';
import type * as inIsolate from './worker.js';

const MOST_CONCURRENCY = 2 ** 31 - 1;
const NICEST = 19;
/** Abortable tasks share a buffer for their cells, since sending a new one is slow. */
const CELLS_PER_BUFFER = 1024;

const { setUp, run } = loadTasks<typeof inIsolate>(distFile('piscina-worker.cjs'));

let lastWorkerId = 0;

function ignore(): void {}

/** How many tasks a thread has, and whether one of them can be aborted. */
export interface Usage {
  count: number;
  abortable: boolean;
}

export interface ThreadsListener {
  /** The pool has finished with a task, whose promise may have settled earlier. */
  ended(task: Task, failed: boolean, outcome: unknown): void;
  /** In microseconds. */
  timed(waitTime: number, runTime: number): void;
  usageOf(thread: number): Usage;
  emit(event: 'error' | 'message' | 'workerCreate' | 'workerDestroy', value: unknown): void;
}

export class Threads {
  readonly pool: ThreadPool;
  /** By thread index. A worker is listed until its isolate ends, and may not have started yet. */
  readonly workers = new Map<number, PiscinaWorker>();
  /** Set by `stop`. */
  stopped: Promise<void> | undefined;
  readonly #listener: ThreadsListener;
  readonly #supervisor: WorkerSupervisor;
  /** By thread index, if the pool has `workerHistogram`. */
  readonly #histograms: Histogram[] | undefined;
  readonly #files = new Map<string, Record<string, IsolatedWork | undefined>>();
  readonly #stopping = new Int32Array(new SharedBuffer(4));
  #abortCells: Int32Array = new Int32Array(0);
  /** Until there is a task to fail, a worker file that cannot be loaded is an `'error'` event. */
  #reportsLoadFailure = true;

  constructor(options: FilledOptions, listener: ThreadsListener) {
    const { filename, name, workerData, argv = [], niceIncrement, loadBalancer } = options;
    const handler = filename === null ? undefined : this.#handlerOf(filename, name);
    const [min, max] = [Math.ceil(options.minThreads), Math.ceil(options.maxThreads)];
    // A custom balancer alone decides how many tasks a thread has.
    const concurrency = loadBalancer ? Infinity : Math.ceil(options.concurrentTasksPerWorker);
    this.pool = new ThreadPool({
      name: 'piscina',
      threads: { min, max, idleTimeout: options.idleTimeout },
      concurrency: Math.min(concurrency, MOST_CONCURRENCY),
      init: setUp.with({ handler, workerData, argv: argv.map(String), stopping: this.#stopping }),
      resourceLimits: options.resourceLimits,
      env: options.env ?? undefined,
      execArgv: options.execArgv ?? undefined,
      osPriority:
        niceIncrement >= 1 ? Math.min(getPriority() + Math.floor(niceIncrement), NICEST) : null,
      killAfter: 0,
      stallWarning: 0,
    });
    this.#listener = listener;
    this.#histograms = options.workerHistogram ? [] : undefined;
    const { backend } = handleOf(this.pool) as PoolHandle;
    this.#supervisor = (backend as OwnedBackend).openTransport().supervisor;
    for (let thread = 0; thread < min; thread++) this.workerAt(thread);
    this.#forwardEvents();
  }

  get isolates(): Worker[] {
    return this.#supervisor.workers;
  }

  /** Lists a worker for this thread, if there is none. Its first task starts the thread. */
  workerAt(thread: number): PiscinaWorker {
    const known = this.workers.get(thread);
    if (known) return known;
    const { workers } = this;
    const histogram = this.#histograms && new Histogram();
    if (histogram && this.#histograms) this.#histograms[thread] = histogram;
    const usage = () => (worker.destroyed ? undefined : this.#listener.usageOf(thread));
    const worker: PiscinaWorker = {
      id: ++lastWorkerId,
      get currentUsage() {
        return usage()?.count ?? 0;
      },
      get isRunningAbortableTask() {
        return usage()?.abortable ?? false;
      },
      get histogram() {
        return histogram?.summary ?? null;
      },
      terminating: false,
      get destroyed() {
        return workers.get(thread) !== worker;
      },
    };
    workers.set(thread, worker);
    return worker;
  }

  /** Its future's value is for `resultOf`, and its error for `errorOf`. @throws if it cannot be sent */
  send(request: Request, abortCell?: Int32Array, options?: TaskOptions): Future<unknown> {
    const { filename, created } = request;
    const handler = this.#handlerOf(filename, request.name);
    if (handler === undefined) throw noHandler(filename);
    const value = forSending(request.value, request.transferList);
    const work = abortCell
      ? run.with(handler, value, created, abortCell)
      : run.with(handler, value, created);
    const future = this.pool.submitTask(work, options);
    this.#reportsLoadFailure = false;
    return future;
  }

  /** Records a task's times, and gives what its handler returned or threw. */
  resultOf(sent: unknown, thread?: number): unknown {
    const report = sent as Report;
    this.#listener.timed(report[1], report[2]);
    this.#histograms?.[thread as number]?.record(report[2]);
    return report[0];
  }

  errorOf(error: unknown, thread?: number): unknown {
    if (Array.isArray(error)) return this.resultOf(error, thread);
    return this.stopped && error instanceof BobbinError ? terminated() : translate(error);
  }

  /** Like `send`, and the listener is told when the task has ended. */
  submit(task: Task, options: TaskOptions | undefined): Future<unknown> {
    if (task.isAbortable) task.abortCell = this.#newAbortCell();
    task.future = this.send(task, task.abortCell, options);
    task.future.then(
      (report) => this.#listener.ended(task, false, this.resultOf(report, task.thread)),
      (error) => this.#listener.ended(task, true, this.errorOf(error, task.thread)),
    );
    return task.future;
  }

  /** Drops an abortable task that was submitted or, if it is running, terminates its isolate. */
  abort({ abortCell, future }: Task): void {
    if (abortCell && trySetState(abortCell, AbortState.aborted)) future?.cancel();
  }

  /** Cancels those of these tasks that have not started. */
  dropUnstarted(futures: Future<unknown>[], reason: Error): void {
    if (futures.length === 0) return;
    const { pool } = this;
    const { paused } = pool;
    pool.pause(); // or one could start between the look and the cancel, and lose its isolate
    for (const future of futures) if (future.state === 'queued') future.cancel(reason);
    if (!paused) pool.unpause();
  }

  /** Ends the threads, whatever they are running or loading. */
  stop(): Promise<void> {
    if (this.stopped) return this.stopped;
    Atomics.store(this.#stopping, 0, 1);
    this.pool.cancelAll();
    // A close that has timed out gives up on a worker file that is still loading.
    this.pool.close({ drain: false, timeout: 0 }).catch(ignore);
    this.stopped = this.pool.close().catch(ignore);
    return this.stopped;
  }

  /** Undefined for the few names that `loadTasks` does not give. */
  #handlerOf(filename: string, name: string): number | undefined {
    let tasks = this.#files.get(filename);
    if (!tasks) {
      tasks = loadTasks(filename) as unknown as Record<string, IsolatedWork>;
      this.#files.set(filename, tasks);
    }
    return tasks[name]?.task;
  }

  #newAbortCell(): Int32Array {
    if (this.#abortCells.length === 0)
      this.#abortCells = new Int32Array(new SharedBuffer(4 * CELLS_PER_BUFFER));
    const abortCell = this.#abortCells.subarray(0, 1);
    this.#abortCells = this.#abortCells.subarray(1);
    return abortCell;
  }

  #forwardEvents(): void {
    const { pool } = this;
    const listener = this.#listener;
    const failedToStart = (error: unknown) => {
      if (!this.#reportsLoadFailure || this.stopped) return;
      this.#reportsLoadFailure = false;
      queueMicrotask(() => listener.emit('error', error));
    };
    pool.ready.catch((error) => failedToStart(translate(error)));
    pool.on('message', (value) => {
      if (LOAD_FAILURE in Object(value)) failedToStart(unpack(Object(value)[LOAD_FAILURE]));
      else listener.emit('message', value);
    });
    pool.on('isolateStart', ({ index }) => {
      if (!this.stopped) listener.emit('workerCreate', this.workerAt(index));
    });
    pool.on('isolateEnd', ({ index }) => {
      const worker = this.workers.get(index);
      if (this.workers.delete(index)) listener.emit('workerDestroy', worker);
    });
    this.#supervisor.onIdleLoss = (error) => {
      if (exitCodeOf(error) === undefined && !this.stopped)
        queueMicrotask(() => listener.emit('error', translate(error)));
    };
  }
}
