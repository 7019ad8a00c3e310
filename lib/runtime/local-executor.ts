// Runs a pool's closures on the thread that submitted them. The core says which is next, and in
// which slot.

import type { AsyncResource } from 'node:async_hooks';
import { setTimeout } from 'node:timers';
import { native, registers } from '../binding/addon.js';
import { CANCEL_REQUESTED, NONE, Register, Slot } from '../binding/protocol.js';
import { endJob } from '../events/completion-queue.js';
import { hasTime, schedule } from '../events/pump.js';
import { inOrderOfNeed } from '../futures/blocking.js';
import { Future } from '../futures/future.js';
import type { Form, SpanFunction } from '../tasks/form.js';
import { ANONYMOUS } from '../tasks/names.js';
import { nameOf } from '../tasks/work.js';
import { addTask } from '../util/stacks.js';
import { runInContext } from '../util/task-context.js';
import type { Thrown } from './backend.js';
import { currentExecution, proceed, type Routine, TaskExecution } from './execution.js';
import { Executor, endingOf } from './executor.js';
import { type Job, type JobGroup, jobOf } from './job.js';
import type { PoolHandle } from './pool-handle.js';

/** What the job of a closure holds. */
export class Closure implements Routine {
  /** The first failure of a balanced loop, which is reported when its last chunk has stopped. */
  failure: Thrown;

  constructor(
    readonly run: SpanFunction,
    readonly form: Form,
    readonly balanced: boolean,
    /** The submitter's async context. */
    readonly context: AsyncResource,
  ) {}
}

class ClosureExecution extends TaskExecution {
  /** Cleared at the end, as `routine` is. */
  job: Job | undefined;

  constructor(executor: LocalExecutor, job: Job) {
    super(executor, job.held as Closure);
    this.job = job;
  }

  get context(): unknown {
    return this.job?.extension?.context;
  }

  override get group(): JobGroup | undefined {
    return this.job?.extension?.group;
  }

  protected get functionName(): string {
    return nameOf((this.routine as Closure).run) || ANONYMOUS;
  }

  override isNeededBy(promise: unknown): boolean {
    if (!(promise instanceof Future)) return false;
    const isOwn = ({ source }: Future<unknown>) => source === (this.job as unknown);
    return promise.source.needs ? inOrderOfNeed([promise]).some(isOwn) : isOwn(promise);
  }

  protected abortReason(status: number): unknown {
    return this.job?.stopFailure(status).error;
  }
}

/** Called in the submitter's async context. */
function enter(execution: TaskExecution): void {
  execution.outer = currentExecution();
  runInContext(execution, proceed);
}

export function closuresOf(pool: PoolHandle): LocalExecutor {
  pool.closures ??= new LocalExecutor(pool);
  return pool.closures as LocalExecutor;
}

export class LocalExecutor extends Executor {
  #allSuspended = false;
  /** Whether the last span to start took the last slot, and none has ended since. */
  #slotsFull = false;

  constructor(readonly pool: PoolHandle) {
    super();
  }

  step(): void {
    while (this.pool.id !== NONE) {
      if (!hasTime()) {
        this.#stepLater();
        return;
      }
      const execution = this.#start(NONE, Slot.any);
      if (!execution || (execution.live && this.#slotsFull)) {
        this.pool.wakeCallerRuns();
        return;
      }
    }
  }

  /** Starts a span of `job`, or of the next closure if that is NONE, for a caller that helps. */
  help(job: number, slot: number): TaskExecution | undefined {
    const execution = this.#start(job, slot);
    if (execution) schedule(this); // as after every finish, the core expects to be asked again
    return execution;
  }

  // Only other threads' closures could use the slots, and there are none without a transport.
  suspendAll(): void {
    this.boostAwaited();
    if (this.running === 0 || !this.pool.backend.transport) return;
    this.#allSuspended = true;
    for (const execution of this.executions)
      if (execution) native.setSuspended(this.pool.id, execution.id, true);
  }

  resumeAll(): void {
    if (!this.#allSuspended) return;
    this.#allSuspended = false;
    for (const execution of this.executions)
      if (execution && !execution.waits?.size)
        native.setSuspended(this.pool.id, execution.id, false);
  }

  protected ended(execution: ClosureExecution, failed: boolean, value: unknown): void {
    const job = execution.job as Job;
    const { id } = job;
    const closure = job.held as Closure;
    const repeats = job.extension?.repeats === true;
    if (failed) {
      addTask(value, () => execution.name);
      job.withCaller(value);
    }
    execution.job = undefined;
    this.#slotsFull = false;
    registers[Register.pool] = this.pool.id;
    registers[Register.execution] = execution.id;
    registers[Register.flags] = endingOf(failed, repeats, value);
    const jobEnded = native.finish();
    const dropped = registers[Register.flags] | 0;
    if (dropped >= CANCEL_REQUESTED) {
      if (!closure.balanced) job.stopped(execution.part, dropped - CANCEL_REQUESTED);
    } else if (closure.balanced) {
      if (failed) closure.failure ??= { error: value };
    } else if (!repeats || failed || (jobEnded && dropped === 0)) {
      job.result(execution.part, failed, value);
    }
    if (!jobEnded) return;
    if (closure.failure) job.result(0, true, closure.failure.error);
    endJob(id, dropped, true);
  }

  protected suspensionChanged(execution: TaskExecution, suspended: boolean): void {
    native.setSuspended(this.pool.id, execution.id, suspended);
    this.pool.wakeCallerRuns();
  }

  protected sharesSlots(job: Job): boolean {
    return job.isClosure;
  }

  /**
   * Continues in a later iteration of the event loop. A pool with `keepAlive: false` uses a timer,
   * since an immediate would keep the process alive and an unreferenced one might never run.
   */
  #stepLater(): void {
    if (this.pool.backend.policy.keepAlive || this.pool.keepAlive.waits > 0) schedule(this);
    else setTimeout(schedule, 0, this).unref();
  }

  #start(job: number, slot: number): TaskExecution | undefined {
    this.boostAwaited();
    registers[Register.pool] = this.pool.id;
    registers[Register.job] = job;
    registers[Register.slot] = slot;
    if (!native.take()) return undefined;
    const execution = new ClosureExecution(this, jobOf(registers[Register.job] | 0) as Job);
    this.#slotsFull = registers[Register.flags] === 0;
    this.begin(execution);
    (execution.routine as Closure).context.runInAsyncScope(enter, undefined, execution);
    return execution;
  }
}
