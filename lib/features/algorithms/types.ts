// What the algorithms take.

import type { Work } from '../../tasks/work.js';
import type { Bound, TakesIndices } from '../../util/bound.js';
import type { TaskOptions } from '../task-options/options.js';

export type Items<T> = Iterable<T> | AsyncIterable<T>;

type Native = Bound<'kernel', [], unknown> | TakesIndices<never, unknown>;

/** Work on one item. A kernel gets the item as its last argument, and a function its index too. */
export type ItemWork<T, R> =
  Bound<'kernel', [item: T], R> | Exclude<Work<[item: T, index: number], R>, Native>;

/** Work that combines two neighbours. */
export type PairWork<T> =
  | Bound<'kernel', [left: T, right: T], T>
  | Exclude<Work<[left: T, right: T], T | PromiseLike<T>>, Native>;

/** The options of a pool's `forEach`, `map` and `reduce`. */
export type AlgorithmOptions = Pick<TaskOptions, 'priority' | 'signal' | 'label'>;

/** The options of {@link ThreadPool.map} when it writes to an existing array. */
export interface MapOptions<Out> extends AlgorithmOptions {
  /** An array or a typed array to write the results to. It may be the items themselves. */
  out: Out;
}

/** The options of {@link ThreadPool.stream} when it maps items. */
export interface StreamOptions extends AlgorithmOptions {
  /** Whether results come in the order of the items, as by default, or as they finish. */
  ordered?: boolean | undefined;
}
