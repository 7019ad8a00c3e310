// Runs a pool's closures on this thread. The core says which is next, and in which slot.
import { performance } from 'node:perf_hooks';
import type { Future } from '../futures/future.js';
import { native, registers } from '../native/binding.js';
import { type Chore, endJob, hasTime, recipients, schedule } from '../native/mailbox.js';
import { NONE, Register, Seat } from '../native/protocol.js';
import type { Engine } from './engine.js';
import { currentFrame, Frame, inFrame, isThenable } from './frame.js';
import { Closure, type Job } from './jobs.js';
import { Form } from './options.js';

/** One span of a closure: a task, a block, an index of a sequence, or a chunk of a loop. */
export class TaskFrame extends Frame {
  /** The futures that it has given up its slot for. */
  waits: Set<Future<unknown>> | undefined;
  /** The next index of a loop. */
  next: number;
  readonly startedAt: number;

  constructor(
    engine: Engine,
    slot: number,
    /** Cleared at the end, since whatever the closure started can keep its frame alive. */
    public job: Job | undefined,
    readonly part: number,
    readonly begin: number,
    readonly end: number,
  ) {
    super(engine, slot);
    this.next = begin;
    this.startedAt = closureOf(this).balanced ? performance.now() : 0;
  }
}

function closureOf(frame: TaskFrame): Closure {
  return frame.job?.held as Closure;
}

function call(frame: TaskFrame, { run, form }: Closure): unknown {
  if (form === Form.task) return run();
  return form === Form.blocks ? run(frame.begin, frame.end) : run(frame.next++);
}

function hasMore(frame: TaskFrame, closure: Closure): boolean {
  return closure.form === Form.loop && frame.next < frame.end && !closure.failure;
}

/** Runs the frame until it ends or must wait for a promise. */
function proceed(frame: TaskFrame): void {
  const closure = closureOf(frame);
  let value: unknown;
  try {
    do {
      value = call(frame, closure);
      if (isThenable(value)) {
        Promise.resolve(value).then(
          (result) => (hasMore(frame, closure) ? resume(frame) : finishLater(frame, false, result)),
          (error) => finishLater(frame, true, error),
        );
        return;
      }
    } while (hasMore(frame, closure));
  } catch (error) {
    frame.engine.lane.finish(frame, true, error);
    return;
  }
  frame.engine.lane.finish(frame, false, value);
}

function enter(frame: TaskFrame): void {
  inFrame(frame, proceed);
}

function resume(frame: TaskFrame): void {
  proceed(frame);
  if (!frame.live) frame.engine.lane.step();
}

function finishLater(frame: TaskFrame, failed: boolean, value: unknown): void {
  frame.engine.lane.finish(frame, failed, value);
  frame.engine.lane.step();
}

export class Lane implements Chore {
  /** Closures that have started and not settled. */
  running = 0;
  /** Those of them that have given up their slot. */
  suspended = 0;
  readonly #engine: Engine;
  /** Closures that a task has just begun to wait for. */
  #awaited: { job: Job; slot: number; priority: number }[] = [];

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** The closure of this pool that the calling code belongs to. */
  currentTask(): TaskFrame | undefined {
    const frame = this.running > 0 ? currentFrame() : undefined;
    return frame instanceof TaskFrame && frame.engine === this.#engine ? frame : undefined;
  }

  /** Starts closures while any may start and the event loop can spare the time. */
  step(): void {
    while (this.#engine.id !== NONE) {
      if (!hasTime()) {
        schedule(this);
        return;
      }
      if (!this.#start(NONE, Seat.any)) {
        this.#engine.unstaffed.wake();
        return;
      }
    }
  }

  /** Starts a span of `job`, or of the next closure, for a caller that helps. */
  help(job: number, seat: number): TaskFrame | undefined {
    const frame = this.#start(job, seat);
    if (frame) schedule(this); // as after every finish, the core expects to be asked again
    return frame;
  }

  /** Lets other closures use the frame's slot, `job` before any, until `future` settles. */
  giveWay(frame: TaskFrame, job: Job, future: Future<unknown>): void {
    frame.waits ??= new Set();
    const { waits, slot } = frame;
    if (waits.has(future)) return;
    if (waits.add(future).size === 1) this.#setSuspended(slot, true);
    future.listen(() => {
      if (waits.delete(future) && waits.size === 0) this.#setSuspended(slot, false);
    });
    if (job.held instanceof Closure) {
      this.#awaited.push({ job, slot, priority: job.held.priority });
      schedule(this);
    } else {
      native.expedite(job.id, slot);
    }
  }

  finish(frame: TaskFrame, failed: boolean, value: unknown): void {
    const job = frame.job as Job;
    const { id } = job;
    const closure = closureOf(frame);
    frame.live = false;
    frame.job = undefined;
    this.running--;
    if (frame.waits?.size) {
      frame.waits.clear();
      this.#setSuspended(frame.slot, false);
    }
    registers[Register.job] = id;
    registers[Register.slot] = frame.slot;
    registers[Register.count] = closure.balanced ? frame.end - frame.begin : 0;
    registers[Register.time] = closure.balanced ? performance.now() - frame.startedAt : 0;
    registers[Register.flags] = failed ? 1 : 0;
    const ended = native.finish();
    const dropped = registers[Register.flags];
    if (!closure.balanced) job.result(frame.part, failed, value);
    else if (failed) closure.failure ??= { error: value };
    if (!ended) return;
    if (closure.failure) job.result(0, true, closure.failure.error);
    endJob(id, dropped);
  }

  #setSuspended(slot: number, suspended: boolean): void {
    native.setSuspended(this.#engine.id, slot, suspended);
    this.suspended += suspended ? 1 : -1;
    this.#engine.unstaffed.wake();
  }

  #start(id: number, seat: number): TaskFrame | undefined {
    if (this.#awaited.length > 0) this.#expedite();
    registers[Register.pool] = this.#engine.id;
    registers[Register.job] = id;
    registers[Register.slot] = seat;
    if (!native.take()) return undefined;
    const frame = new TaskFrame(
      this.#engine,
      registers[Register.slot] | 0,
      recipients[registers[Register.job] | 0] as Job,
      registers[Register.part],
      registers[Register.first],
      registers[Register.end],
    );
    this.running++;
    closureOf(frame).context.runInAsyncScope(enter, undefined, frame);
    return frame;
  }

  // The core runs the last one first, which keeps a tree of tasks depth first. Going backwards
  // starts the children of one `Promise.all` by priority, and then as they were written.
  #expedite(): void {
    const awaited = this.#awaited.reverse().sort((a, b) => a.priority - b.priority);
    this.#awaited = [];
    for (const { job, slot } of awaited) if (job.id !== NONE) native.expedite(job.id, slot);
  }
}
