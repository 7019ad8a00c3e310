// What kernels and isolated tasks have in common: a mark, and arguments that are bound in steps.

/** Marks work that is not a closure, and holds what has been bound. */
export const binding: unique symbol = Symbol('bobbin.work');

/** Work that still lacks `Args`. */
export interface Bound<Kind extends 'kernel' | 'isolated', Args extends unknown[], Result> {
  readonly [binding]: { readonly kind?: Kind; readonly type?: (...args: Args) => Result };
}

/** Each list that `Args` can begin with. */
export type Leading<Args extends unknown[]> = Args extends [infer First, ...infer Others]
  ? [] | [First, ...Leading<Others>]
  : Args;

/** What is left of `Args` after `Given`. */
export type Rest<Args extends unknown[], Given extends unknown[]> = Given extends [
  unknown,
  ...infer Later,
]
  ? Args extends [unknown?, ...infer Others]
    ? Rest<Others, Later>
    : never
  : Args;
