/** Which method submitted the work. That decides its arguments, and what becomes of its result. */
export enum Form {
  task,
  loop,
  blocks,
  sequence,
}

/**
 * A closure, or an isolated task with its arguments bound. It is given an index, a block or
 * nothing.
 */
export type SpanFunction = (...range: number[]) => unknown;
