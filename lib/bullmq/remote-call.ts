// The jobs of one call to a RemotePool, as the source of its future.

import { Future } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { type Failure, Outcome } from '../futures/outcome.js';
import { noWork, Parts, type PartsSource } from '../futures/parts.js';
import { cancellation, deadlock } from '../util/errors.js';
import type { JobClient, Ticket } from './job-client.js';

export type JobSpec = Omit<Ticket, 'began' | 'ended'>;

function cannotBlock(): never {
  throw deadlock("a remote task needs this thread's event loop; use await");
}

export class RemoteCall implements PartsSource {
  /** It never fails if the call is detached, since failures are then reported one by one. */
  readonly future: Future<unknown>;
  readonly #parts: Parts | undefined;
  readonly #report: ((error: unknown) => void) | undefined;
  readonly #cancellers: (() => void)[];
  /** The parts that have started. */
  readonly #begun = new Set<number>();
  /** Callbacks for a part's start, by part. The key -1 stands for any part. */
  readonly #watchers = new Map<number, (() => void)[]>();
  #cancellation: Failure | undefined;

  constructor(
    client: JobClient,
    specs: JobSpec[],
    isRange: boolean,
    report?: (error: unknown) => void,
  ) {
    this.#report = report;
    this.#parts = isRange ? new Parts(specs.length, this) : undefined;
    this.future = this.#parts ? new MultiFuture(this.#parts) : new Future(this);
    this.#cancellers = specs.map((spec, part) =>
      client.send({
        ...spec,
        began: () => this.#began(part),
        ended: (failed, content) => this.#ended(part, failed, content),
      }),
    );
  }

  refresh(): void {}
  follow(): void {}
  awaited(): void {}
  readonly block = cannotBlock;
  readonly help = cannotBlock;

  started(): boolean {
    return this.#begun.size > 0;
  }

  cancel(reason: unknown): boolean {
    if (this.#cancellation) return false;
    const error = reason === undefined ? cancellation() : reason;
    this.#cancellation = { outcome: Outcome.cancelled, error };
    // From the last, so that none starts in the place of one that has just gone.
    for (const cancel of this.#cancellers.toReversed()) cancel();
    return true;
  }

  beginning(future: Future<unknown>, part = -1): Promise<boolean> {
    const began = () => (part < 0 ? this.started() : this.#begun.has(part));
    if (began() || !future.pending) return Promise.resolve(began());
    return new Promise((resolve) => {
      const answer = () => resolve(began());
      this.#watchers.set(part, [...(this.#watchers.get(part) ?? []), answer]);
      future.listen(answer);
    });
  }

  futureOf(part: number): Future<unknown> {
    return new Future({
      ...noWork,
      block: cannotBlock,
      started: () => this.#begun.has(part),
      awaited: () => this.#parts?.noteHandled(),
      cancel: (reason) => this.cancel(reason),
      beginning: (future) => this.beginning(future, part),
    });
  }

  #began(part: number): void {
    this.#begun.add(part);
    for (const key of [part, -1]) {
      for (const answer of this.#watchers.get(key) ?? []) answer();
      this.#watchers.delete(key);
    }
  }

  #ended(part: number, failed: boolean, content: unknown): void {
    const stop = this.#cancellation;
    const reports = failed && !stop && this.#report !== undefined;
    if (reports) this.#report?.(content);
    const outcome = stop?.outcome ?? (failed && !reports ? Outcome.rejected : Outcome.fulfilled);
    const parts = this.#parts;
    if (!parts) {
      this.future.settle(outcome, stop ? stop.error : content);
      return;
    }
    parts.settle(part, outcome, stop ? stop.error : content);
    if (parts.readyCount === parts.length) parts.finish(stop);
  }
}
