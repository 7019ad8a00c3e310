/** Marks work that is not a closure, and holds what has been bound. */
export const binding: unique symbol = Symbol('bobbin.work');

/** Work that still lacks `Args`. */
export interface Bound<Kind extends 'kernel' | 'isolated', Args extends unknown[], Result> {
  /** @hidden */
  readonly [binding]: { readonly kind?: Kind; readonly type?: (...args: Args) => Result };
}

export declare const indicesType: unique symbol;

/** A library's function that still lacks exactly `Args`, which a range can supply. */
export interface TakesIndices<Args extends unknown[], Result> {
  /** @hidden */
  readonly [indicesType]: (args: Args) => Result;
}

export declare const placeholderType: unique symbol;

/** Stands for a value that is yet to be made, as a node of a graph does. */
export interface Placeholder<T> {
  readonly [placeholderType]: T;
}

/** Each list that `Args` can begin with. In a graph, a node may stand for its result. */
export type Leading<Args extends unknown[]> = Args extends [infer First, ...infer Others]
  ? [] | [First | Placeholder<First>, ...Leading<Others>]
  : { [I in keyof Args]: Args[I] | Placeholder<Args[I]> };

/** What is left of `Args` after `Given`. */
export type Rest<Args extends unknown[], Given extends unknown[]> = Given extends [
  unknown,
  ...infer Later,
]
  ? Args extends [unknown?, ...infer Others]
    ? Rest<Others, Later>
    : never
  : Args;
