// reduce. Only neighbours are ever combined, so the work need not be commutative.

import type { Future } from '../../futures/future.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { invalid } from '../../util/errors.js';
import { Batcher } from './batcher.js';
import { Mode } from './run-batch.js';

/** What a stretch of the items has come to, or is coming to. */
interface Stretch {
  readonly first: number;
  /** Stretches of one level are joined as in a binary counter, so few wait, and few are copied often. */
  readonly level: number;
  ready: boolean;
  value: unknown;
}

class Reducer extends Batcher {
  /** In the order of the items. */
  readonly stretches: Stretch[] = [];

  protected fill(): void {
    const { reader, stretches } = this;
    for (this.#join(); this.running < this.window; this.#join()) {
      const first = reader.taken;
      const items = this.take();
      if (!items) break;
      stretches.push(this.#fold(items, first, 0));
    }
    this.#join(); // the last take may have found the end
  }

  protected result(): unknown {
    const [whole] = this.stretches;
    if (!whole) throw invalid('items', 'at least one, since there is no seed', whole, 'none');
    return whole.value;
  }

  #join(): void {
    const { stretches } = this;
    for (let i = stretches.length - 1; i > 0; i--) {
      const [left, right] = stretches.slice(i - 1, i + 1) as [Stretch, Stretch];
      if (!left.ready || !right.ready || (left.level > right.level && !this.reader.done)) continue;
      const level = Math.max(left.level, right.level) + 1;
      stretches.splice(i - 1, 2, this.#fold([left.value, right.value], left.first, level));
    }
  }

  #fold(items: unknown[], first: number, level: number): Stretch {
    const stretch = { first, level, ready: items.length === 1, value: items[0] };
    if (stretch.ready) return stretch;
    this.run({ mode: Mode.reduce, items, first }, ([value]) => {
      stretch.ready = true;
      stretch.value = value;
    });
    return stretch;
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
  if (seed !== undefined) reducer.stretches.push({ first: -1, level: 0, ready: true, value: seed });
  return reducer.start();
}
