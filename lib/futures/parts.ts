import { deadlock, tooMany } from '../errors.js';
import { currentFrame } from '../pool/frame.js';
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

/** An error takes about a kilobyte, so those of a whole range could fill the heap. */
const MOST_ERRORS = 2 ** 16;
/** A group settles the groups that it is in, on the stack. */
const DEEPEST_GROUP = 256;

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
  /** Marks the parts that have failed past MOST_ERRORS, and has what stands for their errors. */
  #unkept: (Failure & { readonly parts: Uint8Array }) | undefined;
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
    if (this.#ownFailureOf(part)) return; // it was told to stop
    if (outcome === Outcome.fulfilled) {
      this.#values[part] = content;
    } else {
      this.#fail(part, { outcome, error: content });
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
  /** How many groups that are pending it is made of, one in another. */
  readonly #depth: number = 1;
  #awaited = false;

  constructor(members: readonly Future<unknown>[]) {
    for (const { pending, source } of members)
      if (pending && source instanceof Group)
        this.#depth = Math.max(this.#depth, source.#depth + 1);
    if (this.#depth > DEEPEST_GROUP)
      throw tooMany(
        'levels of MultiFuture.from',
        DEEPEST_GROUP,
        'Give it all the futures in one list',
      );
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
    for (const member of this.#leaves()) void member.done;
  }

  started(): boolean {
    return this.#leaves().some((member) => member.state !== 'queued');
  }

  awaited(whole: Future<unknown>, timed: boolean): void {
    // A task's wait gives up its slot. Any other adds nothing to the first that had no time limit.
    if (!whole.pending || (this.#awaited && !currentFrame())) return;
    this.#awaited ||= !timed && !currentFrame();
    for (const member of this.#leaves()) if (member.pending) member.noteWait(timed);
  }

  block(): void {
    for (const member of this.#members) member.block();
  }

  cancel(reason: unknown): boolean {
    const members = inOrderToCancel(this.#leaves(), (member) => member.state !== 'queued');
    return members.reduce((any, member) => member.cancel(reason) || any, false);
  }

  beginning(): Promise<boolean> {
    return Promise.any(this.#members.map((member) => member.started)).then(
      () => true,
      () => false,
    );
  }

  /** Its members, with pending groups opened. Each comes once, however many groups share it. */
  #leaves(): readonly Future<unknown>[] {
    if (this.#depth === 1) return this.#members;
    const leaves: Future<unknown>[] = [];
    const seen = new Set<Future<unknown>>();
    const visit = (member: Future<unknown>) => {
      if (seen.has(member)) return;
      seen.add(member);
      if (member.pending && member.source instanceof Group) member.source.#members.forEach(visit);
      else leaves.push(member);
    };
    this.#members.forEach(visit);
    return leaves;
  }
}
