// The types that only a library's signature can name, and those that are checked more strictly there.
import { integer, type KernelType, kernelType, wideInteger } from '../../kernels/types.js';

/** C's `long` has 32 bits on Windows. */
const LONG_BITS = process.platform === 'win32' ? 32 : 64;

const signed = (bits: bigint) => wideInteger(-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n);
const unsigned = (bits: bigint) => wideInteger(0n, 2n ** bits - 1n);

const TYPES: Record<string, KernelType> = {
  i8: integer(-(2 ** 7), 2 ** 7 - 1),
  u8: integer(0, 2 ** 8 - 1),
  i16: integer(-(2 ** 15), 2 ** 15 - 1),
  u16: integer(0, 2 ** 16 - 1),
  isize: signed(64n),
  usize: unsigned(64n),
  long: signed(BigInt(LONG_BITS)),
  ulong: unsigned(BigInt(LONG_BITS)),
  // A number is refused, since one that is given for an address is nearly always a mistake. A
  // negative bigint is not: C has such constants, as SQLITE_TRANSIENT.
  pointer: {
    expected: 'a bigint of 64 bits',
    declared: 'bigint',
    accepts: (value) => typeof value === 'bigint' && value >= -(2n ** 63n) && value < 2n ** 64n,
  },
  // C would take a NUL for the end, and "a.txt\0.png" for another file than was checked.
  string: {
    expected: 'a string with no NUL in it',
    declared: 'string',
    accepts: (value) => typeof value === 'string' && !value.includes('\0'),
  },
  'isize[]': kernelType('i64[]'),
  'usize[]': kernelType('u64[]'),
  'pointer[]': kernelType('u64[]'),
  'long[]': kernelType(`i${LONG_BITS}[]`),
  'ulong[]': kernelType(`u${LONG_BITS}[]`),
};

/** `name` comes from a signature that the addon has parsed. */
export function foreignType(name: string): KernelType {
  if (!name.endsWith('?')) return TYPES[name] ?? kernelType(name);
  const type = foreignType(name.slice(0, -1));
  return {
    ...type,
    expected: `${type.expected} or null`,
    accepts: (value) => value === null || type.accepts(value),
  };
}

/** The values that a type must accept if it is to take every element of a typed array. */
export const ELEMENTS: readonly (readonly [array: string, ...extremes: unknown[]])[] = [
  // In the order of plugin::Base.
  ['Int8Array', -(2 ** 7), 2 ** 7 - 1],
  ['Uint8Array', 0, 2 ** 8 - 1],
  ['Int16Array', -(2 ** 15), 2 ** 15 - 1],
  ['Uint16Array', 0, 2 ** 16 - 1],
  ['Int32Array', -(2 ** 31), 2 ** 31 - 1],
  ['Uint32Array', 0, 2 ** 32 - 1],
  ['BigInt64Array', -(2n ** 63n), 2n ** 63n - 1n],
  ['BigUint64Array', 0n, 2n ** 64n - 1n],
  ['Float32Array', 0.5],
  ['Float64Array', 0.5],
];
