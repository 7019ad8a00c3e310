// Work of many tasks that this thread steers: a run of a graph, or an algorithm. Its tasks are a
// group, so it is paused, cancelled and helped with as one. It moves in steps that follow the mail,
// and awaits nothing, so it goes on under a blocking wait too.
import { AsyncResource } from 'node:async_hooks';
import { addAbortListener } from 'node:events';
import { cancellation, closedError, deadlock } from '../errors.js';
import { type Future, Outcome, type Source } from '../futures/future.js';
import type { Failure } from '../futures/parts.js';
import { native } from '../native/binding.js';
import { defer } from '../native/deferred.js';
import { readMail } from '../native/mailbox.js';
import { Flag } from '../native/protocol.js';
import { blockOnAll, CALLED_BY_IT } from '../pool/blocking.js';
import type { Engine, Follower } from '../pool/engine.js';
import type { Call } from '../pool/submit.js';
import { submitAs } from '../service/submit.js';
import { Cohort } from './cohort.js';

export type Task = Pick<Call, 'form' | 'first' | 'end' | 'work' | 'plan'>;

export abstract class Operation implements Source, Follower {
  abstract readonly future: Future<unknown>;
  readonly cohort: Cohort;
  /** Set once it has been cancelled, or refused. It then ends so, when its tasks have. */
  protected stopped: Failure | undefined;
  readonly #context = new AsyncResource('bobbin');
  readonly #whenEnded: (() => void)[] = [];
  #selfDriven = false;
  #due = false;
  #stepping = false;

  constructor(
    readonly engine: Engine,
    parent?: Cohort,
  ) {
    this.cohort = new Cohort(engine, parent);
  }

  /** Takes in what has happened, submits what it can, and calls `end` if nothing is left. */
  protected abstract step(): void;

  /**
   * One that is `selfDriven` needs nothing but its own tasks to get on, so the pool waits for it. Any
   * other is like a caller from outside.
   */
  protected begin(signal: AbortSignal | undefined, selfDriven: boolean): void {
    const { engine, cohort } = this;
    if (engine.closing && !engine.currentTask() && !cohort.parent) {
      this.stopped = { outcome: Outcome.rejected, error: closedError() };
    } else if (signal?.aborted) {
      this.stopped = { outcome: Outcome.cancelled, error: signal.reason };
    } else {
      const { owner } = engine; // kept, or the pool might be collected between two tasks
      const listener = signal && addAbortListener(signal, () => this.cancel(signal.reason));
      this.#whenEnded.push(engine.follow(this), () => owner && listener?.[Symbol.dispose]());
      this.#selfDriven = selfDriven;
    }
    if (!this.#selfDriven) return;
    engine.operationBegan();
    cohort.count(1);
  }

  protected whenEnded(ended: () => void): void {
    this.#whenEnded.push(ended);
  }

  /** Asks for a step. It is safe while mail is being read. */
  readonly wake = (): void => {
    if (this.#due) return;
    this.#due = true;
    defer(() => this.#due && this.stepNow());
  };

  protected stepNow(): void {
    if (this.#stepping || !this.future.pending) return;
    this.#due = false;
    this.#stepping = true;
    const holds = this.#selfDriven ? 1 : 0;
    this.engine.stepping += holds;
    try {
      this.#context.runInAsyncScope(this.step, this);
    } finally {
      this.#stepping = false;
      this.engine.stepping -= holds;
    }
    // A step that blocked may have used up the deferred call that was asked for meanwhile.
    if (this.#due) defer(() => this.#due && this.stepNow());
  }

  /** `settled` may be called before this returns, or while mail is being read. */
  protected submit(task: Task, settled: (future: Future<unknown>) => void): Future<unknown> {
    const { engine, cohort } = this;
    const call = {
      ...task,
      engine,
      detached: false,
      parent: engine.currentTask(),
      control: undefined,
    };
    const future = submitAs(call, {
      cohort,
      follows: this.#selfDriven,
      flags: Flag.forced,
    }) as Future<unknown>;
    this.track(future, settled);
    return future;
  }

  protected track(future: Future<unknown>, settled: (future: Future<unknown>) => void): void {
    const heard = () => {
      settled(future);
      this.wake();
    };
    future.silence();
    if (future.pending) future.listen(heard);
    else heard();
  }

  protected end(failure: Failure | undefined, value?: unknown): void {
    const ending = this.stopped ?? failure;
    for (const ended of this.#whenEnded.splice(0)) ended();
    this.future.settle(ending?.outcome ?? Outcome.fulfilled, ending ? ending.error : value);
    this.cohort.setPaused(false);
    this.cohort.drop();
    if (!this.#selfDriven) return;
    this.cohort.count(-1);
    this.engine.operationEnded();
  }

  /** Returns whether it was in time. It reads no mail. */
  stop(failure: Failure): boolean {
    if (this.stopped || !this.future.pending) return false;
    this.stopped = failure;
    if (this.cohort.open) native.cancelGroup(this.cohort.id);
    this.cohort.setPaused(false);
    this.wake();
    return true;
  }

  purged(failure: Failure): void {
    this.stop(failure);
  }

  cancel(reason: unknown): boolean {
    return this.stop({
      outcome: Outcome.cancelled,
      error: reason === undefined ? cancellation() : reason,
    });
  }

  refresh(): void {
    readMail();
    if (this.#due) this.stepNow();
  }

  started(): boolean {
    return true;
  }

  async beginning(): Promise<boolean> {
    return true;
  }

  awaited(future: Future<unknown>, timed: boolean): void {
    if (future.pending) this.cohort.awaited(future, timed);
  }

  help(reluctant: boolean): boolean {
    if (this.#stepping) throw deadlock(CALLED_BY_IT);
    return this.cohort.help(reluctant);
  }

  block(future: Future<unknown>): void {
    blockOnAll([future], () => !future.pending);
  }
}
