// Bobbin's own objects, which cross threads as a description that the other side revives.

/** What a node of a graph returns to be queued again. It is the one symbol that can cross. */
export const AGAIN: unique symbol = Symbol.for('bobbin.again');

/** @internal */
export const cross = Symbol('bobbin.cross');

/** @internal */
export interface Crosser {
  /** `kept` if the sender keeps this object for as long as the description may be read. */
  [cross](kept: boolean): [kind: string, ...description: unknown[]];
}

/** @internal For each kind of Crosser, the function that makes one from its description. */
export const revivers = new Map<string, (peeking: boolean, ...description: never[]) => object>();
