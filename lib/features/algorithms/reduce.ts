// reduce. Only neighbours are ever combined, so the work need not be commutative.

import type { Future } from '../../futures/future.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { invalid } from '../../util/errors.js';
import { Batcher } from './batcher.js';
import { Mode } from './run-batch.js';

/** The reduction of a run of consecutive items, which is pending until `ready`. */
interface Segment {
  readonly first: number;
  /**
   * Segments of equal level are joined, like carries in a binary counter. So few segments are
   * pending at once, and no value is copied many times.
   */
  readonly level: number;
  ready: boolean;
  value: unknown;
}

class Reducer extends Batcher {
  /** In the order of the items. */
  readonly segments: Segment[] = [];

  protected fill(): void {
    const { reader, segments } = this;
    for (this.#join(); this.running < this.window; this.#join()) {
      const first = reader.taken;
      const items = this.take();
      if (!items) break;
      segments.push(this.#fold(items, first, 0));
    }
    this.#join(); // the last take may have found the end
  }

  protected result(): unknown {
    const [whole] = this.segments;
    if (!whole) throw invalid('items', 'at least one, since there is no seed', whole, 'none');
    return whole.value;
  }

  #join(): void {
    const { segments } = this;
    for (let i = segments.length - 1; i > 0; i--) {
      const [left, right] = segments.slice(i - 1, i + 1) as [Segment, Segment];
      if (!left.ready || !right.ready || (left.level > right.level && !this.reader.done)) continue;
      const level = Math.max(left.level, right.level) + 1;
      // An error then names the item where the two meet.
      const joined = this.#fold([left.value, right.value], right.first - 1, level, left.first);
      segments.splice(i - 1, 2, joined);
    }
  }

  #fold(items: unknown[], first: number, level: number, start = first): Segment {
    const segment = { first: start, level, ready: items.length === 1, value: items[0] };
    if (segment.ready) return segment;
    this.run({ mode: Mode.reduce, items, first }, ([value]) => {
      segment.ready = true;
      segment.value = value;
    });
    return segment;
  }
}

export function reduce(
  pool: PoolHandle,
  items: unknown,
  work: unknown,
  seed: unknown,
  options: unknown,
): Future<unknown> {
  const reducer = new Reducer(pool, items, work, options);
  if (seed !== undefined) reducer.segments.push({ first: -1, level: 0, ready: true, value: seed });
  return reducer.start();
}
