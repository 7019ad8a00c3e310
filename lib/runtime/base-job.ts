// What all jobs share: what they keep alive, how they end, and how they are cancelled.
import { type KernelFailure, native } from '../binding/addon.js';
import { CANCEL_REQUESTED, NONE } from '../binding/protocol.js';
import { drainCompletions } from '../events/completion-queue.js';
import { reviewKeepAlive } from '../events/pump.js';
import type { Future } from '../futures/future.js';
import { type Failure, Outcome } from '../futures/outcome.js';
import { kernelError } from '../kernels/failure.js';
import { anyDetached, lostBuffer } from '../kernels/overload.js';
import { countPins } from '../kernels/pins.js';
import { BobbinError, cancellation } from '../util/errors.js';
import { addCaller } from '../util/stacks.js';
import { PayloadRefs, type Transport } from './backend.js';
import { helpJob } from './help.js';
import { type Job, TaskExtension } from './job.js';
import { Closure } from './local-executor.js';
import type { PoolHandle } from './pool-handle.js';
import { readResultMessage } from './task-message.js';

/**
 * What a job keeps alive until it ends: its closure, what its isolated payload refers to, or the
 * arguments of a kernel that borrows memory. The type also tells which kind of work the job is.
 */
export type Held = Closure | PayloadRefs | readonly unknown[] | undefined;

// There may be millions of jobs. So the rare fields exist only once they have been set, and no
// method is #private, which would add a field to each.
export abstract class BaseJob implements Job {
  declare extension: TaskExtension | undefined;
  declare neverBegan: true | undefined;

  constructor(
    readonly pool: PoolHandle,
    public id: number,
    public held: Held,
  ) {}

  abstract get isAwaited(): boolean;
  abstract result(part: number, failed: boolean, value: unknown): void;
  abstract stopped(part: number, status: number): void;
  /** Settles whatever is still pending. `status` is that with which parts were dropped, or 0. */
  protected abstract finish(status: number, cancelRequested: boolean): void;

  get isClosure(): boolean {
    return this.held instanceof Closure;
  }

  get isIsolated(): boolean {
    return this.held instanceof PayloadRefs;
  }

  get needs(): readonly Future<unknown>[] | undefined {
    return this.extension?.needs;
  }

  kernelFailed(part: number, failure: KernelFailure): void {
    this.result(part, true, this.withCaller(kernelError(failure)));
  }

  isolatedEnded(
    part: number,
    failed: boolean,
    place: number | undefined,
    objects: readonly unknown[],
  ): void {
    let value: unknown;
    try {
      value = readResultMessage(this.pool.backend.transport as Transport, place, objects);
    } catch (error) {
      this.result(part, true, this.withCaller(error));
      return;
    }
    this.result(part, failed, failed ? this.withCaller(value) : value);
  }

  withCaller(error: unknown): unknown {
    if (this.extension?.caller) addCaller(error, this.extension.caller);
    return error;
  }

  end(dropped: number, began: boolean): void {
    const { held, pool } = this;
    this.id = NONE;
    if (!began) this.neverBegan = true;
    this.finish(dropped & ~CANCEL_REQUESTED, dropped >= CANCEL_REQUESTED);
    this.held = undefined;
    if (held !== undefined && held !== PayloadRefs.none) {
      if (Array.isArray(held)) countPins(held, -1);
      else if (held instanceof PayloadRefs) pool.backend.transport?.release(held);
    }
    this.extension?.end();
    pool.jobEnded(this);
  }

  help(racing: boolean): boolean {
    return helpJob(this.pool, this, undefined, racing);
  }

  cancel(reason: unknown): boolean {
    return this.cancelNow({
      outcome: Outcome.cancelled,
      error: reason === undefined ? cancellation() : reason,
    });
  }

  withdraw(reason: unknown): boolean {
    if (this.id === NONE || !native.withdraw(this.id)) return false;
    this.extend().cancellation ??= { outcome: Outcome.cancelled, error: reason };
    drainCompletions();
    reviewKeepAlive();
    return true;
  }

  abort(error: BobbinError): boolean {
    return this.cancelNow({ outcome: Outcome.rejected, error });
  }

  cancelWith(failure: Failure): boolean {
    const inTime = this.id !== NONE && native.cancel(this.id);
    if (inTime) this.extend().cancellation ??= failure;
    return inTime;
  }

  purged(): void {}

  stopFailure(status: number): Failure {
    const extension = this.extend();
    extension.cancellation ??= this.coreFailure(status);
    return extension.cancellation;
  }

  /** The failure of a part that was dropped, or asked to stop, with this status. */
  protected failureOf(status: number): Failure {
    if (this.extension?.cancellation) return this.extension.cancellation;
    const code = native.errorCodes[status];
    if (code !== 'ERR_BOBBIN_DEPENDENCY') return this.coreFailure(status);
    const cause = this.needs?.find(({ outcome }) => outcome > Outcome.fulfilled)?.content;
    const error = new BobbinError(code, 'A task that this one needs has failed', { cause });
    return { outcome: Outcome.rejected, error: this.withCaller(error) };
  }

  private coreFailure(status: number): Failure {
    const failure = this.pool.canceller.failureOf(status);
    // The other errors are shared by many jobs.
    if (native.errorCodes[status] === 'ERR_BOBBIN_TIMEOUT') this.withCaller(failure.error);
    return failure;
  }

  /** An error if a borrowed buffer was transferred, since the kernel's writes are then lost. */
  protected lostBuffer(): BobbinError | undefined {
    return Array.isArray(this.held) && anyDetached(this.held) ? lostBuffer() : undefined;
  }

  protected extend(): TaskExtension {
    this.extension ??= new TaskExtension();
    return this.extension;
  }

  private cancelNow(failure: Failure): boolean {
    if (!this.cancelWith(failure)) return false;
    drainCompletions();
    if (this.id !== NONE) this.purged();
    reviewKeepAlive();
    return true;
  }
}
