// An operation is work made of many tasks, such as a graph's run or an algorithm. It has a group
// for those tasks, and a `step` that runs after they complete and may submit more.

import { AsyncResource } from 'node:async_hooks';
import { native } from '../../binding/addon.js';
import { Flag } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import { defer } from '../../events/deferred.js';
import { blockOnAll } from '../../futures/blocking.js';
import type { Future, Source } from '../../futures/future.js';
import { type Failure, Outcome } from '../../futures/outcome.js';
import { CALLED_BY_IT } from '../../runtime/help.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { PoolObserver } from '../../runtime/pool-state.js';
import { AbortWatch } from '../../util/abort-watch.js';
import { cancellation, closedError, deadlock } from '../../util/errors.js';
import { captureCaller } from '../../util/stacks.js';
import type { CheckedCall } from '../task-options/call.js';
import { submitExtended } from '../task-options/submission.js';
import { GroupHandle } from './group-handle.js';

export type Task = Pick<CheckedCall, 'form' | 'first' | 'end' | 'work' | 'plan'>;

const aborts = new AbortWatch<Operation>((operations, reason) => {
  for (const operation of operations) operation.cancel(reason);
});

export abstract class Operation implements Source, PoolObserver {
  abstract readonly future: Future<unknown>;
  readonly group: GroupHandle;
  /**
   * Set once the operation is cancelled or refused. It fails with this when its tasks have ended.
   */
  protected stopped: Failure | undefined;
  readonly #context = new AsyncResource('bobbin');
  readonly #whenEnded: (() => void)[] = [];
  #selfDriven = false;
  #due = false;
  #stepping = false;

  constructor(
    readonly pool: PoolHandle,
    parent?: GroupHandle,
  ) {
    this.group = new GroupHandle(pool, parent);
    if (pool.backend.policy.callerStacks) this.group.caller = parent?.caller ?? captureCaller();
  }

  /** Handles finished tasks, submits more if it can, and calls `end` if nothing is left. */
  protected abstract step(): void;

  /**
   * A `selfDriven` operation needs only its own tasks to progress, so `wait` and `close` wait for
   * it. Any other, such as one that reads an async iterable, is treated as an outside caller.
   */
  protected begin(signal: AbortSignal | undefined, selfDriven: boolean): void {
    const { pool, group } = this;
    if (pool.closing && !pool.currentTask() && !group.parent) {
      this.stopped = { outcome: Outcome.rejected, error: closedError() };
    } else if (signal?.aborted) {
      this.stopped = { outcome: Outcome.cancelled, error: signal.reason };
    } else {
      const { owner } = pool; // kept, or the pool might be collected between two tasks
      const link = signal && aborts.add(signal, this);
      this.#whenEnded.push(pool.observe(this), () => owner && link?.remove());
      this.#selfDriven = selfDriven;
    }
    if (!this.#selfDriven) return;
    pool.operationBegan();
    group.count(1);
  }

  protected whenEnded(ended: () => void): void {
    this.#whenEnded.push(ended);
  }

  /** Asks for a step. It is safe while completions are being read. */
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
    this.pool.jobs.stepping += holds;
    try {
      this.#context.runInAsyncScope(this.step, this);
    } finally {
      this.#stepping = false;
      this.pool.jobs.stepping -= holds;
    }
    // A step that blocked may have used up the deferred call that was asked for meanwhile.
    if (this.#due) defer(() => this.#due && this.stepNow());
  }

  /** `settled` may be called before this returns, or while completions are being read. */
  protected submit(task: Task, settled: (future: Future<unknown>) => void): Future<unknown> {
    const { pool, group } = this;
    const call = {
      ...task,
      pool,
      detached: false,
      parent: pool.currentTask(),
      extension: undefined,
    };
    const future = submitExtended(call, {
      group,
      follows: this.#selfDriven,
      flags: Flag.forced,
    }) as Future<unknown>;
    this.track(future, settled);
    return future;
  }

  protected track(future: Future<unknown>, settled: (future: Future<unknown>) => void): void {
    const onSettled = () => {
      settled(future);
      this.wake();
    };
    future.silence();
    if (future.pending) future.listen(onSettled);
    else onSettled();
  }

  protected end(failure: Failure | undefined, value?: unknown): void {
    const ending = this.stopped ?? failure;
    for (const ended of this.#whenEnded.splice(0)) ended();
    this.future.settle(ending?.outcome ?? Outcome.fulfilled, ending ? ending.error : value);
    this.group.setPaused(false);
    this.group.drop();
    if (!this.#selfDriven) return;
    this.group.count(-1);
    this.pool.operationEnded();
  }

  /** Cancels the operation's tasks, and reads no completions. False if it had ended or stopped. */
  stop(failure: Failure): boolean {
    if (this.stopped || !this.future.pending) return false;
    this.stopped = failure;
    if (this.group.open) native.cancelGroup(this.group.id);
    this.group.setPaused(false);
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
    drainCompletions();
    if (this.#due) this.stepNow();
  }

  started(): boolean {
    return true;
  }

  async beginning(): Promise<boolean> {
    return true;
  }

  awaited(future: Future<unknown>, timed: boolean): void {
    if (future.pending) this.group.awaited(future, timed);
  }

  help(racing: boolean): boolean {
    if (this.#stepping) throw deadlock(CALLED_BY_IT);
    return this.group.help(racing);
  }

  block(future: Future<unknown>): void {
    blockOnAll([future], () => !future.pending);
  }
}
