// forEach and map.

import type { Future } from '../../futures/future.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { checkObject } from '../../util/checks.js';
import { invalid, tooMany } from '../../util/errors.js';
import { typedArrayName } from '../../util/views.js';
import { Batcher } from './batcher.js';
import { mapNatively } from './native-map.js';
import { Mode } from './run-batch.js';

/** V8 aborts the process when an Array grows to twice this. */
const LONGEST_ARRAY = 2 ** 26;

class Mapper extends Batcher {
  /** Undefined for forEach. */
  out: unknown[] | undefined;

  protected fill(): void {
    const { out, reader } = this;
    while (this.running < this.window) {
      const first = reader.taken;
      const items = this.take();
      if (!items) return;
      if (out) makeRoom(out, reader.taken);
      this.run({ mode: out ? Mode.map : Mode.each, items, first }, (values) => {
        if (out) for (let i = 0; i < values.length; i++) out[first + i] = values[i];
      });
    }
  }

  protected result(): unknown {
    if (this.out) checkLength(this.out, this.reader.taken); // its buffer may have been transferred
    return this.out;
  }
}

function makeRoom(out: unknown[], length: number): void {
  checkLength(out, length);
  while (out.length < length) out.push(undefined);
}

function checkLength(out: ArrayLike<unknown>, length: number): void {
  if (out.length >= length) return;
  if (!Array.isArray(out))
    throw invalid('out', `long enough for ${length} items`, out, `one of length ${out.length}`);
  if (length > LONGEST_ARRAY)
    throw tooMany(
      'results in an Array',
      LONGEST_ARRAY,
      'Give a typed array as out, or use stream()',
    );
}

export function forEach(
  pool: PoolHandle,
  items: unknown,
  work: unknown,
  options: unknown,
): Future<unknown> {
  return (
    mapNatively(pool, items, work, options, undefined) ??
    new Mapper(pool, items, work, options).start()
  );
}

export function map(
  pool: PoolHandle,
  items: unknown,
  work: unknown,
  options: unknown = {},
): Future<unknown> {
  const { out = [] } = checkObject('options', options) as { out?: unknown[] };
  if (!Array.isArray(out) && !typedArrayName(out))
    throw invalid('out', 'an array or a typed array', out);
  if (Array.isArray(items) || typedArrayName(items)) checkLength(out, (items as unknown[]).length);
  const natively = mapNatively(pool, items, work, options, out);
  if (natively) return natively;
  const mapper = new Mapper(pool, items, work, options, ['out']);
  mapper.out = out;
  return mapper.start();
}
