// What closures and isolated tasks share: calling a function over a span, and waiting for children.
import type { Future } from '../futures/future.js';
import { native } from '../native/binding.js';
import { type Chore, schedule } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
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
export class TaskFrame extends Frame {
  /** The futures that it has given up its slot for. */
  waits: Map<Future<unknown>, Job> | undefined;
  /** The next index of a loop. */
  next: number;
  /** Cleared at the end, since whatever the task started can keep its frame alive. */
  routine: Routine | undefined;

  constructor(
    readonly runner: Runner,
    slot: number,
    routine: Routine,
    readonly begin: number,
    readonly end: number,
  ) {
    super(runner.engine, slot);
    this.routine = routine;
    this.next = begin;
  }

  override get root(): number {
    return this.outer?.turn === undefined ? Root.none : this.outer.root;
  }
}

function call(frame: TaskFrame, { run, form }: Routine): unknown {
  if (form === Form.task) return run();
  return form === Form.blocks ? run(frame.begin, frame.end) : run(frame.next++);
}

function hasMore(frame: TaskFrame, routine: Routine): boolean {
  return routine.form === Form.loop && frame.next < frame.end && !routine.failure;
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
  /** What tasks have just begun to wait for, with the slot that each gave up for it. */
  #awaited: { job: Job; slot: number; priority: number }[] = [];

  constructor(readonly engine: Engine) {}

  /** Starts spans while any may start and the event loop can spare the time. */
  abstract step(): void;
  protected abstract ended(frame: TaskFrame, failed: boolean, value: unknown): void;
  /** Called once `suspended` has changed. */
  protected abstract slotChanged(slot: number, givenUp: boolean): void;
  /** Whether the job runs in the slots that this runner's tasks hold. */
  protected abstract sharesSlots(job: Job): boolean;

  /** Lets other work use the frame's slot, `job` before any, until `future` settles. */
  giveWay(frame: TaskFrame, job: Job, future: Future<unknown>): void {
    frame.waits ??= new Map();
    const { waits, slot } = frame;
    if (waits.has(future)) return;
    waitsFor.set(job, (waitsFor.get(job) ?? 0) + 1);
    if (waits.set(future, job).size === 1) this.#setSuspended(slot, true);
    future.listen(() => this.#stopWaiting(frame, future));
    const priority = native.priority(job.id);
    this.#awaited.push({ job, slot: this.sharesSlots(job) ? slot : NONE, priority });
    schedule(this);
  }

  finish(frame: TaskFrame, failed: boolean, value: unknown): void {
    frame.live = false;
    if (frame.waits) for (const future of frame.waits.keys()) this.#stopWaiting(frame, future);
    this.running--;
    this.ended(frame, failed, value);
    frame.routine = frame.outer = undefined;
  }

  // The core runs the last one first, which keeps a tree of tasks depth first. Going backwards
  // starts the children of one `Promise.all` by priority, and then as they were written.
  expedite(): void {
    if (this.#awaited.length === 0) return;
    const awaited = this.#awaited.reverse().sort((a, b) => a.priority - b.priority);
    this.#awaited = [];
    for (const { job, slot } of awaited) {
      if (job.id !== NONE && waitsFor.has(job)) native.expedite(job.id, slot);
    }
  }

  #stopWaiting({ waits, slot }: TaskFrame, future: Future<unknown>): void {
    const job = waits?.get(future);
    if (!waits || !job) return;
    const others = (waitsFor.get(job) as number) - 1;
    if (others > 0) waitsFor.set(job, others);
    else waitsFor.delete(job);
    // Its parent has ended without it, so it may no longer pass a pause.
    if (others === 0 && future.pending && job.id !== NONE) native.relent(job.id);
    waits.delete(future);
    if (waits.size === 0) this.#setSuspended(slot, false);
  }

  #setSuspended(slot: number, suspended: boolean): void {
    this.suspended += suspended ? 1 : -1;
    this.slotChanged(slot, suspended);
  }
}
