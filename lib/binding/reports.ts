// What stats() and tasks() give.

/** A summary of many times, in milliseconds. A percentile is at most a sixteenth too high. */
export interface Times {
  /** How many times were measured. */
  readonly count: number;
  /** The sum of the times. */
  readonly total: number;
  /** The median. */
  readonly p50: number;
  /** The 90th percentile. */
  readonly p90: number;
  /** The 99th percentile. */
  readonly p99: number;
  /** The longest time. */
  readonly max: number;
}

/**
 * What {@link ThreadPool.stats} returns. Each block counts as one task. Totals and peaks cover the
 * pool's whole life, and times are in milliseconds.
 */
export interface PoolStats {
  /** Tasks that are waiting to start now. */
  readonly queued: number;
  /** Tasks that are running now. */
  readonly running: number;
  /** Tasks that have succeeded. */
  readonly completed: number;
  /** Tasks that have failed. */
  readonly failed: number;
  /** Tasks that were cancelled. */
  readonly cancelled: number;
  /** Tasks that passed a time limit. */
  readonly timedOut: number;
  /** Calls that a full queue turned away. */
  readonly refused: number;
  /** The most tasks that were queued at once. It may be too low unless the pool is timing tasks. */
  readonly peakQueued: number;
  /** The most tasks that ran at once. Closures count too, so it can exceed `threadCount`. */
  readonly peakRunning: number;
  /** How many tasks are queued now at each priority. */
  readonly queuedByPriority: Readonly<Record<number, number>>;
  /** How long the pool has been timing tasks. `busy`, `wait` and `run` cover this period. */
  readonly timed: number;
  /** How long each thread has been running kernels and isolated tasks. */
  readonly busy: readonly number[];
  /** How long tasks waited, from joining the queue to starting. */
  readonly wait: Times;
  /** How long tasks ran. */
  readonly run: Times;
}

/** An entry of {@link ThreadPool.tasks}: a running task, or the waiting tasks of one submission. */
export interface TaskInfo {
  /** What the task is doing. A task that repeats is `'resting'` between its runs. */
  readonly state: 'running' | 'queued' | 'delayed' | 'resting';
  /** The kind of work. */
  readonly kind: 'kernel' | 'isolated' | 'closure';
  /** The task's priority. */
  readonly priority: number;
  /** How many tasks this entry stands for. */
  readonly count: number;
  /** The task's label, if it has one. */
  readonly label?: string;
  /** The index of the thread that the task runs on, or must run on. */
  readonly thread?: number;
  /** How long it has been running or queued, if that was timed. */
  readonly elapsed?: number;
}
