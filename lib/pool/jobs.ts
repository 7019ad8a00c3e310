// The JavaScript side of a submission: what it keeps alive, and who hears how it went.
import type { AsyncResource } from 'node:async_hooks';
import { openPayload } from '../codec/payload.js';
import { BobbinError } from '../errors.js';
import { Future, Outcome, type Source } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { Parts, type PartsSource } from '../futures/parts.js';
import { countBorrowers } from '../kernels/borrowed.js';
import { anyDetached } from '../kernels/overload.js';
import { native, statusOf } from '../native/binding.js';
import { type Recipient, readMail } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
import { blockOnJob } from './blocking.js';
import type { Engine } from './engine.js';
import type { ClosureFunction, Form } from './options.js';
import { Cargo } from './staff.js';

export class Closure {
  /** The first failure of a balanced loop, which is reported when its last chunk has stopped. */
  failure: { error: unknown } | undefined;

  constructor(
    readonly run: ClosureFunction,
    readonly form: Form,
    readonly balanced: boolean,
    /** The submitter's async context. */
    readonly context: AsyncResource,
  ) {}
}

/** A closure, an isolated task's cargo, or the arguments of a kernel that has borrowed an array. */
export type Held = Closure | Cargo | readonly unknown[] | undefined;

export abstract class Job implements Recipient {
  constructor(
    readonly engine: Engine,
    /** NONE once it has ended. */
    public id: number,
    public held: Held,
  ) {}

  /** Valid until it ends. */
  get isClosure(): boolean {
    return this.held instanceof Closure;
  }

  /** Valid until it ends, unless it is detached. */
  get isIsolated(): boolean {
    return this.held instanceof Cargo;
  }

  /** Whether somebody waits for it with no time limit. */
  abstract get isAwaited(): boolean;
  abstract result(part: number, failed: boolean, value: unknown): void;
  protected abstract finish(dropped: number): void;

  kernelFailed(part: number, message: string): void {
    this.result(part, true, new BobbinError('ERR_BOBBIN_KERNEL', message));
  }

  isolatedEnded(
    part: number,
    failed: boolean,
    place: number | undefined,
    objects: readonly unknown[],
  ): void {
    const link = this.engine.threads.openLink();
    let value: unknown;
    try {
      if (place === undefined) {
        throw new BobbinError(
          'ERR_BOBBIN_THREAD_LOST',
          'The isolate was lost, or had no memory for the result',
        );
      }
      const decoder = openPayload(place, objects, link);
      value = decoder.read();
      if (decoder.parcel !== 0) link.release(new Cargo(undefined, decoder.parcel));
    } catch (error) {
      this.result(part, true, error);
      return;
    }
    this.result(part, failed, value);
  }

  end(dropped: number): void {
    const { held, engine } = this;
    this.id = NONE;
    this.finish(dropped);
    this.held = undefined;
    if (Array.isArray(held)) countBorrowers(held, -1);
    else if (held !== Cargo.none && held instanceof Cargo) engine.threads.link?.release(held);
    engine.jobEnded(this);
  }

  /** Called after a purge, which may have dropped some of its parts while others run on. */
  purged(): void {}

  /** An error if a borrowed buffer was transferred, since the kernel's writes are then lost. */
  protected lostBuffer(): BobbinError | undefined {
    if (!Array.isArray(this.held) || !anyDetached(this.held)) return undefined;
    return new BobbinError(
      'ERR_BOBBIN_INVALID_ARGUMENT',
      'A buffer was detached while a kernel had borrowed it. Wait for the task first, or use shared()',
    );
  }
}

export class DetachedJob extends Job {
  get isAwaited(): boolean {
    return false;
  }

  result(_part: number, failed: boolean, value: unknown): void {
    if (failed) this.engine.report(value);
  }

  protected finish(dropped: number): void {
    const drop = dropped === 0 ? undefined : this.engine.dropOf(dropped);
    const lost = drop ? undefined : this.lostBuffer();
    if (drop?.outcome === Outcome.rejected) this.engine.report(drop.error);
    if (lost) this.engine.report(lost);
  }
}

export class TaskJob extends Job implements Source {
  readonly future = new Future<unknown>(this);

  get isAwaited(): boolean {
    return this.future.awaited;
  }

  result(_part: number, failed: boolean, value: unknown): void {
    const lost = this.lostBuffer();
    this.future.settle(failed || lost ? Outcome.rejected : Outcome.fulfilled, lost ?? value);
  }

  protected finish(dropped: number): void {
    if (dropped !== 0) {
      const { outcome, error } = this.engine.dropOf(dropped);
      this.future.settle(outcome, error);
    } else if (this.future.pending) {
      this.result(0, false, undefined);
    }
  }

  refresh(): void {
    readMail();
  }

  started(): boolean {
    return native.started(this.id) > 0;
  }

  awaited(future: Future<unknown>, timed: boolean): void {
    if (future.pending) this.engine.awaited(this, future, timed);
  }

  block(future: Future<unknown>): void {
    blockOnJob(this, future);
  }
}

export class RangeJob extends Job implements PartsSource {
  readonly parts: Parts;
  readonly future: MultiFuture<unknown>;
  readonly #keepsValues: boolean;
  #followed = false;

  constructor(engine: Engine, id: number, held: Held, length: number, keepsValues: boolean) {
    super(engine, id, held);
    this.#keepsValues = keepsValues;
    this.parts = new Parts(length, this);
    this.future = new MultiFuture(this.parts);
  }

  get isAwaited(): boolean {
    return this.parts.awaited;
  }

  result(part: number, failed: boolean, value: unknown): void {
    if (failed) this.parts.settle(part, Outcome.rejected, value);
    else this.parts.settle(part, Outcome.fulfilled, this.#keepsValues ? value : undefined);
  }

  protected finish(dropped: number): void {
    const { parts } = this;
    if (dropped !== 0) {
      this.#drop(parts.finished.length, dropped); // parts start in order, so the rest never did
    } else if (parts.readyCount < parts.length) {
      this.result(0, false, undefined); // a lone part with no value sends no result
    }
    parts.finish(dropped === 0 ? this.lostBuffer() : undefined);
  }

  override purged(): void {
    if (native.stopped(this.id)) this.#drop(native.started(this.id), CANCELLED);
  }

  #drop(first: number, status: number): void {
    const { outcome, error } = this.engine.dropOf(status);
    this.parts.drop(first, outcome, error);
  }

  refresh(): void {
    readMail();
    if (this.id === NONE) return;
    native.reportParts(this.id, this.#followed);
    readMail();
  }

  follow(): void {
    if (this.#followed) return;
    this.#followed = true;
    this.refresh();
  }

  started(part = 0): boolean {
    return native.started(this.id) > part;
  }

  awaited(future: Future<unknown>, timed: boolean): void {
    if (future.pending) this.engine.awaited(this, future, timed);
  }

  block(future: Future<unknown>): void {
    blockOnJob(this, future);
  }

  futureOf(part: number): Future<unknown> {
    this.follow();
    return new Future({
      refresh: readMail,
      started: () => this.started(part),
      awaited: (future, timed) => {
        this.parts.noteHandled();
        this.awaited(future, timed);
      },
      block: (future) => blockOnJob(this, future, this.parts.length > 1 ? part : undefined),
    });
  }
}

const CANCELLED = statusOf('ERR_BOBBIN_CANCELLED');
