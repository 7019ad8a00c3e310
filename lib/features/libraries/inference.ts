// The types of loadLibrary: what it takes, and the TypeScript type that a signature stands for.
import type { Bound, Leading, Rest, TakesIndices } from '../../util/bound.js';

/** The long form of a function that {@link loadLibrary} is to load. */
export interface FunctionDeclaration {
  /** Such as `'(x: mut f64[], n: i32 = x.length) -> void'`. */
  readonly signature: string;
  /** The function's name in C, if that is not its key. */
  readonly symbol?: string | undefined;
  /**
   * Whether it treats elements independently. Each block of a range then gets its slice of every
   * array, and a filled-in length is the slice's. The arrays must be equally long.
   */
  readonly slices?: boolean | undefined;
  /** Which results are failures. The error is `ERR_BOBBIN_KERNEL`, with `result` and `errno`. */
  readonly fails?: 'negative' | 'nonzero' | 'null' | undefined;
  /** The symbol that frees a `string` result, once that has been copied. */
  readonly free?: string | undefined;
}

/**
 * A library's function whose `Args` have not been bound yet. A range can supply the last one or
 * two.
 */
export interface BoundForeignFunction<Args extends unknown[], Result>
  extends Bound<'kernel', Args, Result>,
    TakesIndices<Args, Result> {
  /** Binds leading arguments. They are checked and read when the work is submitted. */
  with<Given extends Leading<Args>>(
    ...args: Given
  ): BoundForeignFunction<Rest<Args, Given>, Result>;
}

/** A library's function, which is a kernel. In a pool it runs on a pool thread, with no JavaScript. */
export interface ForeignFunction<Args extends unknown[] = unknown[], Result = unknown>
  extends BoundForeignFunction<Args, Result> {
  /**
   * Calls the function now, on this thread.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT`, or `ERR_BOBBIN_KERNEL` for a result that `fails` names
   */
  (...args: Args): Result;
}

/** What {@link loadLibrary} gives for these declarations. */
export type Library<Declarations> = {
  readonly [Name in keyof Declarations]: Declarations[Name] extends { signature: infer Text }
    ? Parse<Text, Declarations[Name] extends { fails: 'null' } ? null : never>
    : Parse<Declarations[Name], never>;
};

type Parse<Text, Never> =
  Unspaced<Text> extends `(${infer List})->${infer Result}`
    ? ForeignFunction<ArgumentsOf<`${List},`>, Exclude<ResultOf<Result>, Never>>
    : ForeignFunction;

type Unspaced<Text> = Without<Without<Without<Without<Text, ' '>, '\n'>, '\r'>, '\t'>;

type Without<
  Text,
  Space extends string,
  Done extends string = '',
> = Text extends `${infer Head}${Space}${infer Tail}`
  ? Without<Tail, Space, `${Done}${Head}`>
  : `${Done}${Text & string}`;

/** Each parameter ends in a comma. One that is filled in is left out. */
type ArgumentsOf<
  List,
  Done extends unknown[] = [],
> = List extends `${string}:${infer Type},${infer Others}`
  ? ArgumentsOf<Others, Type extends `${string}=${string}` ? Done : [...Done, ArgumentOf<Type>]>
  : Done;

type ArgumentOf<Type> = Type extends `mut${infer Array}`
  ? ArgumentOf<Array>
  : Type extends `${infer Nullable}?`
    ? ArgumentOf<Nullable> | null
    : Type extends keyof Arguments
      ? Arguments[Type]
      : never;

type ResultOf<Type> = Type extends `${infer Nullable}?`
  ? ResultOf<Nullable>
  : Type extends keyof Results
    ? Results[Type]
    : unknown;

type Narrow = 'i8' | 'u8' | 'i16' | 'u16' | 'i32' | 'u32' | 'f32' | 'f64';
type Wide = 'i64' | 'u64' | 'isize' | 'usize' | 'long' | 'ulong';

interface Results extends Record<Narrow, number>, Record<Wide, bigint> {
  bool: boolean;
  pointer: bigint | null;
  string: string | null;
  // biome-ignore lint/suspicious/noConfusingVoidType: it becomes a function's result
  void: void;
}

interface Arguments extends Record<Narrow, number>, Record<Wide, bigint | number> {
  bool: boolean;
  pointer: bigint | null;
  string: string;
  channel: import('../sync/channel.js').Channel<Uint8Array>;
  latch: import('../sync/latch.js').Latch;
  'i8[]': Int8Array;
  'u8[]': Uint8Array;
  'i16[]': Int16Array;
  'u16[]': Uint16Array;
  'i32[]': Int32Array;
  'u32[]': Uint32Array;
  'i64[]': BigInt64Array;
  'u64[]': BigUint64Array;
  'f32[]': Float32Array;
  'f64[]': Float64Array;
  'isize[]': BigInt64Array;
  'usize[]': BigUint64Array;
  'pointer[]': BigUint64Array;
  'long[]': BigInt64Array | Int32Array;
  'ulong[]': BigUint64Array | Uint32Array;
}
