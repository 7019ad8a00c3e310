// Runs a pool's closures on this thread. The core says which is next, and in which slot.
import { setTimeout } from 'node:timers';
import type { Cohort } from '../compose/cohort.js';
import { native, registers } from '../native/binding.js';
import { endJob, hasTime, recipients, schedule } from '../native/mailbox.js';
import { Ending, NONE, Register, Seat, TOLD } from '../native/protocol.js';
import { currentFrame, inFrame } from './frame.js';
import type { Closure, Job } from './jobs.js';
import { proceed, Runner, TaskFrame } from './runner.js';

class ClosureFrame extends TaskFrame {
  /** Cleared at the end, as `routine` is. */
  job: Job | undefined;

  constructor(lane: Lane, job: Job) {
    super(lane, job.held as Closure);
    this.job = job;
  }

  get context(): unknown {
    return this.job?.control?.context;
  }

  override get cohort(): Cohort | undefined {
    return this.job?.control?.cohort;
  }

  protected reason(status: number): unknown {
    return this.job?.stopOf(status).error;
  }
}

/** Called in the submitter's context. */
function enter(frame: TaskFrame): void {
  frame.outer = currentFrame();
  inFrame(frame, proceed);
}

export class Lane extends Runner {
  #standingAside = false;
  /** Whether the last span to start took the last slot, and none has ended since. */
  #filled = false;

  step(): void {
    while (this.engine.id !== NONE) {
      if (!hasTime()) {
        this.#stepLater();
        return;
      }
      const frame = this.#start(NONE, Seat.any);
      if (!frame || (frame.live && this.#filled)) {
        this.engine.unstaffed.wake();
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

  /** Ends a closure that has been told to stop, and has not. Whatever it does later is ignored. */
  giveUp(frame: TaskFrame): void {
    frame.givenUp = true;
    this.finish(frame, false, undefined);
    schedule(this);
  }

  /** While this thread is blocked, other threads' closures may use the slots of its own. */
  standAside(): void {
    this.expedite();
    if (this.running === 0 || !this.engine.threads.link) return;
    this.#standingAside = true;
    for (const frame of this.frames)
      if (frame) native.setSuspended(this.engine.id, frame.turn, true);
  }

  stepBackIn(): void {
    if (!this.#standingAside) return;
    this.#standingAside = false;
    for (const frame of this.frames)
      if (frame && !frame.waits?.size) native.setSuspended(this.engine.id, frame.turn, false);
  }

  protected ended(frame: ClosureFrame, failed: boolean, value: unknown): void {
    const job = frame.job as Job;
    const { id } = job;
    const closure = job.held as Closure;
    const repeats = job.control?.repeats === true;
    frame.job = undefined;
    this.#filled = false;
    registers[Register.pool] = this.engine.id;
    registers[Register.turn] = frame.turn;
    registers[Register.flags] = failed
      ? Ending.threw
      : repeats && value === false
        ? Ending.lastRepeat
        : Ending.returned;
    const ended = native.finish();
    const dropped = registers[Register.flags] | 0;
    if (dropped >= TOLD) {
      if (!closure.balanced) job.stopped(frame.part, dropped - TOLD);
    } else if (closure.balanced) {
      if (failed) closure.failure ??= { error: value };
    } else if (!repeats || failed || (ended && dropped === 0)) {
      job.result(frame.part, failed, value);
    }
    if (!ended) return;
    if (closure.failure) job.result(0, true, closure.failure.error);
    endJob(id, dropped, true);
  }

  protected slotChanged(frame: TaskFrame, givenUp: boolean): void {
    native.setSuspended(this.engine.id, frame.turn, givenUp);
    this.engine.unstaffed.wake();
  }

  protected sharesSlots(job: Job): boolean {
    return job.isClosure;
  }

  /** An immediate would keep the process alive, and one that is unreferenced might never run. */
  #stepLater(): void {
    if (this.engine.threads.policy.keepAlive || this.engine.mooring.waits > 0) schedule(this);
    else setTimeout(schedule, 0, this).unref();
  }

  #start(id: number, seat: number): TaskFrame | undefined {
    this.expedite();
    registers[Register.pool] = this.engine.id;
    registers[Register.job] = id;
    registers[Register.slot] = seat;
    if (!native.take()) return undefined;
    const frame = new ClosureFrame(this, recipients[registers[Register.job] | 0] as Job);
    this.#filled = registers[Register.flags] === 0;
    this.begin(frame);
    (frame.routine as Closure).context.runInAsyncScope(enter, undefined, frame);
    return frame;
  }
}
