// The job of a loop, blocks or a sequence, which settles the parts of a MultiFuture.

import { setTimeout } from 'node:timers';
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { drainCompletions } from '../events/completion-queue.js';
import { Future, type Source } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { Outcome } from '../futures/outcome.js';
import { Parts, type PartsSource } from '../futures/parts.js';
import type { BobbinError } from '../util/errors.js';
import type { Held } from './base-job.js';
import { helpJob } from './help.js';
import type { PoolHandle } from './pool-handle.js';
import { FutureJob } from './task-job.js';

/** The longest time between two looks at whether a part has started, in ms. */
const SLOWEST_POLL = 16;

export class RangeJob extends FutureJob implements PartsSource {
  readonly parts: Parts;
  readonly future: MultiFuture<unknown>;
  readonly #keepsValues: boolean;
  /** Whether the addon reports each part as it finishes, and not only when the job ends. */
  #followed = false;
  #lostBufferError: BobbinError | undefined;
  /** The resolve function of each pending `started` promise, by part. */
  #unstarted: Map<number, () => void> | undefined;
  #polling = false;

  constructor(pool: PoolHandle, id: number, held: Held, length: number, keepsValues: boolean) {
    super(pool, id, held);
    this.#keepsValues = keepsValues;
    this.parts = new Parts(length, this);
    this.future = new MultiFuture(this.parts);
  }

  get isAwaited(): boolean {
    return this.parts.awaited;
  }

  result(part: number, failed: boolean, value: unknown): void {
    if (this.#followed) this.#lostBufferError ??= this.lostBuffer(); // parts may be read early
    if (failed || this.#lostBufferError)
      this.parts.settle(part, Outcome.rejected, this.#lostBufferError ?? value);
    else this.parts.settle(part, Outcome.fulfilled, this.#keepsValues ? value : undefined);
  }

  stopped(part: number, status: number): void {
    const { outcome, error } = this.stopFailure(status);
    this.parts.settle(part, outcome, error);
  }

  protected finish(status: number, cancelRequested: boolean): void {
    const { parts } = this;
    const cancelled = cancelRequested ? this.stopFailure(status) : undefined;
    if (status !== 0) {
      this.#drop(parts.finished.length, status); // parts start in order, so the rest never did
    } else if (parts.readyCount < parts.length) {
      this.result(0, false, undefined); // a lone part with no value sends no result
    }
    const lost = !parts.anyFailed && this.lostBuffer();
    parts.finish(
      cancelled ??
        (lost ? { outcome: Outcome.rejected, error: lost } : this.extension?.cancellation),
    );
  }

  override purged(): void {
    const status = native.stopped(this.id);
    if (status !== 0) this.#drop(native.started(this.id), status);
  }

  #drop(first: number, status: number): void {
    const { outcome, error } = this.failureOf(status);
    this.parts.drop(first, outcome, error);
  }

  override refresh(): void {
    drainCompletions();
    if (this.id === NONE) return;
    native.reportParts(this.id, this.#followed);
    drainCompletions();
  }

  follow(): void {
    if (this.#followed) return;
    this.#followed = true;
    this.refresh();
  }

  futureOf(part: number): Future<unknown> {
    this.follow();
    return new Future(new Part(this, part));
  }

  async beginningOf(part: number, future: Future<unknown>): Promise<boolean> {
    const began = await this.beginning();
    if (part === 0 || !began) return began;
    if (future.pending && !this.started(part)) {
      await new Promise<void>((resolve) => {
        this.#unstarted ??= new Map();
        const unstarted = this.#unstarted.set(part, resolve);
        if (!this.#polling) this.#pollStarts(unstarted, 1);
        future.listen(() => {
          unstarted.delete(part);
          resolve();
        });
      });
    }
    return this.id === NONE ? part < this.parts.finished.length : this.started(part);
  }

  /**
   * The core reports only the first part's start, since later ones are claimed without its lock.
   */
  #pollStarts(unstarted: Map<number, () => void>, ms: number): void {
    const started = this.id === NONE ? Infinity : native.started(this.id);
    for (const [part, resolve] of unstarted)
      if (part < started && unstarted.delete(part)) resolve();
    this.#polling = unstarted.size > 0;
    if (this.#polling)
      setTimeout(() => this.#pollStarts(unstarted, Math.min(2 * ms, SLOWEST_POLL)), ms).unref();
  }
}

/**
 * One part of a range, as the source of its future. There may be millions, so it has two fields.
 */
class Part implements Source {
  constructor(
    readonly job: RangeJob,
    readonly index: number,
  ) {}

  get pool(): PoolHandle {
    return this.job.pool;
  }

  get needs(): readonly Future<unknown>[] | undefined {
    return this.job.needs;
  }

  refresh(): void {
    drainCompletions();
  }

  started(): boolean {
    return this.job.started(this.index);
  }

  awaited(future: Future<unknown>, timed: boolean): void {
    this.job.parts.noteHandled();
    this.job.awaited(future, timed);
  }

  block(future: Future<unknown>): void {
    this.job.block(future);
  }

  help(racing: boolean): boolean {
    return helpJob(this.pool, this.job, this.job.parts.length > 1 ? this.index : undefined, racing);
  }

  cancel(reason: unknown): boolean {
    return this.job.cancel(reason);
  }

  beginning(future: Future<unknown>): Promise<boolean> {
    return this.job.beginningOf(this.index, future);
  }
}
