import { deadlock, tooMany } from '../util/errors.js';
import { Future, type Source } from './future.js';
import { type Failure, Outcome } from './outcome.js';

/** The work behind the parts of a MultiFuture. */
export interface PartsSource extends Source {
  /** Asks to hear of each part as it finishes, and not only when the last has. */
  follow(): void;
  /** Makes the future of one part, which is pending. */
  futureOf(part: number): Future<unknown>;
}

/** An error takes about a kilobyte, so those of a whole range could fill the heap. */
const MOST_ERRORS = 2 ** 16;
/** The source of a future with no task behind it: one that its maker settles, at once or later. */
export const noWork: PartsSource = {
  refresh() {},
  started: () => true,
  awaited() {},
  block() {},
  help() {
    throw deadlock("a promise needs this thread's event loop; use await");
  },
  cancel: () => false,
  beginning: async () => false,
  follow() {},
  futureOf: () => new Future(noWork),
};

/**
 * What has become of each part of a MultiFuture. It grows with the parts that have finished, and
 * makes a part's future only when asked, so a million parts cost no more to queue than ten.
 */
export class Parts {
  /** The parts that have finished, in the order that they did. Dropped ones are not listed. */
  readonly finished: number[] = [];
  /** The MultiFuture. */
  whole!: Future<unknown[]>;
  readonly #values: unknown[] = [];
  #failures: Map<number, Failure> | undefined;
  /** Marks the parts that failed after MOST_ERRORS others, which all share one stand-in error. */
  #unkept: (Failure & { readonly parts: Uint8Array }) | undefined;
  #futures: Map<number, Future<unknown>> | undefined;
  #changeListeners: (() => void)[] | undefined;
  /** Every part from here on was dropped, with `#drop`. */
  #droppedFrom: number;
  #drop: Failure | undefined;
  #lowestFailed: number;

  constructor(
    readonly length: number,
    readonly source: PartsSource,
  ) {
    this.#droppedFrom = length;
    this.#lowestFailed = length;
  }

  get readyCount(): number {
    return this.finished.length + this.length - this.#droppedFrom;
  }

  /** Whether somebody waits, with no time limit, for the whole or for a part. */
  get awaited(): boolean {
    return this.whole.awaited || [...(this.#futures?.values() ?? [])].some((part) => part.awaited);
  }

  get anyFailed(): boolean {
    return this.#lowestFailed < this.length;
  }

  failed(part: number): boolean {
    return this.#failureOf(part) !== undefined;
  }

  value(part: number): unknown {
    return this.#values[part];
  }

  future(part: number): Future<unknown> {
    this.#futures ??= new Map();
    let future = this.#futures.get(part);
    if (!future) {
      future = this.source.futureOf(part);
      future.silence();
      this.#futures.set(part, future);
      if (part in this.#values || this.failed(part)) this.#settleFuture(part, future);
    }
    return future;
  }

  /** The first part to have settled. One that was dropped counts only once the whole has. */
  get first(): number | undefined {
    return this.finished[0] ?? (this.whole.pending ? undefined : 0);
  }

  /** Resolves when another part, or the whole, has settled. */
  changed(): Promise<void> {
    return new Promise((resolve) => {
      this.#changeListeners ??= [];
      this.#changeListeners.push(resolve);
    });
  }

  settle(part: number, outcome: Outcome, content: unknown): void {
    if (this.#ownFailureOf(part)) return; // it was cancelled as it ran
    if (outcome === Outcome.fulfilled) {
      this.#values[part] = content;
    } else {
      this.#fail(part, { outcome, error: content });
    }
    this.finished.push(part);
    const future = this.#futures?.get(part);
    if (future) this.#settleFuture(part, future);
    this.#notifyChanged();
  }

  /** Fails every part from `first` on. */
  drop(first: number, outcome: Outcome, error: unknown): void {
    if (this.#drop || first >= this.length) return;
    this.#drop = { outcome, error };
    this.#droppedFrom = first;
    this.#lowestFailed = Math.min(this.#lowestFailed, first);
    for (const [part, future] of this.#futures ?? [])
      if (part >= first) this.#settleFuture(part, future);
  }

  /** Settles the whole, with `overriding` if that is given. No part is running. */
  finish(overriding?: Failure): void {
    const failure = overriding ?? this.#failureOf(this.#lowestFailed);
    if (failure) {
      this.noteHandled();
      this.whole.settle(failure.outcome, failure.error);
    } else {
      this.whole.settle(Outcome.fulfilled, this.#values.slice());
    }
    this.#notifyChanged();
  }

  /** Silences the MultiFuture if the part whose error it takes is awaited, and so handled. */
  noteHandled(): void {
    if (this.readyCount < this.length) return;
    if (this.#futures?.get(this.#lowestFailed)?.awaited) this.whole.silence();
  }

  #fail(part: number, failure: Failure): void {
    this.#failures ??= new Map();
    if (
      this.#failures.size < MOST_ERRORS ||
      part < this.#lowestFailed ||
      this.#futures?.has(part)
    ) {
      this.#failures.set(part, failure);
      this.#lowestFailed = Math.min(this.#lowestFailed, part);
      return;
    }
    this.#unkept ??= {
      outcome: Outcome.rejected,
      error: tooMany('errors kept for one range', MOST_ERRORS, 'This part failed after those'),
      parts: new Uint8Array(this.length),
    };
    this.#unkept.parts[part] = 1;
  }

  #ownFailureOf(part: number): Failure | undefined {
    return this.#unkept?.parts[part] ? this.#unkept : this.#failures?.get(part);
  }

  #failureOf(part: number): Failure | undefined {
    return part >= this.#droppedFrom ? this.#drop : this.#ownFailureOf(part);
  }

  #settleFuture(part: number, future: Future<unknown>): void {
    if (!future.pending) return;
    const failure = this.#failureOf(part);
    if (failure) future.settle(failure.outcome, failure.error);
    else future.settle(Outcome.fulfilled, this.#values[part]);
  }

  #notifyChanged(): void {
    if (!this.#changeListeners) return;
    for (const wake of this.#changeListeners) wake();
    this.#changeListeners = undefined;
  }
}
