// Runs an `expose` function or a callback on behalf of the task that called it. What the function
// submits is that task's child, and while it awaits a child the task yields its slot.
import { registers } from '../binding/addon.js';
import { NONE, Register } from '../binding/protocol.js';
import { TaskExecution } from '../runtime/execution.js';
import { Executor } from '../runtime/executor.js';
import type { Job, JobGroup } from '../runtime/job.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { Form } from '../tasks/form.js';
import { runOnBehalfOf } from '../util/task-context.js';
import { isThenable } from '../util/thenable.js';

/** The task that has called, which may be on any thread. */
export interface CallingTask {
  readonly slot: number;
  readonly isClosure: boolean;
  setYielding(yields: boolean): void;
  /** Releases its place under the limits that it shares with `group`. */
  releasePermit(group: JobGroup): void;
  reacquirePermit(): void;
}

/** Stands for the calling task wherever the runtime asks which task is submitting or waiting. */
class CallExecution extends TaskExecution {
  readonly context = undefined;
  protected readonly functionName = '';

  constructor(
    executor: CallExecutor,
    readonly task: CallingTask,
  ) {
    registers[Register.slot] = task.slot;
    registers[Register.execution] = 0;
    super(executor, { run() {}, form: Form.task });
  }

  protected abortReason(): void {}

  // The task need not await its call, so a wait for its key is not known to be a deadlock.
  override holdsKeyOf(): boolean {
    return false;
  }

  override releasePermit(group: JobGroup): void {
    if (!group.open) return;
    this.permitReleasedFor = group;
    this.task.releasePermit(group);
  }

  override reacquirePermit(): void {
    if (!this.permitReleasedFor || this.waits?.size) return;
    this.permitReleasedFor = undefined;
    this.task.reacquirePermit();
  }
}

class CallExecutor extends Executor {
  constructor(
    readonly pool: PoolHandle,
    readonly task: CallingTask,
  ) {
    super();
  }

  run(call: () => unknown): unknown {
    const execution = new CallExecution(this, this.task);
    this.begin(execution);
    this.pool.exposedCalls++;
    const end = () => {
      this.pool.exposedCalls--;
      this.finish(execution, false, undefined);
    };
    let promise: Promise<unknown> | undefined;
    try {
      return runOnBehalfOf(execution, () => {
        const value = call();
        // A future that the function returns must be awaited on the task's behalf too.
        if (isThenable(value)) promise = Promise.resolve(value).finally(end);
        return promise ?? value;
      });
    } finally {
      if (!promise) end();
    }
  }

  // The slot is yielded only after the boost, which gives the awaited job first claim to it.
  step(): void {
    if (this.pool.id === NONE) return;
    this.boostAwaited();
    if (this.suspended > 0) this.task.setYielding(true);
  }

  protected suspensionChanged(_execution: TaskExecution, suspended: boolean): void {
    if (!suspended) this.task.setYielding(false);
  }

  protected sharesSlots(job: Job): boolean {
    return job.isClosure === this.task.isClosure;
  }

  suspendAll(): void {}
  resumeAll(): void {}
  protected ended(): void {}
}

/** Returns or throws at once, unless `call` gives a promise. */
export function callOnBehalfOf(pool: PoolHandle, task: CallingTask, call: () => unknown): unknown {
  return new CallExecutor(pool, task).run(call);
}
