import { deadlock } from '../errors.js';
import { Future, Outcome, type Source } from './future.js';

/** The work behind the parts of a MultiFuture. */
export interface PartsSource extends Source {
  /** Asks to hear of each part as it finishes, and not only when the last has. */
  follow(): void;
  /** Makes the future of one part, which is pending. */
  futureOf(part: number): Future<unknown>;
}

export interface Failure {
  readonly outcome: Outcome;
  readonly error: unknown;
}

/** The source of a future that was born settled. */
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
  #futures: Map<number, Future<unknown>> | undefined;
  #wakers: (() => void)[] | undefined;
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
      if (part in this.#values || this.failed(part)) this.#tell(part, future);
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
      this.#wakers ??= [];
      this.#wakers.push(resolve);
    });
  }

  settle(part: number, outcome: Outcome, content: unknown): void {
    if (this.#failures?.has(part)) return; // it was told to stop
    if (outcome === Outcome.fulfilled) {
      this.#values[part] = content;
    } else {
      this.#failures ??= new Map();
      this.#failures.set(part, { outcome, error: content });
      this.#lowestFailed = Math.min(this.#lowestFailed, part);
    }
    this.finished.push(part);
    const future = this.#futures?.get(part);
    if (future) this.#tell(part, future);
    this.#wake();
  }

  /** Fails every part from `first` on. */
  drop(first: number, outcome: Outcome, error: unknown): void {
    if (this.#drop || first >= this.length) return;
    this.#drop = { outcome, error };
    this.#droppedFrom = first;
    this.#lowestFailed = Math.min(this.#lowestFailed, first);
    for (const [part, future] of this.#futures ?? []) if (part >= first) this.#tell(part, future);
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
    this.#wake();
  }

  /** Whoever waits for the part that fails the whole has been handed the whole's error. */
  noteHandled(): void {
    if (this.readyCount < this.length) return;
    if (this.#futures?.get(this.#lowestFailed)?.awaited) this.whole.silence();
  }

  #failureOf(part: number): Failure | undefined {
    return part >= this.#droppedFrom ? this.#drop : this.#failures?.get(part);
  }

  #tell(part: number, future: Future<unknown>): void {
    if (!future.pending) return;
    const failure = this.#failureOf(part);
    if (failure) future.settle(failure.outcome, failure.error);
    else future.settle(Outcome.fulfilled, this.#values[part]);
  }

  #wake(): void {
    if (!this.#wakers) return;
    for (const wake of this.#wakers) wake();
    this.#wakers = undefined;
  }
}

/**
 * The queued ones first, and from the last, so that none starts in the slot, or the turn in a key,
 * of one that has just gone.
 */
export function inOrderToCancel<T>(tasks: readonly T[], hasStarted: (task: T) => boolean): T[] {
  const queued: T[] = [];
  const started: T[] = [];
  for (const task of tasks) (hasStarted(task) ? started : queued).push(task);
  return queued.reverse().concat(started.reverse());
}

/** Makes parts of futures that exist already. */
export class Group implements PartsSource {
  readonly parts: Parts;
  readonly #members: readonly Future<unknown>[];

  constructor(members: readonly Future<unknown>[]) {
    this.#members = members;
    this.parts = new Parts(members.length, this);
  }

  /** Called once the whole exists. */
  begin(): void {
    const { parts } = this;
    if (parts.length === 0) parts.finish();
    this.#members.forEach((member, part) => {
      const settled = () => {
        parts.settle(part, member.outcome, member.content);
        if (parts.readyCount === parts.length) parts.finish();
      };
      parts.future(part);
      if (member.pending) member.listen(settled);
      else settled();
    });
  }

  futureOf(part: number): Future<unknown> {
    return this.#members[part] as Future<unknown>;
  }

  get needs(): readonly Future<unknown>[] {
    return this.#members;
  }

  help(): boolean {
    return false;
  }

  follow(): void {}

  refresh(): void {
    for (const member of this.#members) void member.done;
  }

  started(): boolean {
    return this.#members.some((member) => member.state !== 'queued');
  }

  awaited(whole: Future<unknown>, timed: boolean): void {
    if (!whole.pending) return;
    for (const member of this.#members) if (member.pending) member.noteWait(timed);
  }

  block(): void {
    for (const member of this.#members) member.block();
  }

  cancel(reason: unknown): boolean {
    const members = inOrderToCancel(this.#members, (member) => member.state !== 'queued');
    return members.reduce((any, member) => member.cancel(reason) || any, false);
  }

  beginning(): Promise<boolean> {
    return Promise.any(this.#members.map((member) => member.started)).then(
      () => true,
      () => false,
    );
  }
}
