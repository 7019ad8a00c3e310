// Where a Piscina's tasks wait, and who chooses their threads.
import { type Future, isPending } from '../futures/future.js';
import { invalid } from '../util/errors.js';
import { queueAtLimit } from './errors.js';
import type { Request, Task } from './task.js';
import type { Threads, Usage } from './threads.js';
import type { FilledOptions, PiscinaOptions } from './types.js';

/** The label by which `pool.tasks()` tells an abortable task. */
const ABORTABLE = 'abortable';

export interface Scheduler {
  readonly queueSize: number;
  readonly idleThreads: number;
  usageOf(thread: number): Usage;
  /** The task is not counted as pending yet. @throws if the queue is full, or it cannot be sent */
  add(task: Task): void;
  /** Drops or stops an abortable task. */
  abort(task: Task): void;
  /** The pool has finished with a task. */
  ended(task: Task): void;
  /** Rejects the tasks that `queueSize` counts. */
  purge(reason: Error): void;
}

/** What the schedulers need of their Piscina. */
export interface SchedulerHost {
  /** How many tasks have not settled. */
  pending(): number;
  /** A task of `Direct.run` has ended. */
  plainTaskEnded(): void;
  fail(task: Task, error: unknown): void;
}

/** Whether the options say which task is next, or on which thread, as the pool's queue cannot. */
export function needsDispatcher(options: PiscinaOptions): boolean {
  const { taskQueue, loadBalancer, workerHistogram, concurrentTasksPerWorker = 1 } = options;
  // With overlapping tasks, one that can be aborted must still have a thread to itself.
  return !!(taskQueue || loadBalancer || workerHistogram) || concurrentTasksPerWorker > 1;
}

/**
 * Submits each task at once, so the threads take them with no help from this one. piscina counts a
 * task as started once a thread can be had for it, so here only those beyond `maxThreads` are queued.
 */
export class Direct implements Scheduler {
  /** How many tasks of `run` have not settled. */
  plainTasks = 0;
  readonly #threads: Threads;
  readonly #host: SchedulerHost;
  readonly #maxThreads: number;
  readonly #maxQueue: number;
  /** Oldest first. Up to half of them may have settled. */
  #futures: Future<unknown>[] = [];

  constructor(threads: Threads, options: FilledOptions, host: SchedulerHost) {
    this.#threads = threads;
    this.#host = host;
    this.#maxThreads = Math.ceil(options.maxThreads);
    this.#maxQueue = options.maxQueue;
  }

