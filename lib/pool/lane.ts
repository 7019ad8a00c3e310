// Runs a pool's closures on this thread. The core says which is next, and in which slot.
import { performance } from 'node:perf_hooks';
import { native, registers } from '../native/binding.js';
import { endJob, hasTime, recipients, schedule } from '../native/mailbox.js';
import { NONE, Register, Seat } from '../native/protocol.js';
import { currentFrame, inFrame } from './frame.js';
import type { Closure, Job } from './jobs.js';
import { proceed, Runner, TaskFrame } from './runner.js';

class ClosureFrame extends TaskFrame {
  /** Cleared at the end, as `routine` is. */
  job: Job | undefined;
  readonly part = registers[Register.part];
  readonly startedAt: number;

  /** Of the span that the registers describe. */
  constructor(lane: Lane) {
    const job = recipients[registers[Register.job] | 0] as Job;
    const closure = job.held as Closure;
    super(
      lane,
      registers[Register.slot] | 0,
      closure,
      registers[Register.first],
      registers[Register.end],
    );
    this.job = job;
    this.startedAt = closure.balanced ? performance.now() : 0;
  }
}

/** Called in the submitter's context. */
function enter(frame: TaskFrame): void {
  frame.outer = currentFrame();
  inFrame(frame, proceed);
}

export class Lane extends Runner {
  step(): void {
    while (this.engine.id !== NONE) {
      if (!hasTime()) {
        schedule(this);
        return;
      }
      if (!this.#start(NONE, Seat.any)) {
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

  protected ended(frame: ClosureFrame, failed: boolean, value: unknown): void {
    const job = frame.job as Job;
    const { id } = job;
    const closure = job.held as Closure;
    frame.job = undefined;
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

  protected slotChanged(slot: number, givenUp: boolean): void {
    native.setSuspended(this.engine.id, slot, givenUp);
    this.engine.unstaffed.wake();
  }

  protected sharesSlots(job: Job): boolean {
    return job.isClosure;
  }

  #start(id: number, seat: number): TaskFrame | undefined {
    this.expedite();
    registers[Register.pool] = this.engine.id;
    registers[Register.job] = id;
    registers[Register.slot] = seat;
    if (!native.take()) return undefined;
    const frame = new ClosureFrame(this);
    this.running++;
    (frame.routine as Closure).context.runInAsyncScope(enter, undefined, frame);
    return frame;
  }
}
