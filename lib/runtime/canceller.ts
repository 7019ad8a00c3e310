// What becomes of cancelled work. A queued task settles at once. A running one has its signal
// aborted; and after `killAfter`, a closure is abandoned and an isolate is replaced.

import { clearTimeout, setTimeout } from 'node:timers';
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { drainCompletions } from '../events/completion-queue.js';
import { reviewKeepAlive } from '../events/pump.js';
import { type Failure, Outcome } from '../futures/outcome.js';
import { LONGEST_TIMER } from '../util/deadline.js';
import { BobbinError, cancellation, threadLeft } from '../util/errors.js';
import { outsideTasks } from '../util/task-context.js';
import type { Job } from './job.js';
import type { PoolState } from './pool-state.js';

interface CancelRequest {
  /** The id of the isolate's thread, or NONE for one of this thread's closures. */
  readonly thread: number;
  readonly execution: number;
  /** How long ago the task was asked to stop. */
  readonly ms: number;
}

/** The cancellers of the pools in which a task may have been asked to stop. */
const withRequests = new Set<Canceller>();

function rejection(error: unknown): Failure {
  return { outcome: Outcome.rejected, error };
}

export class Canceller {
  readonly #pool: PoolState;
  /** The error that all dropped tasks share, while `cancel` is settling their futures. */
  #error: BobbinError | undefined;
  #reviewScheduled = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(pool: PoolState) {
    this.#pool = pool;
  }

  /**
   * Enforces `killAfter` on a blocked thread, which can replace isolates but cannot run abort
   * listeners. It covers every pool, since the awaited work may depend on any of them.
   */
  static whileBlocked(): void {
    for (const canceller of withRequests) canceller.#replaceIsolates();
  }

  /** Calls `drop`, and settles the futures of the tasks that it dropped, all with one error. */
  cancel<T>(why: string, drop: () => T, jobs: Iterable<Job> = this.#pool.jobs): T {
    const table = this.#pool.jobs;
    if (table.count > 0) drainCompletions(); // what was dropped earlier has a reason of its own
    const result = drop();
    if (table.count === 0) return result;
    this.#error = cancellation(why);
    drainCompletions();
    for (const job of jobs) job.purged();
    this.#error = undefined;
    reviewKeepAlive();
    return result;
  }

  /** The failure of a task that the core has dropped, or asked to stop, with this status. */
  failureOf(status: number): Failure {
    const { backend } = this.#pool;
    const code = native.errorCodes[status];
    switch (code) {
      case 'ERR_BOBBIN_CANCELLED':
        return { outcome: Outcome.cancelled, error: this.#error ?? cancellation() };
      case 'ERR_BOBBIN_TIMEOUT':
        return rejection(new BobbinError(code, 'The task has passed its time limit'));
      case 'ERR_BOBBIN_LIMIT':
        return rejection(
          new BobbinError(
            code,
            'A detached range was stopped, since too many of its parts had failed',
          ),
        );
      case 'ERR_BOBBIN_THREAD_LOST':
        return rejection(backend.transport?.isolateError() ?? threadLeft());
      default:
        return rejection(backend.initError());
    }
  }

  /** Abort listeners are the user's code, so they wait until the completions have been read. */
  onCancelRequested(): void {
    withRequests.add(this);
    if (this.#reviewScheduled) return;
    this.#reviewScheduled = true;
    queueMicrotask(() => outsideTasks(() => this.#review()));
  }

  /** Lets go of the pool, which has closed, so that it can be collected. */
  close(): void {
    withRequests.delete(this);
    clearTimeout(this.#timer);
  }

  #replaceIsolates(): void {
    const { transport, policy } = this.#pool.backend;
    const requests = this.#requests();
    if (requests.length === 0) withRequests.delete(this);
    const overdue = requests.filter(({ thread, ms }) => thread !== NONE && ms >= policy.killAfter);
    for (const { thread } of overdue) transport?.kill(thread);
    if (overdue.length > 0) transport?.whileBlocked('nothing');
  }

  /** Aborts the signals of tasks that were asked to stop, and enforces `killAfter`. */
  #review(): void {
    const { closures, isolate, backend } = this.#pool;
    const { transport, policy } = backend;
    this.#reviewScheduled = false;
    clearTimeout(this.#timer);
    // Executions are all looked up first, since an abort listener may end one and start another
    // with the same id.
    const requests = this.#requests().map(({ thread, execution, ms }) => {
      const executor =
        thread === NONE ? closures : thread === transport?.self ? isolate : undefined;
      return { thread, ms, task: executor?.executions[execution] };
    });
    let soonest = Infinity;
    for (const { thread, ms, task } of requests) {
      task?.abortIfCancelled();
      if (ms < policy.killAfter) soonest = Math.min(soonest, policy.killAfter - ms);
      else if (thread !== NONE) transport?.kill(thread);
      else if (task?.live) closures?.abandon(task);
    }
    if (soonest === Infinity) return;
    const delay = Math.min(Math.ceil(soonest), LONGEST_TIMER);
    this.#timer = setTimeout(() => this.#review(), delay).unref();
  }

  #requests(): CancelRequest[] {
    const { id } = this.#pool;
    const numbers = id === NONE ? [] : native.cancelRequests(id);
    return Array.from({ length: numbers.length / 3 }, (_, i) => {
      const [thread, execution, ms] = numbers.slice(3 * i, 3 * i + 3) as [number, number, number];
      return { thread, execution, ms };
    });
  }
}
