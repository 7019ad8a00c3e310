// What stats() and tasks() give.

/** A summary of many times, in milliseconds. A percentile is at most a sixteenth too high. */
export interface Times {
  readonly count: number;
  readonly total: number;
  readonly p50: number;
  readonly p90: number;
  readonly p99: number;
  readonly max: number;
}

/** Counts are of tasks, so of each block. Totals and peaks are since the pool was made. */
export interface PoolStats {
  readonly queued: number;
  readonly running: number;
  readonly completed: number;
  readonly failed: number;
  readonly cancelled: number;
  readonly timedOut: number;
  /** Calls that a full queue turned away. */
  readonly refused: number;
  readonly peakQueued: number;
  readonly peakRunning: number;
  readonly queuedByPriority: Readonly<Record<number, number>>;
  /** For how long the pool has been timing its tasks, which is what the rest covers. */
  readonly timed: number;
  /** How long each thread has been running kernels and isolated tasks. */
  readonly busy: readonly number[];
  /** From joining the queue to starting. */
  readonly wait: Times;
  readonly run: Times;
}

/** A running task, or what is waiting of one submission. */
export interface TaskInfo {
  /** A task that repeats is `'resting'` between its runs. */
  readonly state: 'running' | 'queued' | 'delayed' | 'resting';
  readonly kind: 'kernel' | 'isolated' | 'closure';
  readonly priority: number;
  /** How many tasks it stands for. */
  readonly count: number;
  readonly label?: string;
  /** Where it runs, or must run. */
  readonly thread?: number;
  /** How long it has been running or queued, if that was timed. */
  readonly elapsed?: number;
}
