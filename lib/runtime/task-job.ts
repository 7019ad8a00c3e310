// The job of one task, which settles its future.
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { drainCompletions, onWatch } from '../events/completion-queue.js';
import { Future, type Source } from '../futures/future.js';
import { Outcome } from '../futures/outcome.js';
import { deadlock, OWN_KEY } from '../util/errors.js';
import { effectiveContext } from '../util/task-context.js';
import { BaseJob } from './base-job.js';
import { blockOnJob } from './help.js';

/** A job that is the source of a future. */
export abstract class FutureJob extends BaseJob implements Source {
  abstract readonly future: Future<unknown>;

  refresh(): void {
    drainCompletions();
  }

  started(part = 0): boolean {
    return native.started(this.id) > part;
  }

  awaited(future: Future<unknown>, timed: boolean): void {
    if (!future.pending) return;
    const { pool } = this;
    if (effectiveContext()) this.awaitedInTask(future, timed);
    if (!timed && pool.backend.policy.maxThreads === 0) pool.callerRuns?.want(this);
    if (this.extension?.needs) pool.dependents?.awaitedNeeds(this.extension.needs, timed);
  }

  block(future: Future<unknown>): void {
    blockOnJob(this, future);
  }

  beginning(): Promise<boolean> {
    const extension = this.extend();
    extension.beginning ??= new Promise<void>((resolve) => {
      if (this.id === NONE) resolve();
      else onWatch(native.watchStart(this.id), resolve);
    }).then(() => {
      if (this.id === NONE) return !this.neverBegan;
      if (native.started(this.id) > 0 || !native.exhausted(this.id)) return true;
      return new Promise<boolean>((resolve) =>
        extension.whenEnded(() => resolve(!this.neverBegan)),
      );
    });
    return extension.beginning;
  }

  /** A task that awaits yields its slot. A wait that could never end fails the awaited job. */
  private awaitedInTask(future: Future<unknown>, timed: boolean): void {
    const { pool } = this;
    const task = pool.currentTask();
    if (task && !timed && task.holdsKeyOf(this)) {
      queueMicrotask(() => this.abort(deadlock(OWN_KEY)));
    } else if (task) {
      task.executor.yieldSlot(task, this, future);
    } else if (!timed && pool.callerIsInside && native.isHeldBack(this.id) && !pool.isPaused()) {
      const why = 'no task starts until init or cleanup has ended, so neither can wait for one';
      queueMicrotask(() => this.abort(deadlock(why)));
    }
  }
}

export class TaskJob extends FutureJob {
  readonly future = new Future<unknown>(this);

  get isAwaited(): boolean {
    return this.future.awaited;
  }

  result(_part: number, failed: boolean, value: unknown): void {
    if (!this.future.pending) return; // it was cancelled as it ran
    const lost = this.lostBuffer();
    if (failed || lost) this.future.settle(Outcome.rejected, lost ?? value);
    else this.future.settle(Outcome.fulfilled, this.extension?.result ?? value);
  }

  stopped(_part: number, status: number): void {
    const { outcome, error } = this.failureOf(status);
    if (this.future.pending) this.future.settle(outcome, error);
  }

  protected finish(status: number): void {
    if (!this.future.pending) return;
    if (status !== 0) this.stopped(0, status);
    else this.result(0, false, undefined);
  }
}
