// What closures and isolated tasks share: calling a function over a span, and waiting for children.
import type { Cohort } from '../compose/cohort.js';
import type { Future } from '../futures/future.js';
import { native, registers } from '../native/binding.js';
import { type Chore, schedule } from '../native/mailbox.js';
import { NONE, Register } from '../native/protocol.js';
import type { Engine } from './engine.js';
import { Frame, isThenable, Root } from './frame.js';
import type { Job } from './jobs.js';
import { type ClosureFunction, Form } from './options.js';

export interface Routine {
  readonly run: ClosureFunction;
  readonly form: Form;
  /** Set once a chunk of a balanced loop has failed, which stops the others. */
  readonly failure?: unknown;
}

/** One span: a task, a block, an index of a sequence, or a chunk of a loop. */
export abstract class TaskFrame extends Frame {
  /** Its number among its runner's. */
  readonly turn = registers[Register.turn] | 0;
  readonly part = registers[Register.part];
  readonly begin = registers[Register.first];
  readonly end = registers[Register.end];
  /** The next index of a loop. */
  next = this.begin;
  /** The futures that it has given up its slot for. */
  waits: Map<Future<unknown>, Job | undefined> | undefined;
  /** Cleared at the end, since whatever the task started can keep its frame alive. */
  routine: Routine | undefined;
  /** Made when the task asks for its signal, or is told to stop. */
  declare stopper: AbortController | undefined;
  /** Set if the pool has ended it while its code runs on. */
  declare givenUp: true | undefined;
  /** The group whose work it has last given up a place for, until it takes that back. */
  declare lending: Cohort | undefined;
  /** Set while it is blocked, and running a closure that it waits for. */
  declare helping: boolean | undefined;

  /** Of the span that the registers describe. */
  constructor(
    readonly runner: Runner,
    routine: Routine,
  ) {
    super(runner.engine, registers[Register.slot] | 0);
    this.routine = routine;
  }

  /** What the pool's `context` returned at its submission. */
  abstract get context(): unknown;
  /** What it is to fail with, having been told to stop with this status. */
  protected abstract reason(status: number): unknown;

  override get root(): number {
    return this.outer?.isolatedTurn === undefined ? Root.none : this.outer.root;
  }

  /** Its group, if it is a closure. An isolate knows of no group that its task is in. */
  get cohort(): Cohort | undefined {
    return undefined;
  }

  /** So do the tasks that wait for this one, which may be in the group though it is not. */
  lendPlace(to: Cohort): void {
    for (
      let frame: Frame | undefined = this;
      frame instanceof TaskFrame && frame.live;
      frame = frame.outer
    ) {
      if (
        !to.open ||
        (frame !== this && (frame.lending === to || !(frame.waits?.size || frame.helping)))
      )
        return;
      if (!frame.cohort || frame.engine !== to.engine) continue;
      frame.lending = to;
      native.releasePermit(to.engine.id, frame.turn, to.id);
    }
  }

  reclaimPlace(): void {
    if (!this.lending || !this.live || this.waits?.size) return;
    this.lending = undefined;
    native.releasePermit(this.engine.id, this.turn, NONE);
  }

  /** The status that it has been told to stop with, or 0. */
  get told(): number {
    return this.live ? native.cancelRequested(this.engine.id, this.isolatedTurn === undefined, this.turn) : 0;
  }

  get signal(): AbortSignal {
    this.stopper ??= new AbortController();
    this.hearStop();
    return this.stopper.signal;
  }

  /** Aborts its signal if it has been told to stop. */
  hearStop(): void {
    const status = this.stopper?.signal.aborted ? 0 : this.told;
    if (status === 0) return;
    this.stopper ??= new AbortController();
    this.stopper.abort(this.reason(status));
  }

  holdsKeyOf({ id, control }: Job): boolean {
    return (
      control?.keyed === true && native.sharesKey(id, this.isolatedTurn === undefined, this.turn)
    );
  }
}

function call(frame: TaskFrame, { run, form }: Routine): unknown {
  if (form === Form.task) return run();
  return form === Form.blocks ? run(frame.begin, frame.end) : run(frame.next++);
}

function hasMore(frame: TaskFrame, routine: Routine): boolean {
  return (
    routine.form === Form.loop &&
    frame.next < frame.end &&
    !routine.failure &&
    !frame.stopper?.signal.aborted
  );
}

