// A value as it lies in a channel. Bytes stay bytes, so that C can read and write them.
import { Decoder } from '../../codec/decoder.js';
import { Encoder, type Namer } from '../../codec/encoder.js';
import { Page } from '../../codec/format.js';
import { isMarked, takeMark } from '../../codec/marks.js';
import { typedArrayName } from '../../util/views.js';

/** As in bobbin/sync.h. */
enum Format {
  buffer,
  bytes,
  encoded,
}

export interface Message {
  readonly bytes: Uint8Array;
  readonly format: Format;
}

const bytesAlone: Namer = {
  idOf: () => undefined,
  newTransferId() {
    throw new TypeError(
      'a channel takes no shared memory, move() or host object; give those to the task as arguments',
    );
  },
};

/** A reusable page. It is undefined while in use, since a getter in the value may push too. */
let scratch: Page | undefined = new Page(new Uint8Array(4096));

/** The bytes are valid until the next call, or until the value is changed. */
export function encode(value: unknown): Message {
  const bytes = value as Uint8Array;
  if (typedArrayName(value) === 'Uint8Array' && !isMarked(bytes.buffer)) {
    takeMark(bytes); // a move of part of a buffer is a copy
    return { bytes, format: Buffer.isBuffer(value) ? Format.buffer : Format.bytes };
  }
  const page = scratch ?? new Page(new Uint8Array(64));
  scratch = undefined;
  try {
    const encoder = new Encoder(page, false, bytesAlone);
    encoder.write('value', value);
    return { bytes: encoder.page.bytes.subarray(0, encoder.at), format: Format.encoded };
  } finally {
    scratch = page;
  }
}

export function decode(bytes: Buffer, format: Format, peeking = false): unknown {
  if (format === Format.buffer) return bytes;
  if (format === Format.bytes) return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  return new Decoder(new Page(bytes), 0, { find() {}, peeking }).read();
}
