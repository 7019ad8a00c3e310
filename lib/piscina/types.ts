import type { ResourceLimits, Transferable, WorkerOptions } from 'node:worker_threads';
import type { queueOptionsSymbol } from './symbols.js';

/** A task, as a `taskQueue` or a `loadBalancer` sees it. */
export interface PiscinaTask {
  /** That property of the value that `run` was given. */
  readonly [queueOptionsSymbol]: object | null;
  /** A number that identifies the task. */
  readonly taskId: number;
  /** The worker file that the task runs. */
  readonly filename: string;
  /** The export that the task calls. */
  readonly name: string;
  /** When `run` was called, in milliseconds since the process began. */
  readonly created: number;
  /** Whether the task was given a `signal`. */
  readonly isAbortable: boolean;
}

/** Holds the tasks that wait for a thread, and decides their order. */
export interface TaskQueue {
  /** How many tasks are waiting. */
  readonly size: number;
  /** Takes the task that should start next, or returns null if there is none. */
  shift(): Pick<PiscinaTask, typeof queueOptionsSymbol> | null;
  /** Removes a task that should no longer run. */
  remove(task: PiscinaTask): void;
  /** Adds a task that has to wait. */
  push(task: PiscinaTask): void;
  /** Takes back a task that `shift` gave, and that could not start. */
  unshift?(task: PiscinaTask): void;
}

/** A thread, as a `loadBalancer` and the `'workerCreate'` and `'workerDestroy'` events see it. */
export interface PiscinaWorker {
  /** A number that no other worker has. It is not a `threadId`. */
  readonly id: number;
  /** How many tasks it has. */
  readonly currentUsage: number;
  /** Whether the thread is running a task that was given a `signal`. */
  readonly isRunningAbortableTask: boolean;
  /** The run times of its tasks, if the pool has `workerHistogram`. */
  readonly histogram: PiscinaHistogramSummary | null;
  /** Always false. It exists for compatibility with piscina. */
  readonly terminating: boolean;
  /** Whether the thread has ended. */
  readonly destroyed: boolean;
}

/** Chooses a task's worker. After null, the pool grows if it may, or else the task waits. */
export type PiscinaLoadBalancer = (
  task: PiscinaTask,
  workers: PiscinaWorker[],
) => PiscinaWorker | null;

/** Times in milliseconds. `p97_5` is the 97.5th percentile. */
export type PiscinaHistogramSummary = Record<
  | 'average'
  | 'mean'
  | 'stddev'
  | 'min'
  | 'max'
  | `p${'0_001' | '0_01' | '0_1' | 1 | '2_5' | 10 | 25 | 50 | 75 | 90 | '97_5' | 99}`
  | `p99_${9 | 99 | 999}`,
  number
>;

/** How long tasks have run, and how long they waited to start. */
export interface PiscinaHistogram {
  /** How long tasks ran. */
  readonly runTime: PiscinaHistogramSummary;
  /** How long tasks waited to start. */
  readonly waitTime: PiscinaHistogramSummary;
  /** Empties `runTime`. */
  resetRunTime(): void;
  /** Empties `waitTime`. */
  resetWaitTime(): void;
}

/** The options of `new Piscina()`. */
export interface PiscinaOptions {
  /** The path or `file:` URL of the worker file, for tasks that name none. */
  filename?: string | null | undefined;
  /** The export to call, for tasks that name none: `'default'` by default. */
  name?: string | null | undefined;
  /** The fewest threads to keep. By default half the CPUs, and at least 1. */
  minThreads?: number | undefined;
  /** The most threads to start, up to 1024. By default one and a half times the CPUs. */
  maxThreads?: number | undefined;
  /** How long a thread above `minThreads` is kept with no task: 0 ms by default. */
  idleTimeout?: number | undefined;
  /** How many tasks may wait: any number by default. `'auto'` is `maxThreads` squared. */
  maxQueue?: number | 'auto' | undefined;
  /** How many async tasks may overlap in a thread: 1 by default. */
  concurrentTasksPerWorker?: number | undefined;
  /** Accepted for compatibility. With any value, an idle thread serves its timers and sockets. */
  atomics?: 'sync' | 'async' | 'disabled' | undefined;
  /** Each thread's memory limits, as for a `Worker`. */
  resourceLimits?: ResourceLimits | undefined;
  /** Added to each thread's `process.argv`, as for a `Worker`. */
  argv?: readonly unknown[] | undefined;
  /** Each thread's Node options, as for a `Worker`. */
  execArgv?: readonly string[] | undefined;
  /** Each thread's `process.env`, as for a `Worker`. */
  env?: WorkerOptions['env'];
  /** A value that each thread gets a copy of, as `workerData`. */
  workerData?: unknown;
  /** Orders the waiting tasks. By default the oldest is first. */
  taskQueue?: TaskQueue | undefined;
  /** Added to the threads' niceness. */
  niceIncrement?: number | undefined;
  /** False is refused: a thread's open files are always closed when it ends. */
  trackUnmanagedFds?: boolean | undefined;
  /** How long `close` waits for tasks: 30,000 ms by default. */
  closeTimeout?: number | undefined;
  /** Whether to keep `histogram` and `utilization`, as by default. */
  recordTiming?: boolean | undefined;
  /** Whether a task that `loadBalancer` turns down stays at the front of the queue. */
  stricterFIFO?: boolean | undefined;
  /** Chooses each task's thread. */
  loadBalancer?: PiscinaLoadBalancer | undefined;
  /** Whether each worker keeps a `histogram` of its own. */
  workerHistogram?: boolean | undefined;
}

type Defaulted =
  | 'minThreads'
  | 'maxThreads'
  | 'idleTimeout'
  | 'concurrentTasksPerWorker'
  | 'atomics'
  | 'taskQueue'
  | 'niceIncrement'
  | 'trackUnmanagedFds'
  | 'closeTimeout'
  | 'recordTiming'
  | 'stricterFIFO'
  | 'workerHistogram';

/** The options, with the defaults filled in. */
export type FilledOptions = Omit<PiscinaOptions, Defaulted | 'filename' | 'name' | 'maxQueue'> & {
  [Name in Defaulted]: NonNullable<PiscinaOptions[Name]>;
} & { filename: string | null; name: string; maxQueue: number };

/** An `AbortSignal`, or any `EventTarget` or `EventEmitter` that emits `'abort'`. */
export type AbortSource =
  | {
      addEventListener(name: 'abort', listener: () => void): void;
      removeEventListener(name: 'abort', listener: () => void): void;
      aborted?: boolean;
      reason?: unknown;
    }
  | {
      once(name: 'abort', listener: () => void): void;
      off(name: 'abort', listener: () => void): void;
    };

/** The options of {@link Piscina.run}. */
export interface PiscinaRunOptions {
  /** The parts of the task's value to transfer instead of copying. */
  transferList?: readonly Transferable[] | undefined;
  /** The worker file, in place of the pool's `filename`. */
  filename?: string | null | undefined;
  /** The export to call, in place of the pool's `name`. */
  name?: string | null | undefined;
  /** Rejects the task with an `AbortError`. If it is running, its thread is replaced. */
  signal?: AbortSource | null | undefined;
}
