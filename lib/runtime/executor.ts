// What the executors of closures and of isolated tasks share: keeping track of executions, and
// letting one that awaits a child yield its slot.
import { native } from '../binding/addon.js';
import { Ending, NONE } from '../binding/protocol.js';
import { schedule } from '../events/pump.js';
import type { Future } from '../futures/future.js';
import type { ExecutionOwner, ExecutionPool, TaskExecution } from './execution.js';
import type { Job, JobGroup } from './job.js';

/** For each job, how many waits by running tasks are pending on it. */
const waitCounts = new Map<Job, number>();

/** Runs one kind of a pool's work on this thread. */
export abstract class Executor implements ExecutionOwner {
  /** How many executions have started and not settled. */
  running = 0;
  /** How many of those have yielded their slot. */
  suspended = 0;
  /** The running executions, by id. */
  readonly executions: (TaskExecution | undefined)[] = [];
  /** New waits, for jobs and for groups, that `boostAwaited` has yet to report to the core. */
  #jobWaits: { job: Job; slot: number; priority: number }[] = [];
  #groupWaits: { execution: TaskExecution; group: JobGroup }[] = [];

  abstract readonly pool: ExecutionPool;
  /** Starts spans while any may start and the event loop can spare the time. */
  abstract step(): void;
  /** This thread is about to sleep in a blocking wait, so none of its tasks needs its slot. */
  abstract suspendAll(): void;
  /** The blocking wait is over. */
  abstract resumeAll(): void;
  /** Passes on the result of an execution that has just ended. */
  protected abstract ended(execution: TaskExecution, failed: boolean, value: unknown): void;
  /** The execution has yielded its slot, or wants it again. */
  protected abstract suspensionChanged(execution: TaskExecution, suspended: boolean): void;
  /** Whether the job runs in the slots that this executor's tasks hold. */
  protected abstract sharesSlots(job: Job): boolean;

  protected begin(execution: TaskExecution): void {
    this.running++;
    this.executions[execution.id] = execution;
  }

  finish(execution: TaskExecution, failed: boolean, value: unknown): void {
    execution.close(execution.abandoned);
    if (execution.waits) this.#endWaits(execution, execution.waits.keys());
    this.running--;
    this.executions[execution.id] = undefined;
    this.ended(execution, failed, value);
    execution.routine = execution.outer = undefined;
  }

  /** Ends an execution that ignored a request to stop. Whatever it returns later is discarded. */
  abandon(execution: TaskExecution): void {
    execution.abandoned = true;
    this.finish(execution, false, undefined);
    schedule(this);
  }

  yieldSlot(
    execution: TaskExecution,
    job: Job | undefined,
    future: Future<unknown>,
    group = job?.extension?.group,
  ): void {
    execution.waits ??= new Map();
    const { waits, slot } = execution;
    if (waits.has(future)) return;
    if (waits.set(future, job).size === 1) this.#setSuspended(execution, true);
    future.listen(() => this.#endWaits(execution, [future]));
    if (job) {
      waitCounts.set(job, (waitCounts.get(job) ?? 0) + 1);
      const priority = native.priority(job.id);
      this.#jobWaits.push({ job, slot: this.sharesSlots(job) ? slot : NONE, priority });
    }
    if (group) this.#groupWaits.push({ execution, group });
    schedule(this);
  }

  /** Has the core run next, even in a paused pool, the jobs that tasks have begun to await. */
  boostAwaited(): void {
    if (this.#jobWaits.length + this.#groupWaits.length > 0) this.#boost();
  }

  // The core runs the last one that is boosted first, which keeps a tree of tasks depth first.
  // Going backwards starts the children of one `Promise.all` by priority, and then as they were
  // written.
  #boost(): void {
    const waits = this.#jobWaits.reverse().sort((a, b) => a.priority - b.priority);
    this.#jobWaits = [];
    for (const { job, slot } of waits)
      if (job.id !== NONE && waitCounts.has(job)) native.boost(job.id, slot);
    for (const { execution, group } of this.#groupWaits.splice(0))
      if (execution.waits?.size) execution.releasePermit(group);
  }

  #endWaits(execution: TaskExecution, futures: Iterable<Future<unknown>>): void {
    const { waits } = execution;
    for (const future of futures) {
      const job = waits?.get(future);
      if (!waits?.delete(future)) continue;
      if (job) {
        const others = (waitCounts.get(job) as number) - 1;
        if (others > 0) waitCounts.set(job, others);
        else waitCounts.delete(job);
        // The last task that awaited the job has ended, so the job may no longer bypass a pause.
        if (others === 0 && future.pending && job.id !== NONE) native.unboost(job.id);
      }
      if (waits.size > 0) continue;
      execution.reacquirePermit();
      this.#setSuspended(execution, false);
    }
  }

  #setSuspended(execution: TaskExecution, suspended: boolean): void {
    this.suspended += suspended ? 1 : -1;
    this.suspensionChanged(execution, suspended);
  }
}

/** A task that repeats ends for good by returning false. */
export function endingOf(failed: boolean, repeats: boolean, value: unknown): Ending {
  if (failed) return Ending.threw;
  return repeats && value === false ? Ending.lastRepeat : Ending.returned;
}
