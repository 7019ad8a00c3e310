import type { Future } from '../../futures/future.js';
import type { TaskOptions } from '../task-options/options.js';

/** `priority`, `timeout` and `label` apply to each call. The constructor has no time limit. */
export interface ActorOptions extends Pick<TaskOptions, 'priority' | 'timeout' | 'label'> {
  /** The index of the thread to live on. By default, the one that has the fewest actors. */
  thread?: number | undefined;
  /** How many async calls may overlap: 1 by default. It may be above the pool's `concurrency`. */
  concurrency?: number | undefined;
}

type Methods<T> = {
  readonly [Name in keyof T as Name extends 'then' | 'toJSON' | 'toString' | 'valueOf' | symbol
    ? never
    : T[Name] extends (...args: never) => unknown
      ? Name
      : never]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Future<Awaited<Result>>
    : never;
};

/**
 * An object that lives in one of a pool's isolates. Each call of a method is a task there. It is
 * for the pool's owner, and cannot cross threads.
 */
export type Actor<T = unknown> = Methods<
  unknown extends T ? Record<string, (...args: unknown[]) => unknown> : T
> & {
  /**
   * Waits for the calls that have been made, and runs the object's own `Symbol.asyncDispose` or
   * `Symbol.dispose`, rejecting if that throws. Later calls reject with `ERR_BOBBIN_CLOSED`.
   */
  [Symbol.asyncDispose](): Promise<void>;
};