/** Runs the frame until it ends or must wait for a promise. */
export function proceed(frame: TaskFrame): void {
  const routine = frame.routine as Routine;
  let value: unknown;
  try {
    do {
      value = call(frame, routine);
      if (isThenable(value)) {
        Promise.resolve(value).then(
          (result) => (hasMore(frame, routine) ? resume(frame) : finishLater(frame, false, result)),
          (error) => finishLater(frame, true, error),
        );
        return;
      }
    } while (hasMore(frame, routine));
  } catch (error) {
    frame.runner.finish(frame, true, error);
    return;
  }
  frame.runner.finish(frame, false, value);
}

function resume(frame: TaskFrame): void {
  proceed(frame);
  if (!frame.live) frame.runner.step();
}

function finishLater(frame: TaskFrame, failed: boolean, value: unknown): void {
  if (!frame.live) return; // it has been given up
  frame.runner.finish(frame, failed, value);
  frame.runner.step();
}

/** How many waits of running tasks each job has. */
const waitsFor = new Map<Job, number>();

/** Runs one kind of a pool's work on this thread. */
export abstract class Runner implements Chore {
  /** Spans that have started and not settled. */
  running = 0;
  /** Those of them that have given up their slot. */
  suspended = 0;
  /** Those that are running, by turn. */
  readonly frames: (TaskFrame | undefined)[] = [];
  /** What tasks have just begun to wait for, with the slot that each gave up for it. */
  #awaited: { job: Job; slot: number; priority: number }[] = [];
  /** And the groups that they have just begun to wait for work of. */
  #lenders: { frame: TaskFrame; to: Cohort }[] = [];

  constructor(readonly engine: Engine) {}

  /** Starts spans while any may start and the event loop can spare the time. */
  abstract step(): void;
  protected abstract ended(frame: TaskFrame, failed: boolean, value: unknown): void;
  /** Called once `suspended` has changed. */
  protected abstract slotChanged(frame: TaskFrame, givenUp: boolean): void;
  /** Whether the job runs in the slots that this runner's tasks hold. */
  protected abstract sharesSlots(job: Job): boolean;

  /** Lets other work use the frame's slot, `job` before any, until `future` settles. */
  giveWay(
    frame: TaskFrame,
    job: Job | undefined,
    future: Future<unknown>,
    to = job?.control?.cohort,
  ): void {
    frame.waits ??= new Map();
    const { waits, slot } = frame;
    if (waits.has(future)) return;
    if (waits.set(future, job).size === 1) this.#setSuspended(frame, true);
    future.listen(() => this.#stopWaiting(frame, future));
    if (job) {
      waitsFor.set(job, (waitsFor.get(job) ?? 0) + 1);
      const priority = native.priority(job.id);
      this.#awaited.push({ job, slot: this.sharesSlots(job) ? slot : NONE, priority });
    }
    if (to) this.#lenders.push({ frame, to });
    schedule(this);
  }

  protected begin(frame: TaskFrame): void {
    this.running++;
    this.frames[frame.turn] = frame;
  }

  finish(frame: TaskFrame, failed: boolean, value: unknown): void {
    frame.close(frame.givenUp);
    if (frame.waits) for (const future of frame.waits.keys()) this.#stopWaiting(frame, future);
    this.running--;
    this.frames[frame.turn] = undefined;
    this.ended(frame, failed, value);
    frame.routine = frame.outer = undefined;
  }

  // The core runs the last one first, which keeps a tree of tasks depth first. Going backwards
  // starts the children of one `Promise.all` by priority, and then as they were written.
  expedite(): void {
    if (this.#awaited.length + this.#lenders.length === 0) return;
    const awaited = this.#awaited.reverse().sort((a, b) => a.priority - b.priority);
    this.#awaited = [];
    for (const { job, slot } of awaited) {
      if (job.id !== NONE && waitsFor.has(job)) native.boost(job.id, slot);
    }
    for (const { frame, to } of this.#lenders.splice(0)) if (frame.waits?.size) frame.lendPlace(to);
  }

  #stopWaiting(frame: TaskFrame, future: Future<unknown>): void {
    const { waits } = frame;
    const job = waits?.get(future);
    if (!waits?.delete(future)) return;
    if (job) {
      const others = (waitsFor.get(job) as number) - 1;
      if (others > 0) waitsFor.set(job, others);
      else waitsFor.delete(job);
      // Its parent has ended without it, so it may no longer pass a pause.
      if (others === 0 && future.pending && job.id !== NONE) native.unboost(job.id);
    }
    if (waits.size > 0) return;
    frame.reclaimPlace();
    this.#setSuspended(frame, false);
  }

  #setSuspended(frame: TaskFrame, suspended: boolean): void {
    this.suspended += suspended ? 1 : -1;
    this.slotChanged(frame, suspended);
  }
}
