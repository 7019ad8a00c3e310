import { setMaxListeners } from 'node:events';
import { native, registers } from '../../binding/addon.js';
import { Register } from '../../binding/protocol.js';
import { revivers } from '../../codec/crossing.js';
import { Future } from '../../futures/future.js';
import { checkOptions, checkSignal, checkTime } from '../../util/checks.js';
import { deadlineAfter } from '../../util/deadline.js';
import { BobbinError, checkInteger } from '../../util/errors.js';
import { decode, encode, type Message } from './message.js';
import { LATER, Opened, Shared, type Wait } from './shared.js';

export interface ChannelOptions {
  /** How many values it holds before a push must wait. By default, any number. */
  capacity?: number | undefined;
}

/** A wait that is given up has pushed or taken nothing. */
export interface ChannelWaitOptions {
  /** After this long it fails with `ERR_BOBBIN_TIMEOUT`. */
  timeout?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** As in bobbin/sync.h. */
enum Take {
  first,
  last,
}

const END = Symbol('end');

function closed(): BobbinError {
  return new BobbinError('ERR_BOBBIN_CLOSED', 'The channel is closed');
}

function late(): never {
  throw new BobbinError('ERR_BOBBIN_TIMEOUT', 'The wait on the channel has passed its time limit');
}

function readLimits(given: unknown): Pick<Wait<never>, 'late' | 'timeLeft' | 'signal'> {
  if (given === undefined) return { late };
  const options = typeof given === 'number' ? { timeout: given } : given;
  const { timeout = Infinity, signal } = checkOptions(options, ['timeout', 'signal']);
  const timeLeft = timeout === Infinity ? undefined : deadlineAfter(checkTime('timeout', timeout));
  return { late, timeLeft, signal: checkSignal(signal) };
}

function readCapacity(options: unknown = {}): number {
  const { capacity = Infinity } = checkOptions(options, ['capacity']);
  return capacity === Infinity
    ? capacity
    : checkInteger('capacity', capacity, 1, Number.MAX_SAFE_INTEGER);
}

/**
 * A queue between any threads. It can be passed to tasks and kernels, and values are copied through
 * it. A push to a closed channel fails with `ERR_BOBBIN_CLOSED`, and so does a pop once it is also
 * empty. A method that waits takes either options or just a timeout.
 */
export class Channel<T = unknown> extends Shared {
  constructor(options?: ChannelOptions) {
    super('Channel', options instanceof Opened ? options : readCapacity(options));
  }

  static {
    revivers.set(
      'Channel',
      (peeking, id: number, ticket: boolean) =>
        new Channel(new Opened(id, ticket && !peeking) as never),
    );
  }

  get capacity(): number {
    const capacity = native.channelCapacity(this.own);
    return capacity > Number.MAX_SAFE_INTEGER ? Infinity : capacity;
  }

  get size(): number {
    return native.channelSize(this.own);
  }

  get closed(): boolean {
    return native.channelClosed(this.own);
  }

  /** Resolves once the value is in. This thread's pushes go in as they were called. */
  push(value: T, options?: ChannelWaitOptions | number): Promise<void> {
    const limits = readLimits(options);
    const { attempt, keep } = this.#offer(value);
    const pushed = this.until({ ...limits, room: true, attempt });
    if (pushed instanceof Future) keep();
    return pushed;
  }

  pushSync(value: T, options?: ChannelWaitOptions | number): void {
    const limits = readLimits(options);
    const { attempt, keep } = this.#offer(value);
    limits.signal?.throwIfAborted();
    if (attempt() !== LATER) return;
    keep();
    this.untilSync({ ...limits, room: true, attempt });
  }

  /** Returns false if it is full. */
  tryPush(value: T): boolean {
    return this.#put(encode(value));
  }

  /** Takes the oldest value, once there is one. */
  pop(options?: ChannelWaitOptions | number): Promise<T> {
    return this.until({ ...readLimits(options), room: false, attempt: this.#pop });
  }

  popSync(options?: ChannelWaitOptions | number): T {
    return this.untilSync({ ...readLimits(options), room: false, attempt: this.#pop });
  }

  /** Takes the oldest value, or gives undefined if there is none. */
  tryPop(): T | undefined {
    return this.#try(Take.first);
  }

  /** Takes the newest value, or gives undefined if there is none. */
  tryPopLast(): T | undefined {
    return this.#try(Take.last);
  }

  /**
   * Gives a copy of the value that has `index` older ones before it, and leaves it there. Gives
   * undefined if there is none.
   */
  peek(index = 0): T | undefined {
    const bytes = native.peek(this.own, checkInteger('index', index, 0, Number.MAX_SAFE_INTEGER));
    return bytes && (decode(bytes, registers[Register.flags], true) as T);
  }

  /** Takes every value, at one moment. */
  takeAll(): T[] {
    const all = native.popAll(this.own);
    this.changed();
    return Array.from(
      { length: all.length / 2 },
      (_, i) => decode(all[2 * i] as Buffer, all[2 * i + 1] as number) as T,
    );
  }

  /** Drops every value, and returns how many. */
  clear(): number {
    return this.takeAll().length;
  }

  /** Refuses pushes from now on, and wakes every waiter. What is in it can still be taken. */
  close(): void {
    native.closeChannel(this.own);
    this.changed();
  }

  /** Takes values until it is closed and empty. Leaving the loop does not close it. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    // A generator would hear that its reader had left only after taking one more value.
    const left = new AbortController();
    setMaxListeners(Infinity, left.signal);
    const wait = { room: false, late, signal: left.signal, attempt: () => this.#take(Take.first) };
    const result = (value: T | typeof END): IteratorResult<T> =>
      value === END ? { done: true, value: undefined } : { done: false, value };
    return {
      next: () =>
        this.until(wait).then(result, (error) =>
          error === END ? result(END) : Promise.reject(error),
        ),
      async return() {
        left.abort(END);
        return result(END);
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  /** `keep` copies the bytes, for a push that must wait. */
  #offer(value: T): { attempt(): undefined | typeof LATER; keep(): void } {
    let message = encode(value);
    return {
      attempt: () => (this.#put(message) ? undefined : LATER),
      keep() {
        message = { ...message, bytes: new Uint8Array(message.bytes) };
      },
    };
  }

  #put({ bytes, format }: Message): boolean {
    const code = native.errorCodes[native.push(this.own, bytes, format)];
    if (code === 'ERR_BOBBIN_CLOSED') throw closed();
    if (code === 'ERR_BOBBIN_LIMIT')
      throw new BobbinError(code, 'The value takes 2 GiB or more, or there is no memory for it');
    if (!code) this.changed();
    return !code;
  }

  #take(which: Take): T | typeof LATER | typeof END {
    const bytes = native.pop(this.own, which);
    if (typeof bytes === 'number')
      return native.errorCodes[bytes] === 'ERR_BOBBIN_CLOSED' ? END : LATER;
    const format = registers[Register.flags];
    this.changed();
    return decode(bytes, format) as T;
  }

  readonly #pop = (): T | typeof LATER => {
    const value = this.#take(Take.first);
    if (value === END) throw closed();
    return value;
  };

  #try(which: Take): T | undefined {
    const value = this.#take(which);
    return value === END || value === LATER ? undefined : value;
  }
}
