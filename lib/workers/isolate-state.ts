// What this isolate holds between tasks, which decides whether it is recycled. With
// `runtime: 'process'` it is what the child process holds.
import { native } from '../binding/addon.js';
import { Cell } from './messages.js';

export const isolateState: {
  /** How many actors live here. features/actors keeps the count. */
  actors: number;
  childHeapBytes?: number;
} = { actors: 0 };

/** Lets another isolate be recycled, if this slot holds the lock. It has a new isolate, or gets none. */
export function releaseRecyclingLock(pool: number, cells: Int32Array, slot: number): void {
  if (Atomics.compareExchange(cells, Cell.recycling, slot + 1, 0) === slot + 1)
    native.notify(pool, true);
}
