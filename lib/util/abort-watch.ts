import { addAbortListener } from 'node:events';
import { type Link, List } from './list.js';

/**
 * Tells which items to stop when a signal aborts. A signal has one listener however many items it
 * has, since Node walks a signal's listeners to add one, and none once they have been removed.
 */
export class AbortWatch<T> {
  // A WeakMap would slow every minor collection, and each entry goes with its last item anyway.
  readonly #items = new Map<AbortSignal, List<T>>();
  readonly #aborted: (items: T[], reason: unknown) => void;

  /** `aborted` gets a signal's items, oldest first. They stay until their links are removed. */
  constructor(aborted: (items: T[], reason: unknown) => void) {
    this.#aborted = aborted;
  }

  add(signal: AbortSignal, item: T): Link<T> {
    return (this.#items.get(signal) ?? this.#listen(signal)).add(item);
  }

  #listen(signal: AbortSignal): List<T> {
    const listener = addAbortListener(signal, () => this.#aborted([...items], signal.reason));
    const items = new List<T>(() => {
      if (items.size > 0) return;
      this.#items.delete(signal);
      listener[Symbol.dispose]();
    });
    this.#items.set(signal, items);
    return items;
  }
}
