// Takes a pool's isolated tasks straight from the native queue, and runs them on this thread. One
// call into the addon, `exchange`, hands over a result and takes the next task.

import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import { native, registers } from '../binding/addon.js';
import { Ask, NONE, Register } from '../binding/protocol.js';
import type { Namer } from '../codec/encoder.js';
import { Payload } from '../codec/payload.js';
import { drainCompletions } from '../events/completion-queue.js';
import { hasTime, schedule } from '../events/pump.js';
import type { Transport } from '../runtime/backend.js';
import { proceed, TaskExecution } from '../runtime/execution.js';
import { Executor, endingOf } from '../runtime/executor.js';
import type { Job, JobGroup } from '../runtime/job.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { SlotExecutor } from '../runtime/pool-state.js';
import { TaskMessage } from '../runtime/task-message.js';
import { Form } from '../tasks/form.js';
import { explainFailure } from '../tasks/modules.js';
import { nameOfTask } from '../tasks/names.js';
import { throwUncaught } from '../util/errors.js';
import { addTask } from '../util/stacks.js';
import { runInContext, runInOnlyContext } from '../util/task-context.js';
import { Turns } from './turns.js';

class IsolatedExecution extends TaskExecution {
  /** The id of its job on the submitter's thread. */
  readonly job = registers[Register.job] | 0;
  /** `message`, `failed` and `value` are set from the execution's end until the addon has them. */
  message: TaskMessage | undefined;
  failed = false;
  value: unknown;

  get context(): unknown {
    return (this.routine as TaskMessage | undefined)?.context;
  }

  protected get functionName(): string {
    return nameOfTask((this.routine as TaskMessage).task);
  }

  override get isRoot(): boolean {
    return (
      (this.routine as TaskMessage | undefined)?.submitter === this.pool.backend.transport?.owner
    );
  }

  protected abortReason(status: number): unknown {
    return (this.pool as PoolHandle).canceller.failureOf(status).error;
  }

  override get group(): JobGroup | undefined {
    return (this.pool as PoolHandle).groups?.nearestTo(this.id);
  }

  override get isIsolated(): boolean {
    return true;
  }

  override get root(): number {
    return (this.routine as TaskMessage | undefined)?.root ?? NONE;
  }
}

/**
 * The first spans of a range get a turn each, as tasks do. For a short range that costs less than
 * postponing the next job's task, and for a long one far more.
 */
const SPANS_WITH_TURNS = 4;

const { nextTick } = process;
const resolved = Promise.resolve();
/** The values of a payload that are not in its bytes. */
const objects: unknown[] = [];

export class IsolateExecutor extends Executor implements SlotExecutor {
  /** The function of the last task to have started (`IsolatedWork.task`). */
  lastTask: number | undefined;
  /** Called as each execution ends, before the next task is taken. */
  onTaskEnded: (() => void) | undefined;
  readonly #transport: Transport;
  /** A result's shared buffers go by transfer, since nothing here holds them once it is sent. */
  readonly #resultNamer: Namer;
  readonly #concurrency: number;
  /** No task sees the async context of another. */
  readonly #context = new AsyncResource('bobbin');
  readonly #enter: (execution: TaskExecution) => void;
  /** The running executions of tasks that this very thread has submitted. */
  readonly #selfSubmitted = new Set<IsolatedExecution>();
  /** Executions that have ended, and whose results the addon does not have yet. */
  readonly #ended: IsolatedExecution[] = [];
  /**
   * The last range's decoded message and its payload's serial, so that all its spans share one
   * decoding.
   */
  #message: TaskMessage | undefined;
  #serial = 0;
  /** How many spans of that range have started here since its first. */
  #spans = 0;
  #taking = false;
  #dying = false;
  #allSuspended = false;
  readonly #whenIdle: (() => void)[] = [];
  readonly #turns = new Turns(() => this.step());
  /** Whether a result was handed over ahead of its turn, so that the next task is worth a spin. */
  #handedOver = false;
  /** The tasks whose slot is open to awaited work alone. Undefined while there are none. */
  #offers: Set<{ readonly task: TaskExecution }> | undefined;

  constructor(
    readonly pool: PoolHandle,
    readonly slot: number,
    readonly hasThread: boolean,
  ) {
    super();
    const transport = pool.backend.openTransport();
    this.#transport = transport;
    this.#resultNamer = { idOf: () => undefined, newTransferId: () => transport.newTransferId() };
    this.#concurrency = pool.backend.policy.concurrency;
    this.#enter = hasThread
      ? (execution) => runInOnlyContext(execution, proceed)
      : (execution) => runInContext(execution, proceed);
  }

  start(): void {
    this.#taking = true;
    schedule(this);
  }

