// Writes isolates' output to the host's stdout or stderr, as `console.log` would, and leaves that
// stream's settings alone.
//
// Node queues what a full pipe will not take, and `process.exit` discards the queue. So the bytes
// that are queued are also kept here, and whatever is unsent at the exit is written then.

import { writeSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { realProcess } from '../util/realm.js';
import { SharedBuffer } from '../util/views.js';

/** A pipe's stream. Node has no public way to ask how much of a write is still unsent. */
interface Pipe extends Writable {
  readonly fd: number;
  /** Counts what is queued too. */
  readonly bytesWritten: number;
  /** The writes that wait behind the one that is under way. */
  readonly writableBuffer: readonly Queued[];
  readonly _handle?: { readonly writeQueueSize?: number } | null;
}

interface Queued {
  readonly chunk: string | Uint8Array;
  readonly encoding: BufferEncoding;
}

/** `end` is the position of its end among all the bytes that have been given to the stream. */
interface Unsent {
  readonly bytes: Buffer;
  readonly end: number;
}

function ignore(): void {}

function sizeOf(writes: readonly Queued[]): number {
  return writes.reduce((sum, { chunk, encoding }) => sum + Buffer.byteLength(chunk, encoding), 0);
}

/** Blocks until the pipe has taken all of it. Returns false if its reader has gone. */
function writeFully(fd: number, bytes: Buffer): boolean {
  for (let at = 0; at < bytes.length; ) {
    try {
      at += writeSync(fd, bytes, at);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return false;
      Atomics.wait(new Int32Array(new SharedBuffer(4)), 0, 0, 1);
    }
  }
  return true;
}

export class HostStream {
  readonly #name: 'stdout' | 'stderr';
  readonly #unsent = new Set<Unsent>();
  #last: Unsent | undefined;
  #isBroken = false;

  constructor(name: 'stdout' | 'stderr') {
    this.#name = name;
  }

  write(bytes: Buffer): void {
    if (this.#isBroken) return;
    const stream = this.#stream;
    let unsent: Unsent | undefined;
    stream.write(bytes, (error) => {
      if (error) this.#break();
      if (unsent && this.#unsent.delete(unsent) && this.#unsent.size === 0) this.#forget();
    });
    if (!stream._handle?.writeQueueSize) return;
    unsent = { bytes, end: this.#position() };
    if (this.#unsent.size === 0) realProcess.on('exit', this.finish);
    this.#unsent.add(unsent);
    this.#last = unsent;
  }

  /** For the process's exit: writes what the stream has not sent, and never will. */
  readonly finish = (): void => {
    if (this.#unsent.size === 0) return;
    const { fd, bytesWritten, writableBuffer, _handle } = this.#stream;
    const sent = bytesWritten - sizeOf(writableBuffer) - (_handle?.writeQueueSize ?? 0);
    for (const { bytes, end } of this.#unsent) {
      const rest = bytes.subarray(Math.max(bytes.length - (end - sent), 0));
      if (!writeFully(fd, rest)) break;
    }
    this.#unsent.clear();
    this.#forget();
  };

  get #stream(): Pipe {
    return process[this.#name] as unknown as Pipe;
  }

  /** `bytesWritten` measures the whole queue, so this counts on from the last write if it can. */
  #position(): number {
    const last = this.#last;
    const queue = this.#stream.writableBuffer;
    const at = queue.findLastIndex(({ chunk }) => chunk === last?.bytes);
    return last && at >= 0 ? last.end + sizeOf(queue.slice(at + 1)) : this.#stream.bytesWritten;
  }

  /**
   * The reader has gone, as in `node app.js | head -1`. `console` ignores only a stream's first
   * error, and this one was not the host's. So the next is ignored too.
   */
  #break(): void {
    if (this.#isBroken) return;
    this.#isBroken = true;
    const stream = this.#stream;
    stream.once('error', () => stream.once('error', ignore));
  }

  #forget(): void {
    this.#last = undefined;
    realProcess.off('exit', this.finish);
  }
}
