// A job with no future. Its failures are the pool's 'error' event.
import { native } from '../binding/addon.js';
import { type Failure, Outcome } from '../futures/outcome.js';
import { BaseJob } from './base-job.js';

export class DetachedJob extends BaseJob {
  get isAwaited(): boolean {
    return false;
  }

  result(_part: number, failed: boolean, value: unknown): void {
    if (failed) this.fail({ outcome: Outcome.rejected, error: value });
  }

  // A detached job has no futures to settle, so `finish` alone handles its cancellation.
  stopped(): void {}

  protected finish(status: number): void {
    const lost = status === 0 && this.lostBuffer();
    if (lost) this.result(0, true, lost);
    // Making an error that nobody will see would be most of the cost of a purge.
    const unseen =
      !this.extension?.hasEndCallbacks &&
      !this.extension?.cancellation &&
      native.errorCodes[status] === 'ERR_BOBBIN_CANCELLED';
    if (status !== 0 && !unseen) this.fail(this.failureOf(status));
  }

  private fail(failure: Failure): void {
    if (this.extension) this.extension.failure ??= failure;
    if (failure.outcome === Outcome.rejected) this.pool.report(failure.error);
  }
}

/** One instance stands for all of a pool's detached jobs that keep nothing alive. */
export class PlainDetachedJob extends DetachedJob {
  override end(dropped: number, began: boolean): void {
    if (dropped === 0) this.pool.jobEnded(this);
    else super.end(dropped, began);
  }
}
