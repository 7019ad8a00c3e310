// Tells when shared buffers have been collected, even on a thread that never returns to its event
// loop, such as one that calls getSync() in a loop. There a WeakRef keeps its target, and a
// FinalizationRegistry says nothing. So a large buffer gets the addon's weak reference, and is polled.
import { whenDropped } from '../util/when-dropped.js';
import { native } from './addon.js';

/** A smaller buffer, in bytes, is not much larger than the objects that come with it. */
const LARGE = 1024;
/** How many bytes of new buffers come between two polls, at least. */
const POLL_BYTES = 4 * 2 ** 20;

export const isLarge = (buffer: SharedArrayBuffer): boolean => buffer.byteLength >= LARGE;

export interface WeakBuffer {
  deref(): SharedArrayBuffer | undefined;
}

class Polled implements WeakBuffer {
  readonly #reference: object;

  constructor(
    buffer: SharedArrayBuffer,
    readonly value: number,
  ) {
    this.#reference = native.makeWeak(buffer);
  }

  deref(): SharedArrayBuffer | undefined {
    return native.readWeak(this.#reference);
  }
}

export class BufferWatch {
  readonly #onCollected: (value: number) => void;
  readonly #polled = new Set<Polled>();
  #bytesSincePoll = 0;
  #countAtPoll = 0;

  /** `onCollected` is called once for each buffer, from the event loop or from `add`. */
  constructor(onCollected: (value: number) => void) {
    this.#onCollected = onCollected;
  }

  add(buffer: SharedArrayBuffer, value: number): WeakBuffer {
    if (!isLarge(buffer)) {
      whenDropped(buffer, () => this.#onCollected(value));
      return new WeakRef(buffer);
    }
    this.#bytesSincePoll += buffer.byteLength;
    // A poll visits every live buffer, so the more there are the rarer it is.
    if (this.#bytesSincePoll >= POLL_BYTES + LARGE * this.#countAtPoll) this.#poll();
    const entry = new Polled(buffer, value);
    this.#polled.add(entry);
    whenDropped(buffer, () => this.#report(entry));
    return entry;
  }

  #poll(): void {
    for (const entry of this.#polled) if (!entry.deref()) this.#report(entry);
    this.#bytesSincePoll = 0;
    this.#countAtPoll = this.#polled.size;
  }

  #report(entry: Polled): void {
    if (this.#polled.delete(entry)) this.#onCollected(entry.value);
  }
}