  /** Takes no more tasks, and resolves once none is running. */
  drain(): Promise<void> {
    this.#taking = false;
    return this.idle();
  }

  /** Resolves at a moment when no task is running. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#whenIdle.push(resolve);
      schedule(this);
    });
  }

  step(): void {
    while (this.pool.isolate === this && !this.#turns.pending) {
      if (this.#turns.taskEnded) {
        if (!this.#turns.request()) resolved.then(this.#afterMicrotasks);
        return;
      }
      const done = this.#ended.pop();
      const ask = this.#ended.length > 0 ? Ask.nothing : this.#nextRequest(done);
      this.boostAwaited();
      const execution = this.#exchange(done, ask) ? this.#run(false) : undefined;
      if (!execution && this.#ended.length === 0) {
        this.#pauseStepping(ask);
        return;
      }
      if (execution?.live && !this.#turns.taskEnded && this.#load >= this.#concurrency) return;
    }
  }

  /** Opens a task's slot to work that some task awaits. Returns a function that closes it again. */
  offerSlot(task: TaskExecution): () => void {
    const offer = { task };
    this.#offers = (this.#offers ?? new Set<typeof offer>()).add(offer);
    return () => {
      this.#withdraw(offer);
      schedule(this);
    };
  }

  #withdraw(offer: { readonly task: TaskExecution }): void {
    if (this.#offers?.delete(offer) && this.#offers.size === 0) this.#offers = undefined;
  }

