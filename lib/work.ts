// What kernels and isolated tasks have in common: a mark, and arguments that are bound in steps.

import type { GraphNode } from './graph/node.js';

/** Marks work that is not a closure, and holds what has been bound. */
export const binding: unique symbol = Symbol('bobbin.work');

/** Work that still lacks `Args`. */
export interface Bound<Kind extends 'kernel' | 'isolated', Args extends unknown[], Result> {
  readonly [binding]: { readonly kind?: Kind; readonly type?: (...args: Args) => Result };
}

/** Each list that `Args` can begin with. In a graph, a node may stand for its result. */
export type Leading<Args extends unknown[]> = Args extends [infer First, ...infer Others]
  ? [] | [First | GraphNode<First>, ...Leading<Others>]
  : { [I in keyof Args]: Args[I] | GraphNode<Args[I]> };

/** What is left of `Args` after `Given`. */
export type Rest<Args extends unknown[], Given extends unknown[]> = Given extends [
  unknown,
  ...infer Later,
]
  ? Args extends [unknown?, ...infer Others]
    ? Rest<Others, Later>
    : never
  : Args;
