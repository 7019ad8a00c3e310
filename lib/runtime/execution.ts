// An execution is one run of the user's JavaScript in a slot, from its call until its promise
// settles.
import { native, registers } from '../binding/addon.js';
import { NONE, Register } from '../binding/protocol.js';
import type { Runnable } from '../events/pump.js';
import type { Future } from '../futures/future.js';
import { Form, type SpanFunction } from '../tasks/form.js';
import { deadlock } from '../util/errors.js';
import { effectiveContext, lastContext, TaskContext } from '../util/task-context.js';
import { isThenable } from '../util/thenable.js';
import type { PoolBackend } from './backend.js';
import type { Job, JobGroup } from './job.js';

/** What an execution knows of its pool. */
export interface ExecutionPool {
  readonly id: number;
  readonly backend: PoolBackend;
  /** Set in the child process of a pool, which has no backend and reaches the pool only this way. */
  readonly relay?: {
    callOwner(caller: Execution | undefined, name: string, args: unknown[]): Promise<unknown>;
  };
}

/**
 * An execution's root is the id of the owner's job that it descends from, which a blocked owner
 * uses to detect deadlocks. These values mean no such job, and an init or cleanup hook.
 */
export enum Root {
  none = -1,
  hook = -2,
}

/** A wait in which a task keeps its slot, as the stall warning describes it. */
export interface KnownWait {
  readonly what: string;
  /** False once the wait is over. */
  readonly state: { readonly pending: boolean };
  /** The timer of `AbortSignal.timeout` keeps no process alive, and yet may end the wait. */
  readonly hasSignal?: boolean;
}

/** The execution of an init or a cleanup, and the base class of a task's execution. */
export class Execution extends TaskContext {
  /** The execution that submitted this closure, until this one ends. */
  outer: Execution | undefined;
  /** The last such wait that it began. Few tasks have one, so it is a field only once set. */
  declare knownWait: KnownWait | undefined;

  constructor(
    readonly pool: ExecutionPool,
    readonly slot: number,
  ) {
    super();
  }

  /** The id of the owner's job that waits for this execution, directly or not; or a Root. */
  get root(): number {
    return Root.hook;
  }

  /** Whether it is an isolated task. */
  get isIsolated(): boolean {
    return false;
  }
}

/** The execution that the calling code belongs to, also after an `await`. */
export function currentExecution(): Execution | undefined {
  const context = lastContext();
  return context?.live ? (context as Execution) : undefined;
}

/** The execution for which the calling code submits and awaits work: its own, or its caller's. */
export function effectiveExecution(): Execution | undefined {
  return effectiveContext() as Execution | undefined;
}

/** The function that a task's executions call, and how they call it. */
export interface Routine {
  readonly run: SpanFunction;
  readonly form: Form;
  /** Set once a chunk of a balanced loop has failed, which stops the others. */
  readonly failure?: unknown;
}

/** What an execution knows of its executor. */
export interface ExecutionOwner extends Runnable {
  readonly pool: ExecutionPool;
  finish(execution: TaskExecution, failed: boolean, value: unknown): void;
  /** Lets other work use the execution's slot, `job` before any, until `future` settles. */
  yieldSlot(
    execution: TaskExecution,
    job: Job | undefined,
    future: Future<unknown>,
    group?: JobGroup,
  ): void;
}

/**
 * The execution of one span, the unit that a slot runs at a time: a task, a block, an index of a
 * sequence, or a chunk of a balanced loop.
 */
export abstract class TaskExecution extends Execution {
  /** The addon's number for this execution, unique among its executor's running ones. */
  readonly id = registers[Register.execution] | 0;
  readonly part = registers[Register.part];
  readonly begin = registers[Register.first];
  readonly end = registers[Register.end];
  /** The next index of a loop. */
  next = this.begin;
  /** The futures that it has yielded its slot for. */
  waits: Map<Future<unknown>, Job | undefined> | undefined;
  /** Cleared at the end, since whatever the task started can keep its execution alive. */
  routine: Routine | undefined;
  // These are rare, so they are fields only once they have been set.
  /** Made when the task asks for its signal, or is asked to stop. */
  declare controller: AbortController | undefined;
  /** Is told of a request to stop, for far less than a listener on `signal` would cost. */
  declare onAbort: ((reason: unknown) => void) | undefined;
  /** Set if the pool gave up on the task after `killAfter`, though its code is still running. */
  declare abandoned: true | undefined;
  /**
   * The group whose work this task waits for, while it has released its permit (its place under its
   * own group's `limit`).
   */
  declare permitReleasedFor: JobGroup | undefined;
  /** Set while this task is in a blocking wait, and is running the closure that it waits for. */
  declare helping: boolean | undefined;

