// What the encoder and the decoder agree on. Jobs in Redis hold these bytes too (docs/jobs.md), so
// no number here may change.
import { BobbinError } from '../util/errors.js';

/** The first byte of each value. Counts and indices after it are base-128 varints. */
export enum Tag {
  undefined,
  null,
  false,
  true,
  int32,
  double,
  /** Then its digits in base 16, as a string. */
  bigint,
  /** A length, and a byte for each character. */
  latin1,
  /** A length, and two bytes for each code unit. */
  utf16,
  /** A length, and the bytes. */
  bytes,
  /** The index of a string, or of bytes, among the attachments. */
  attached,
  /** The index of an object that has already been met. */
  seen,
  /** A count, the keys, and the values. */
  object,
  /** The index of an earlier object's keys, and the values. */
  shaped,
  /** The id of a shape (shapes.ts) in two bytes, and the values. */
  known,
  /** A length, and the elements. */
  array,
  /** An array with holes or other properties: its length, and then as an object. */
  sparse,
  map,
  set,
  date,
  regExp,
  boxed,
  /** Its class, and then each property as flags, key and value, up to `Property.end`. */
  error,
  arrayBuffer,
  /** A Node Buffer that has only its own bytes. */
  buffer,
  /** Its class, offset and length, and its buffer. */
  view,
  /** The id of a SharedArrayBuffer. */
  shared,
  /** The id of a transfer, and an index in it: something that only Node itself can clone. */
  extra,
  /** A Crosser's kind and description, as an array. */
  crosser,
  again,
  /**
   * Starts a batch of short strings, whose characters are stored together: as `latin1` or `utf16`,
   * but with the length in one byte. After the tag come the characters of the previous batch if
   * there is one, the distance to those of this batch in four bytes, and a value. The characters of
   * the last batch follow the outermost value.
   */
  batch,
  /** A length in one byte: the string is that many of the batch's next characters. */
  batched,
  /** In place of a property that a getter has deleted since its key was written: object and key. */
  deleted,
  /** The thread that has the function, its id, and the id of a transfer to fetch first, or 0. */
  callback,
  /** The id of an AbortSignal. For one that has aborted, 0 and its reason. */
  signal,
}

export enum Property {
  end,
  hidden,
  enumerable,
}

/** As in native/addon/payload.cc. */
export enum Attachment {
  bytes,
  latin1,
  utf16,
}

/** Subclasses come before their bases. */
export const ERROR_CLASSES: readonly (abstract new (...args: never[]) => Error)[] = [
  BobbinError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
];

/** In place of an index of ERROR_CLASSES. Its message and name follow. */
export const DOM_EXCEPTION = ERROR_CLASSES.length;

export const VIEW_CLASSES: readonly string[] = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float16Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
];

/** Methods that every runtime's Buffer has, and that skip the checks of `toString` and `write`. */
export interface Bytes extends Buffer {
  latin1Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
  latin1Write(text: string, at: number, length: number): number;
  ucs2Write(text: string, at: number, length: number): number;
}

/** Memory that is written or read, in both the forms that are needed. */
export class Page {
  readonly bytes: Bytes;
  readonly numbers: DataView;
  readonly size: number;

  constructor(view: Uint8Array) {
    const { buffer, byteOffset, byteLength } = view;
    this.bytes = (
      view instanceof Buffer ? view : Buffer.from(buffer, byteOffset, byteLength)
    ) as Bytes;
    this.size = byteLength;
    this.numbers = new DataView(buffer, byteOffset, byteLength);
  }
}

/**
 * An empty array that V8 expects to hold objects. It takes `[]` for an array of small integers, and
 * would discard the optimized code that first pushed anything else to it.
 */
export function objectList<T = unknown>(): T[] {
  const list = [undefined as T];
  list.pop();
  return list;
}
