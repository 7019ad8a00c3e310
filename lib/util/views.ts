import { types } from 'node:util';

function intrinsic<T>(
  key: PropertyKey,
  prototype: object = Object.getPrototypeOf(Int8Array.prototype),
): (value: unknown) => T {
  const get = Object.getOwnPropertyDescriptor(prototype, key)?.get as () => T;
  return (value) => get.call(value);
}

/** Its built-in class, or undefined for anything that is not a typed array. */
export const typedArrayName = intrinsic<string | undefined>(Symbol.toStringTag);

export const bufferOf = intrinsic<ArrayBufferLike>('buffer');

export const byteLengthOf = intrinsic<number>('byteLength');

export const byteOffsetOf = intrinsic<number>('byteOffset');

export const lengthOf = intrinsic<number>('length');

const resizable = intrinsic<boolean>('resizable', ArrayBuffer.prototype);

/** A page that is not cross-origin isolated hides the global, and so may an Electron renderer. */
export const SharedBuffer: SharedArrayBufferConstructor =
  globalThis.SharedArrayBuffer ??
  new (Reflect.get(globalThis, 'WebAssembly').Memory)({ shared: true, initial: 0, maximum: 0 })
    .buffer.constructor;

/** The first two tests only save a call into Node. */
export function isShared(buffer: ArrayBufferLike): boolean {
  return (
    buffer instanceof SharedBuffer ||
    (!(buffer instanceof ArrayBuffer) && types.isSharedArrayBuffer(buffer))
  );
}

/** Whether the buffer is resizable. A growable SharedArrayBuffer never moves or shrinks. */
export function canShrink(buffer: ArrayBufferLike): boolean {
  return !isShared(buffer) && resizable(buffer);
}