  /** Must directly follow the addon call that started the span: the fields read the registers. */
  constructor(
    readonly executor: ExecutionOwner,
    routine: Routine,
  ) {
    super(executor.pool, registers[Register.slot] | 0);
    this.routine = routine;
  }

  /** What the pool's `context` returned at its submission. */
  abstract get context(): unknown;
  /** Its function's name. Valid while it runs. */
  protected abstract get functionName(): string;
  /** What its signal aborts with, when it has been asked to stop with this status. */
  protected abstract abortReason(status: number): unknown;

  override get root(): number {
    return this.outer?.isIsolated ? this.outer.root : Root.none;
  }

  /** Its group. For an isolated task, the nearest that this thread has a handle to. */
  get group(): JobGroup | undefined {
    return undefined;
  }

  /** Its label, or else its function's name. Valid until the addon has its result. */
  get name(): string {
    return native.labelOf(this.pool.id, !this.isIsolated, this.id) || this.functionName;
  }

  /** Whether the pool's owner submitted it, so that `root` is its own job. */
  get isRoot(): boolean {
    return false;
  }

  /** Whether `promise` is its own future, or that of a task which is `after` it. */
  isNeededBy(_promise: unknown): boolean {
    return false;
  }

  /** The status with which it has been asked to stop, or 0. */
  get cancelRequested(): number {
    return this.live ? native.cancelRequested(this.pool.id, !this.isIsolated, this.id) : 0;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    this.abortIfCancelled();
    return this.controller.signal;
  }

  abortIfCancelled(): void {
    const status = this.controller?.signal.aborted ? 0 : this.cancelRequested;
    if (status === 0) return;
    this.controller ??= new AbortController();
    this.controller.abort(this.abortReason(status));
    this.onAbort?.(this.controller.signal.reason);
  }

  /** Whether the job has this task's key, and so cannot start until this task has ended. */
  holdsKeyOf({ id, extension }: Job): boolean {
    return !!extension && extension.key !== NONE && native.sharesKey(id, !this.isIsolated, this.id);
  }

  /**
   * Stops this task counting against its group's limit while it waits for work of `group`. The same
   * goes for the tasks that wait for this one, which may be in `group` even if this one is not.
   */
  releasePermit(group: JobGroup): void {
    for (
      let task: Execution | undefined = this;
      task instanceof TaskExecution && task.live && group.open;
      task = task.outer
    ) {
      const isWaiting = task.waits?.size || task.helping;
      if (task !== this && (task.permitReleasedFor === group || !isWaiting)) return;
      if (task.group?.pool !== group.pool) continue;
      task.permitReleasedFor = group;
      native.releasePermit(group.pool.id, !task.isIsolated, task.id, group.id);
    }
  }

  reacquirePermit(): void {
    if (!this.permitReleasedFor || !this.live || this.waits?.size) return;
    this.permitReleasedFor = undefined;
    native.releasePermit(this.pool.id, !this.isIsolated, this.id, NONE);
  }
}

function hasMoreIndices(execution: TaskExecution, routine: Routine): boolean {
  return (
    execution.next < execution.end && !routine.failure && !execution.controller?.signal.aborted
  );
}

/**
 * Calls the user's function, for each index if it is a loop, until it ends or returns a promise.
 */
export function proceed(execution: TaskExecution): void {
  const routine = execution.routine as Routine;
  const { form } = routine;
  let value: unknown;
  try {
    do {
      const { run } = routine;
      if (form === Form.task) value = run();
      else if (form === Form.blocks) value = run(execution.begin, execution.end);
      else value = run(execution.next++);
      if (isThenable(value)) {
        if (execution.isNeededBy(value))
          throw deadlock('a task has returned a future that settles only after the task has ended');
        proceedAfter(value, execution, routine);
        return;
      }
    } while (form === Form.loop && hasMoreIndices(execution, routine));
  } catch (error) {
    execution.executor.finish(execution, true, error);
    return;
  }
  execution.executor.finish(execution, false, value);
}

function proceedAfter(
  promise: PromiseLike<unknown>,
  execution: TaskExecution,
  routine: Routine,
): void {
  Promise.resolve(promise).then(
    (value) => {
      if (routine.form === Form.loop && hasMoreIndices(execution, routine)) {
        proceed(execution);
        if (!execution.live) execution.executor.step();
      } else {
        finishAsync(execution, false, value);
      }
    },
    (error) => finishAsync(execution, true, error),
  );
}

function finishAsync(execution: TaskExecution, failed: boolean, value: unknown): void {
  if (!execution.live) return; // it has been abandoned
  execution.executor.finish(execution, failed, value);
  execution.executor.step();
}
