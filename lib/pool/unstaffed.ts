import { native } from '../native/binding.js';
import { type Chore, hasTime, readMail, schedule } from '../native/mailbox.js';
import { NONE, Seat } from '../native/protocol.js';
import type { Engine } from './engine.js';
import type { Job } from './jobs.js';

/** On a pool with no threads, runs the work that is being awaited, in the guest slot. */
export class Unstaffed implements Chore {
  /** Waits for the whole pool, which want every task run. */
  waits = 0;
  readonly #engine: Engine;
  readonly #kernels = new Set<Job>();
  readonly #closures = new Set<Job>();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  get #wanted(): boolean {
    const { id, threads } = this.#engine;
    return (
      threads.count === 0 &&
      id !== NONE &&
      this.waits + this.#kernels.size + this.#closures.size > 0
    );
  }

  want(job: Job): void {
    (job.isClosure ? this.#closures : this.#kernels).add(job);
    this.wake();
  }

  forget(job: Job): void {
    if (this.#kernels.size > 0) this.#kernels.delete(job);
    if (this.#closures.size > 0) this.#closures.delete(job);
  }

  /** Called whenever more may have become able to start. */
  wake(): void {
    if (this.#wanted) schedule(this);
  }

  step(): void {
    const { id, lane, threads } = this.#engine;
    if (!this.#wanted || this.#engine.jobs === 0 || !threads.prepareGuest()) return;
    if (this.waits > 0) {
      this.#repeat(() => native.help(id, NONE, 0) || this.#start(NONE));
      return;
    }
    for (const job of this.#kernels) {
      if (!this.#repeat(() => job.id !== NONE && native.help(id, job.id, 0))) return;
    }
    for (const job of this.#closures) {
      if (!this.#repeat(() => job.id !== NONE && this.#start(job.id))) return;
      if (lane.running > lane.suspended) return; // the slot is taken
    }
  }

  #start(job: number): boolean {
    return this.#engine.lane.help(job, Seat.guest) !== undefined;
  }

  /** Runs spans until there are none, or returns false, to go on later, if time runs out. */
  #repeat(runSpan: () => boolean): boolean {
    while (hasTime()) {
      if (!runSpan()) return true;
      readMail();
    }
    schedule(this);
    return false;
  }
}
