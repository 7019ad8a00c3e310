// Starts an actor's calls in order, and no more than its `concurrency` at once.
//
// A key does that for one call at a time, but nothing in the core does for several. So a call that
// must wait is submitted `after` a future, its permit, which this thread fulfils. A permit also
// waits for the call before to have started, since the core may reorder the tasks that it has.
import { defer } from '../../events/deferred.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import { type Link, List } from '../../util/list.js';
import { effectiveContext } from '../../util/task-context.js';

interface Entry {
  /** It may start once fewer calls than this have a permit. */
  readonly limit: number;
  /** `permit` and `place` are set only if it has had to wait. */
  permit?: Future<unknown>;
  place?: Link<Entry>;
  /** Unset while it is being submitted. */
  call?: Future<unknown>;
}

export class CallQueue {
  readonly #waiting = new List<Entry>();
  /** How many calls have a permit, or needed none, and have not ended. */
  #permitted = 0;
  /** The latest of those, which is the only one that may not have started. */
  #latest: Entry | undefined;
  #isWatchingLatest = false;

  /** `submit` is given the permit that the call must wait for, if it must wait. */
  add(limit: number, submit: (permit?: Future<unknown>) => Future<unknown>): Future<unknown> {
    const entry: Entry = { limit };
    if (this.#waiting.size === 0 && this.#mayStart(entry)) {
      this.#permit(entry);
    } else {
      entry.place = this.#waiting.add(entry);
      entry.permit = this.#makePermit(entry.place);
    }
    try {
      entry.call = submit(entry.permit);
      return entry.call;
    } finally {
      if (entry.call?.pending) entry.call.listen(() => this.#remove(entry));
      else this.#remove(entry);
      this.#advance();
    }
  }

  #makePermit(place: Link<Entry>): Future<unknown> {
    return new Future({
      ...noWork,
      // A task that awaits a call needs the earlier ones too, even while the pool is being reset.
      awaited: (permit, timed) => {
        if (permit.pending && effectiveContext())
          (place.previous.item ?? this.#latest)?.call?.noteWait(timed);
      },
      help: () => {
        this.#advance();
        return place.item === undefined;
      },
    });
  }

  #mayStart({ limit }: Entry): boolean {
    if (this.#permitted >= limit) return false;
    if (!this.#latest) return true;
    const { call } = this.#latest;
    if (!call) return false;
    if (call.source.started()) return true;
    if (!this.#isWatchingLatest) call.source.beginning(call).then(this.#advance);
    this.#isWatchingLatest = true;
    return false;
  }

  #permit(entry: Entry): void {
    this.#permitted++;
    this.#latest = entry;
    this.#isWatchingLatest = false;
    entry.place?.remove();
    entry.permit?.settle(Outcome.fulfilled, undefined);
  }

  readonly #advance = (): void => {
    for (const entry of this.#waiting) {
      if (!this.#mayStart(entry)) return;
      this.#permit(entry);
    }
  };

  /** Completions may be being read, when the addon must not be asked about a job. */
  #remove(entry: Entry): void {
    if (entry.place?.item) entry.place.remove();
    else this.#permitted--;
    if (this.#latest === entry) this.#latest = undefined;
    if (this.#waiting.size > 0) defer(this.#advance);
  }
}
