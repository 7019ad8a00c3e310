import { Readable } from 'node:stream';
import { invalid } from '../../util/errors.js';
import { typedArrayName } from '../../util/views.js';
import type { Items } from './types.js';

/** Reads items, a chunk at a time, and no further ahead than one chunk. */
export class ItemReader {
  /** How many items `take` has returned. */
  taken = 0;
  /** The number of items in an array or a typed array. Undefined for any other iterable. */
  readonly length: number | undefined;
  readonly isAsync: boolean;
  readonly #items: Items<unknown>;
  readonly #arrived: () => void;
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  #read: unknown[] = [];
  #wanted = 0;
  #reading = false;
  #ended = false;
  #failure: { error: unknown } | undefined;

  /** `arrived` is called when an async source has more to give. */
  constructor(items: unknown, arrived: () => void) {
    const { [Symbol.iterator]: sync, [Symbol.asyncIterator]: async } = Object(items);
    if (typeof sync !== 'function' && typeof async !== 'function')
      throw invalid('items', 'an array, a typed array, an iterable or an async iterable', items);
    this.#items = items as Items<unknown>;
    this.#arrived = arrived;
    this.isAsync = typeof async === 'function';
    this.length =
      Array.isArray(items) || typedArrayName(items) ? (items as unknown[]).length : undefined;
  }

  get done(): boolean {
    return this.taken === this.length || (this.#ended && this.#read.length === 0 && !this.#failure);
  }

  /**
   * Returns at most `most` items, or undefined if none is available now. If the source has failed,
   * this throws its error once the earlier items have been taken.
   */
  take(most: number): unknown[] | undefined {
    const chunk =
      this.length === undefined
        ? this.#next(most)
        : this.#slice(Math.min(most, this.length - this.taken));
    this.taken += chunk.length;
    return chunk.length > 0 ? chunk : undefined;
  }

  /** Tells a source that has not ended that no more is wanted. */
  close(): void {
    const iterator = this.#ended ? undefined : this.#iterator;
    this.#ended = true;
    this.#read = [];
    // An async iterator's `return` waits for a pending `next`, which may never settle. So the call
    // is not awaited.
    (async () => iterator?.return?.())().catch(() => {});
    if (iterator && this.#reading && this.#items instanceof Readable) this.#items.destroy();
  }

  #slice(count: number): unknown[] {
    const items = this.#items as readonly unknown[];
    if (count > 0 && typedArrayName(items) && items.length < this.taken + count)
      throw invalid(
        'items',
        'on a buffer that stays in use',
        items,
        'one that has been detached or shrunk',
      );
    const chunk = Array(count);
    for (let i = 0; i < count; i++) chunk[i] = items[this.taken + i];
    return chunk;
  }

  #next(most: number): unknown[] {
    this.#wanted = most;
    if (!this.isAsync) this.#readNow();
    const chunk = this.#read.splice(0, most);
    const failure = this.#failure;
    if (chunk.length === 0 && failure) throw failure.error;
    if (this.isAsync && !this.#reading) this.#readLater();
    return chunk;
  }

  get #wantsMore(): boolean {
    return !this.#ended && this.#read.length < this.#wanted;
  }

  #keep({ done, value }: IteratorResult<unknown>): void {
    if (done) this.#ended = true;
    else if (!this.#ended) this.#read.push(value);
  }

  #fail(error: unknown): void {
    this.#ended = true;
    this.#failure = { error };
  }

  #readNow(): void {
    try {
      this.#iterator ??= (this.#items as Iterable<unknown>)[Symbol.iterator]();
      while (this.#wantsMore) this.#keep(this.#iterator.next() as IteratorResult<unknown>);
    } catch (error) {
      this.#fail(error);
    }
  }

  async #readLater(): Promise<void> {
    this.#reading = true;
    try {
      this.#iterator ??= (this.#items as AsyncIterable<unknown>)[Symbol.asyncIterator]();
      while (this.#wantsMore) {
        this.#keep(await this.#iterator.next());
        this.#arrived();
      }
    } catch (error) {
      this.#fail(error);
      this.#arrived();
    }
    this.#reading = false;
  }
}