  /** Gives the addon every result that is waiting. */
  flush(): void {
    while (this.#ended.length > 0) this.#boostAndExchange(this.#ended.pop(), Ask.nothing);
  }

  help(job: Job | undefined): boolean {
    this.flush();
    registers[Register.serial] = this.#serial;
    const took = job
      ? native.takeIsolated(objects, job.id, this.pool.currentTask() !== undefined)
      : this.#taking && this.#boostAndExchange(undefined, Ask.task);
    if (!took) return false;
    this.#run(true);
    this.flush();
    schedule(this);
    return true;
  }

  isRunning({ id }: Job, part: number | undefined): boolean {
    this.#turns.beginPostponed();
    for (const execution of this.#selfSubmitted)
      if (execution.job === id && (part ?? execution.part) === execution.part) return true;
    return false;
  }

  suspendAll(): void {
    this.#turns.beginPostponed();
    this.#allSuspended = true;
    this.flush();
    this.#boostAndExchange(undefined, Ask.nothing);
  }

  resumeAll(): void {
    if (!this.#allSuspended) return;
    this.#allSuspended = false;
    this.#boostAndExchange(undefined, Ask.nothing);
    schedule(this);
  }

  protected ended(execution: IsolatedExecution, failed: boolean, value: unknown): void {
    const message = execution.routine as TaskMessage;
    execution.message = message;
    execution.failed = failed;
    execution.value = failed ? explainFailure(message.task, value) : value;
    if (failed) addTask(execution.value, () => execution.name);
    if (message.form === Form.task || this.#spans < SPANS_WITH_TURNS) this.#turns.taskEnded = true;
    else this.#turns.spanEnded = true;
    if (this.#selfSubmitted.size > 0) this.#selfSubmitted.delete(execution);
    if (this.#offers)
      for (const offer of this.#offers) if (offer.task === execution) this.#withdraw(offer);
    this.#ended.push(execution);
    this.onTaskEnded?.();
  }

  // The core hears of a yielded slot at the next step, together with the job that is to have it.
  protected suspensionChanged(_execution: TaskExecution, suspended: boolean): void {
    if (suspended) return;
    this.#exchange(undefined, Ask.nothing);
    schedule(this);
  }

  protected sharesSlots(job: Job): boolean {
    return !job.isClosure;
  }

  /** How many executions hold the slot. One that has ended does until the addon has its result. */
  get #load(): number {
    if (this.#allSuspended) return 0;
    const load = this.running - this.suspended + this.#ended.length;
    if (!this.#offers || !native.hasAwaited(this.pool.id, this.slot)) return load;
    const offering = [...this.#offers].flatMap(({ task }) => (task.waits?.size ? [] : task));
    return load - new Set(offering).size;
  }

  /**
   * A draining isolate still takes tasks while any of its own is suspended, since it may be the
   * only thread left to run what they await.
   */
  get #wantsTasks(): boolean {
    // Likewise a dying one, until none is running.
    const takes = this.#taking && (!this.#dying || this.running > 0);
    return takes || this.suspended > 0 || this.#offers !== undefined;
  }

  // A result does not wait for a turn that other callbacks, such as the task's own, may come before.
  readonly #afterMicrotasks = () => nextTick(this.#handOver);
  readonly #handOver = () => {
    if (this.pool.isolate !== this) return;
    this.#handedOver = true;
    this.flush();
  };

  /** An uncaught error from an earlier task ends the isolate only once the running ones have. */
  readonly #dieWhenIdle = (error: unknown) => {
    const culprit = this.lastTask;
    this.#dying = true;
    this.idle().then(() => {
      this.lastTask = culprit;
      throwUncaught(error);
      setImmediate(() => {
        this.#dying = false; // a task has added a listener since, which has handled the error
        schedule(this);
      });
    });
  };

  #nextRequest(done: IsolatedExecution | undefined): Ask {
    if (!this.#wantsTasks) return Ask.nothing;
    // A parent here that waits for what has just ended resumes before anything else starts.
    const parentFirst = this.suspended > 0 && done?.message?.submitter === this.#transport.self;
    const followsResult = done !== undefined || this.#handedOver;
    this.#handedOver = false;
    if (parentFirst || !hasTime()) return Ask.nothing;
    return followsResult && this.running === 0 && this.pool.jobs.count === 0 ? Ask.spin : Ask.task;
  }

  /**
   * Ends a step that started nothing. If the isolate asked for a task, the core will wake it for
   * the next one. Otherwise it must reschedule itself.
   */
  #pauseStepping(asked: Ask): void {
    if (asked !== Ask.nothing) {
      this.#message = undefined;
      this.#serial = 0;
    } else if (this.#wantsTasks) {
      drainCompletions();
      schedule(this);
    }
    if (this.running === 0 && this.#whenIdle.length > 0)
      for (const idle of this.#whenIdle.splice(0)) idle();
  }

  #boostAndExchange(done: IsolatedExecution | undefined, ask: Ask): boolean {
    this.boostAwaited();
    return this.#exchange(done, ask);
  }

  /**
   * Hands over the result of `done`, and asks for the next span. Returns whether one has started,
   * which the registers then describe. It passes no job id, so it is safe while completions are
   * being read, when the addon has already freed some ids.
   */
  #exchange(done: IsolatedExecution | undefined, ask: Ask): boolean {
    const repeats = done?.message?.repeats === true;
    const value = done?.value;
    const result = done && this.#encodeResult(done);
    registers[Register.pool] = this.pool.id;
    registers[Register.execution] = done ? done.id : NONE;
    registers[Register.size] = result ? result.close() : NONE;
    registers[Register.flags] = endingOf(done?.failed === true, repeats, value);
    registers[Register.count] = this.#load;
    registers[Register.shape] = ask;
    registers[Register.serial] = this.#serial;
    return native.exchange(objects, result?.attachments);
  }

  #encodeResult(execution: IsolatedExecution): Payload | undefined {
    const { failed, value } = execution;
    const message = execution.message as TaskMessage;
    execution.message = execution.value = undefined;
    const isWanted = message.wantsValue && (!message.repeats || value === false);
    if (!failed && (value === undefined || !isWanted)) return undefined;
    try {
      return failed
        ? this.#encode('what was thrown', value, message)
        : this.#encode('result', value, message);
    } catch (error) {
      execution.failed = true;
      return this.#encode('the error', error, message);
    }
  }

  #encode(name: string, value: unknown, { submitter }: TaskMessage): Payload {
    const payload = Payload.open(this.#resultNamer);
    try {
      payload.write(name, value);
      if (payload.extras) this.#transport.send(payload, submitter);
      return payload;
    } catch (error) {
      payload.close();
      throw error;
    }
  }

  /** Runs the span that the registers describe. A `blocked` thread cannot wait for an import. */
  #run(blocked: boolean): IsolatedExecution {
    const serial = registers[Register.serial];
    const known = serial !== 0 && serial === this.#serial ? this.#message : undefined;
    const message = known ?? new TaskMessage();
    const execution = new IsolatedExecution(this, message);
    this.#spans = known ? this.#spans + 1 : 0;
    if (!known) {
      message.read(registers[Register.size], objects, this.#transport, execution, blocked);
      if (objects.length > 0) objects.length = 0;
      this.#message = serial === 0 ? undefined : message;
      this.#serial = serial;
    }
    this.begin(execution);
    if (message.submitter === this.#transport.self) this.#selfSubmitted.add(execution);
    // With other tasks running, an error may be one of theirs, and such a task may never end.
    if (this.#turns.spanEnded && !known && !blocked && this.hasThread && this.running === 1)
      this.#turns.postpone(() => this.#call(execution), this.#dieWhenIdle);
    else this.#call(execution);
    return execution;
  }

  #call(execution: IsolatedExecution): void {
    this.lastTask = (execution.routine as TaskMessage).task;
    this.#context.runInAsyncScope(this.#enter, undefined, execution);
  }
}
