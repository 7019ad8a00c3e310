// `move` and `copy`: how a caller says what should become of memory that crosses threads.
import type { FileHandle } from 'node:fs/promises';
import { types } from 'node:util';
import { invalid } from '../util/errors.js';
import { TRANSFERS_STREAMS } from '../util/host.js';
import { isTransferable, isWebStream } from './classes.js';

let moved: WeakSet<object> | undefined;

/** @internal Whether `move` has marked the value. A mark serves once. */
export function takeMark(value: object): boolean {
  return moved?.delete(value) === true;
}

/** @internal */
export function isMarked(value: object): boolean {
  return moved?.has(value) === true;
}

/** @internal `onStream` is told of each web stream that this thread is about to transfer. */
export const moves: { onStream?: (stream: object) => void } = {};

/** Ports, streams, sockets and servers are matched by shape, so that the DOM's types fit too. */
type Movable =
  | ArrayBufferLike
  | ArrayBufferView
  | FileHandle
  | AbortSignal
  | { postMessage: unknown }
  | { getReader: unknown }
  | { getWriter: unknown }
  | { readable: unknown; writable: unknown }
  | { listen: unknown };

const MOVABLE =
  'an ArrayBuffer, a view of one or a MessagePort, or another object that Node can transfer, such as a FileHandle, a web stream or the result of util.transferableAbortSignal()';

/**
 * Marks a value to be transferred instead of copied, as an argument or the result of an isolated
 * task, at any depth. It takes a buffer, a view, and whatever else Node can transfer, such as a
 * `MessagePort`, a `FileHandle` or a web stream. The sender can no longer use the value once it has
 * been submitted or returned. A view of only part of its buffer, such as a small `Buffer`, is
 * copied.
 * @returns the value itself
 * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if Node cannot transfer such a value
 */
export function move<T extends Movable>(value: T): T {
  moved ??= new WeakSet();
  if (ArrayBuffer.isView(value)) {
    moved.add(value.byteLength === value.buffer.byteLength ? value.buffer : value);
  } else if (types.isAnyArrayBuffer(value) || (Object(value) === value && isTransferable(value))) {
    moved.add(value);
  } else if (!TRANSFERS_STREAMS && Object(value) === value && isWebStream(value)) {
    const received = 'a web stream; use a Channel or pool.stream()';
    throw invalid('the value to move', 'one that Bun can transfer', value, received);
  } else {
    throw invalid('the value to move', MOVABLE, value);
  }
  return value;
}

/** @internal */
export class Copied {
  constructor(readonly value: unknown) {}
}

/**
 * Lets an isolated loop, blocks or sequence take memory that is not shared. Each thread gets a
 * copy, so it suits input that is only read. What this returns is of use only as such an argument.
 */
export function copy<T>(value: T): T {
  return new Copied(value) as T;
}
