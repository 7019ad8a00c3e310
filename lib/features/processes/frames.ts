// Messages as bytes on a pipe: the length, a check on the length, and two values in the codec's form
// for another process.
import { Decoder, type Finder } from '../../codec/decoder.js';
import { Encoder, type Namer } from '../../codec/encoder.js';
import { Page } from '../../codec/format.js';
import type { Proxies } from '../../codec/proxies.js';
import { malformed } from '../../codec/reader.js';

const HEADER = 8;
/** Without a check, stray bytes would read as a length, and the reader would wait for that many. */
const CHECK = 0x0b0bb1e5;

let lastId = 0;
/** Only callbacks and signals get ids here. */
const namer: Namer = { idOf: () => undefined, newTransferId: () => ++lastId };

export class FrameEncoder extends Encoder {
  constructor() {
    super(new Page(Buffer.allocUnsafe(128)), false, namer);
    this.foreign = 'process';
    this.at = HEADER;
  }

  /** An error calls the body `name`. An encoder makes one frame. */
  frame(head: readonly unknown[], name = '', body?: unknown): Buffer {
    this.write('the context', head); // nothing else there is the user's
    if (name.endsWith('arguments')) this.depth = -1; // their list is no level of nesting
    this.write(name, body);
    const { bytes, numbers } = this.page;
    numbers.setUint32(0, this.at, true);
    numbers.setInt32(4, this.at ^ CHECK, true);
    return bytes.subarray(0, this.at);
  }
}

/** If the value cannot cross, the frame has the error that says so, and the head for a failure. */
export function frameOutcome(
  head: (failed: boolean) => unknown[],
  failed: boolean,
  value: unknown,
): Buffer {
  try {
    return new FrameEncoder().frame(head(failed), failed ? 'what was thrown' : 'result', value);
  } catch (error) {
    return new FrameEncoder().frame(head(true), 'the error', error);
  }
}

export class FrameReader<Head> {
  readonly #read: (head: Head, body: unknown) => void;
  readonly #finder: Finder;
  #head!: Head;
  #chunks: Buffer[] = [];
  #size = 0;
  /** How many bytes must have come before there is more to read. */
  #needed = HEADER;

  /** Without `proxiesFor`, a callback or a signal in a body is malformed. */
  constructor(
    read: (head: Head, body: unknown) => void,
    proxiesFor: (head: Head) => Proxies = malformed,
  ) {
    this.#read = read;
    this.#finder = { foreign: true, find: malformed, openProxies: () => proxiesFor(this.#head) };
  }

  /** Reads each frame that the chunk completes, and throws at one that is malformed. */
  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size < this.#needed) return;
    let bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (this.#needed = HEADER; bytes.length >= HEADER; this.#needed = HEADER) {
      const length = bytes.readUInt32LE(0);
      if ((length ^ CHECK) !== bytes.readInt32LE(4) || length <= HEADER) malformed();
      this.#needed = length;
      if (bytes.length < length) break;
      const decoder = new Decoder(new Page(bytes.subarray(0, length)), HEADER, this.#finder);
      bytes = bytes.subarray(length);
      this.#head = decoder.read() as Head;
      this.#read(this.#head, decoder.read());
    }
    this.#chunks = bytes.length > 0 ? [bytes] : [];
    this.#size = bytes.length;
  }
}
