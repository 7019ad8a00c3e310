// The types that a signature can name: how each is checked, and how it is declared.
import { sharedKinds } from '../binding/shared-kinds.js';
import { isIntegerIn } from '../util/errors.js';
import { typedArrayName } from '../util/views.js';

export interface KernelType {
  /** The class of an array type. */
  readonly array?: string;
  readonly isShared?: boolean;
  readonly expected: string;
  readonly declared: string;
  accepts(value: unknown): boolean;
}

function array(name: string): KernelType {
  return {
    array: name,
    expected: `${name.startsWith('I') ? 'an' : 'a'} ${name}`,
    declared: name,
    accepts: (value) => typedArrayName(value) === name,
  };
}

function primitive(name: 'number' | 'boolean' | 'string'): KernelType {
  return { expected: `a ${name}`, declared: name, accepts: (value) => typeof value === name };
}

export function integer(low: number, high: number): KernelType {
  return {
    expected: `an integer from ${low} to ${high}`,
    declared: 'number',
    accepts: (value) => isIntegerIn(value, low, high),
  };
}

export function wideInteger(low: bigint, high: bigint): KernelType {
  const [least, most] = [Number(low), Number(high)]; // V8 is slow to compare a number with a bigint
  return {
    expected: `a bigint or a safe integer from ${low} to ${high}`,
    declared: 'bigint | number',
    accepts: (value) =>
      typeof value === 'bigint'
        ? value >= low && value <= high
        : Number.isSafeInteger(value) && isIntegerIn(value, least, most),
  };
}

function shared(name: 'Channel' | 'Latch', declared: string): KernelType {
  return {
    isShared: true,
    expected: `a ${name}`,
    declared: `import('bobbin').${declared}`,
    accepts: (value) => sharedKinds.get(value as object) === name,
  };
}

const TYPES: Record<string, KernelType> = {
  f64: primitive('number'),
  f32: primitive('number'),
  bool: primitive('boolean'),
  string: primitive('string'),
  channel: shared('Channel', 'Channel<Uint8Array>'),
  latch: shared('Latch', 'Latch'),
  i32: integer(-(2 ** 31), 2 ** 31 - 1),
  u32: integer(0, 2 ** 32 - 1),
  i64: wideInteger(-(2n ** 63n), 2n ** 63n - 1n),
  u64: wideInteger(0n, 2n ** 64n - 1n),
  'i8[]': array('Int8Array'),
  'u8[]': array('Uint8Array'),
  'i16[]': array('Int16Array'),
  'u16[]': array('Uint16Array'),
  'i32[]': array('Int32Array'),
  'u32[]': array('Uint32Array'),
  'i64[]': array('BigInt64Array'),
  'u64[]': array('BigUint64Array'),
  'f32[]': array('Float32Array'),
  'f64[]': array('Float64Array'),
};

/** `name` comes from a plug-in's signature that the addon has parsed. */
export function kernelType(name: string): KernelType {
  return TYPES[name] as KernelType;
}
