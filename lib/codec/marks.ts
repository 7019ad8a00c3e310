// `move` and `copy`: how a caller says what should become of memory that crosses threads.
import { types } from 'node:util';
import { invalid } from '../util/errors.js';

let moved: WeakSet<object> | undefined;

/** @internal Whether `move` has marked the value. A mark serves once. */
export function takeMark(value: object): boolean {
  return moved?.delete(value) === true;
}

/** @internal */
export function isMarked(value: object): boolean {
  return moved?.has(value) === true;
}

/**
 * Has a buffer, a view or a `MessagePort` transferred instead of copied, as an argument of an
 * isolated task or as its result, at any depth. This side can no longer use it once it has been
 * submitted or returned. A view of only part of its buffer, such as a small `Buffer`, is copied.
 * @returns the value itself
 */
export function move<T extends ArrayBufferLike | ArrayBufferView | { postMessage: unknown }>(
  value: T,
): T {
  moved ??= new WeakSet();
  if (ArrayBuffer.isView(value)) {
    moved.add(value.byteLength === value.buffer.byteLength ? value.buffer : value);
  } else if (types.isAnyArrayBuffer(value) || value instanceof MessagePort) {
    moved.add(value);
  } else {
    throw invalid('the value to move', 'an ArrayBuffer, a view of one or a MessagePort', value);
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
