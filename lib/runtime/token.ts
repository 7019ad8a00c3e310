/**
 * Stands for a pool in another thread of this process. Pass it as it is, by `workerData` or
 * `postMessage`.
 */
export interface PoolToken {
  /** @internal The pool's key in the addon. */
  readonly bobbin: number;
  /** @internal The id of the owner's thread. */
  readonly owner: number;
  /** @internal Shared by all the pool's threads. */
  readonly cells: Int32Array;
}
