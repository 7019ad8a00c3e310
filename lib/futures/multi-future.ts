import { invalid, listOf, MOST_FUTURES, tooMany } from '../util/errors.js';
import { Aggregate } from './aggregate.js';
import { blockOnAll } from './blocking.js';
import { Future, type FutureState } from './future.js';
import { Outcome } from './outcome.js';
import type { Parts } from './parts.js';

/**
 * The results of many parts, as an array in index order. It settles only once no part is running,
 * and rejects with the error of the lowest part that failed.
 */
export class MultiFuture<T> extends Future<T[]> {
  readonly #parts: Parts;

  /** @internal */
  constructor(parts: Parts) {
    super(parts?.source);
    this.#parts = parts;
    parts.whole = this;
  }

  static {
    Reflect.deleteProperty(MultiFuture.prototype, 'constructor'); // to inherit Future's getter
  }

  /** Groups any futures. From then on, their failures are the group's to report. */
  static from<T>(futures: Iterable<Future<T>>): MultiFuture<T> {
    if (typeof futures?.[Symbol.iterator] !== 'function') {
      throw invalid('futures', 'an iterable of futures', futures);
    }
    const members = listOf('futures', futures);
    members.forEach((member, i) => {
      if (!(member instanceof Future)) throw invalid(`futures[${i}]`, 'a Future', member);
    });
    const aggregate = new Aggregate(members);
    const whole = new MultiFuture<T>(aggregate.parts);
    aggregate.begin();
    return whole;
  }

  /** How many parts there are. */
  get length(): number {
    return this.#parts.length;
  }

  /** How many parts are done. */
  get readyCount(): number {
    return this.done ? this.length : this.#parts.readyCount;
  }

  /**
   * Resolves to the index and value of the first part to finish, or rejects if that part has
   * failed. The other parts go on, and their failures are no longer reported as unhandled.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if there are no parts
   */
  any(): Promise<{ index: number; value: T }> {
    const parts = this.#race();
    const first = async () => {
      if (parts.first === undefined) this.noteWait(false);
      while (parts.first === undefined) await parts.changed();
      return this.#winner();
    };
    return first();
  }

  /** Like {@link any}, but blocks this thread, which runs only parts that no other thread can. */
  anySync(): { index: number; value: T } {
    const parts = this.#race();
    blockOnAll([this], () => parts.first !== undefined, true);
    return this.#winner();
  }

  /** @internal */
  override summary(): {
    className: string;
    state: FutureState;
    length: number;
    readyCount: number;
  } {
    if (this.pending && !(this.source instanceof Aggregate)) this.source.refresh();
    const { state } = super.summary();
    const readyCount = this.pending ? this.#parts.readyCount : this.length;
    return { className: 'MultiFuture', state, length: this.length, readyCount };
  }

  /** @internal An Aggregate's own answer would refresh its members. */
  protected override hasStarted(): boolean {
    if (!(this.source instanceof Aggregate)) return super.hasStarted();
    const members = new Set(this.source.needs);
    for (const { pending, source } of members) {
      if (pending && source instanceof Aggregate)
        for (const each of source.needs) members.add(each);
      else if (!pending || source.started()) return true;
    }
    return false;
  }

  #race(): Parts {
    if (this.length === 0 && this.outcome === Outcome.fulfilled)
      throw invalid('a MultiFuture to race', 'one with a part', this, 'an empty one');
    this.silence();
    this.#parts.source.follow();
    return this.#parts;
  }

  #winner(): { index: number; value: T } {
    const parts = this.#parts;
    const index = parts.first as number;
    if (parts.finished.length === 0) throw this.content;
    if (parts.failed(index)) throw parts.future(index).content;
    return { index, value: parts.value(index) as T };
  }

  /**
   * Gives each part's future, in index order.
   * @throws `ERR_BOBBIN_LIMIT` if there are millions of parts
   */
  *[Symbol.iterator](): IterableIterator<Future<T>> {
    if (this.length > MOST_FUTURES)
      throw tooMany('parts with futures of their own', MOST_FUTURES, 'Use await or for await');
    for (let part = 0; part < this.length; part++) yield this.#parts.future(part) as Future<T>;
  }

  /** Gives the values as they finish. At a failure it waits for the other parts, and throws. */
  async *[Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const parts = this.#parts;
    this.noteWait(false);
    parts.source.follow();
    this.silence(); // a failure may come while the loop's body is busy; it is thrown below
    for (let next = 0; this.pending || next < parts.finished.length; ) {
      const part = parts.finished[next];
      if (part === undefined) {
        await parts.changed();
      } else if (parts.failed(part)) {
        break;
      } else {
        next++;
        yield parts.value(part) as T;
      }
    }
    await this;
  }
}
