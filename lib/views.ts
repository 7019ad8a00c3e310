// Facts about a typed array of any realm, read past whatever a subclass has overridden.

function intrinsic<T>(key: PropertyKey): (value: unknown) => T {
  const prototype = Object.getPrototypeOf(Int8Array.prototype);
  const get = Object.getOwnPropertyDescriptor(prototype, key)?.get as () => T;
  return (value) => get.call(value);
}

/** Its built-in class, or undefined for anything that is not a typed array. */
export const typedArrayName = intrinsic<string | undefined>(Symbol.toStringTag);

export const bufferOf = intrinsic<ArrayBufferLike>('buffer');

export const byteLengthOf = intrinsic<number>('byteLength');

export const byteOffsetOf = intrinsic<number>('byteOffset');