  get queueSize(): number {
    return Math.max(0, this.#host.pending() - this.#maxThreads);
  }

  get idleThreads(): number {
    return Math.max(0, this.#threads.workers.size - this.#host.pending());
  }

  usageOf(thread: number): Usage {
    const here = this.#threads.pool
      .tasks()
      .filter((task) => task.state === 'running' && task.thread === thread);
    return { count: here.length, abortable: here.some(({ label }) => label === ABORTABLE) };
  }

  /**
   * Like `add`, for a task with no signal. It has no `Task` and no closures, since in a burst most
   * of this layer's time goes to collecting what each waiting task holds.
   */
  run(request: Request): Promise<unknown> {
    this.#checkRoom();
    const future = this.#threads.send(request);
    this.#futures.push(future);
    this.plainTasks++;
    return future.then(this.#fulfilled, this.#rejected);
  }

  add(task: Task): void {
    this.#checkRoom();
    this.#futures.push(this.#threads.submit(task, { label: ABORTABLE }));
  }

  abort(task: Task): void {
    this.#threads.abort(task);
  }

  ended(): void {
    if (this.#futures.length > 2 * this.#host.pending())
      this.#futures = this.#futures.filter(isPending);
  }

  purge(reason: Error): void {
    const futures = this.#futures.filter(isPending);
    const kept = Math.max(this.#maxThreads, futures.length - this.queueSize);
    this.#threads.dropUnstarted(futures.slice(kept), reason);
  }

  #checkRoom(): void {
    if (this.#host.pending() - this.#maxThreads >= this.#maxQueue)
      throw queueAtLimit(this.#maxQueue);
  }

  #plainTaskEnded(): void {
    this.plainTasks--;
    this.#host.plainTaskEnded();
    this.ended();
  }

  readonly #fulfilled = (report: unknown): unknown => {
    this.#plainTaskEnded();
    return this.#threads.resultOf(report);
  };

  readonly #rejected = (error: unknown): never => {
    this.#plainTaskEnded();
    throw this.#threads.errorOf(error);
  };
}

/** Keeps waiting tasks in the `taskQueue`, and submits each to the thread that is chosen for it. */
export class Dispatcher implements Scheduler {
  readonly #threads: Threads;
  readonly #options: FilledOptions;
  readonly #host: SchedulerHost;
  /** By thread index. An aborted task counts until its isolate has gone. */
  readonly #usage: Usage[];

  constructor(threads: Threads, options: FilledOptions, host: SchedulerHost) {
    this.#threads = threads;
    this.#options = options;
    this.#host = host;
    const length = Math.ceil(options.maxThreads);
    this.#usage = Array.from({ length }, () => ({ count: 0, abortable: false }));
  }

  get queueSize(): number {
    return this.#options.taskQueue.size;
  }

  get idleThreads(): number {
    return [...this.#threads.workers.values()].filter((each) => each.currentUsage === 0).length;
  }

  usageOf(thread: number): Usage {
    return this.#usage[thread] ?? { count: 0, abortable: false };
  }

  add(task: Task): void {
    const { taskQueue, maxQueue } = this.#options;
    if (taskQueue.size === 0 && this.#start(task)) return;
    if (taskQueue.size >= maxQueue) throw queueAtLimit(maxQueue);
    taskQueue.push(task);
  }

  abort(task: Task): void {
    if (task.future) {
      this.#threads.abort(task);
    } else {
      this.#options.taskQueue.remove(task);
      this.#startQueued(); // it may have been holding others up
    }
  }

  ended(task: Task): void {
    const usage = this.usageOf(task.thread as number);
    usage.count--;
    if (task.isAbortable) usage.abortable = false;
    if (!this.#threads.stopped) this.#startQueued();
  }

  purge(reason: Error): void {
    const { taskQueue } = this.#options;
    for (let left = taskQueue.size; left > 0; left--) {
      const task = taskQueue.shift() as Task | null;
      if (task) this.#host.fail(task, reason);
    }
  }

  #startQueued(): void {
    const { taskQueue, loadBalancer, stricterFIFO } = this.#options;
    while (taskQueue.size > 0 && (loadBalancer || this.#leastBusy(false) !== undefined)) {
      const task = taskQueue.shift() as Task | null;
      if (!task) return;
      try {
        if (!task.isPending || this.#start(task)) continue;
        if (taskQueue.unshift && (stricterFIFO || !loadBalancer)) taskQueue.unshift(task);
        else taskQueue.push(task);
        return;
      } catch (error) {
        this.#host.fail(task, error);
      }
    }
  }

  /** False if no thread is to have the task now. */
  #start(task: Task): boolean {
    const thread = this.#options.loadBalancer
      ? this.#askBalancer(task)
      : this.#leastBusy(task.isAbortable);
    if (thread === undefined) return false;
    this.#threads.submit(task, { thread });
    task.thread = thread;
    this.#threads.workerAt(thread);
    const usage = this.usageOf(thread);
    usage.count++;
    usage.abortable ||= task.isAbortable;
    return true;
  }

  /** Of equals it takes the lowest, since a pool shrinks from the top. */
  #leastBusy(alone: boolean): number | undefined {
    let least = alone ? 1 : this.#options.concurrentTasksPerWorker;
    let chosen: number | undefined;
    for (let thread = 0; thread < this.#usage.length && least > 0; thread++) {
      const { count, abortable } = this.usageOf(thread);
      if (count >= least || abortable) continue;
      least = count;
      chosen = thread;
    }
    return chosen;
  }

  /** Each time that it chooses none, it is offered one more worker, up to `maxThreads`. */
  #askBalancer(task: Task): number | undefined {
    const { workers } = this.#threads;
    for (;;) {
      const listed = [...workers].sort(([a], [b]) => a - b);
      const offered = listed.map(([, worker]) => worker);
      const chosen = offered.length > 0 && this.#options.loadBalancer?.(task, offered);
      if (chosen) {
        const [thread] = listed.find(([, worker]) => worker === chosen) ?? [];
        if (thread !== undefined) return thread;
        throw invalid('what loadBalancer returns', 'one of its workers, or null', chosen);
      }
      const unlisted = this.#usage.findIndex((_, thread) => !workers.has(thread));
      if (unlisted < 0) return undefined;
      this.#threads.workerAt(unlisted);
    }
  }
}
