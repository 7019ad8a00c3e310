// forEach and map of a library's function over a typed array: one native loop, and no JavaScript for
// an element.

import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { failedItems } from '../../kernels/failure.js';
import { KernelWork } from '../../kernels/kernel.js';
import { lostBuffer } from '../../kernels/overload.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Form } from '../../tasks/form.js';
import { checkWork } from '../../tasks/work.js';
import { invalid } from '../../util/errors.js';
import {
  bufferOf,
  byteLengthOf,
  byteOffsetOf,
  canShrink,
  isShared,
  lengthOf,
  typedArrayName,
} from '../../util/views.js';
import { Operation, type Task } from '../groups/operation.js';
import { addItemToStack } from './item-errors.js';
import { readAlgorithmOptions } from './options.js';

class NativeLoop extends Operation {
  readonly future: Future<unknown> = new Future(this);
  readonly #task: Task;
  readonly #finish: () => unknown;
  #loop: Future<unknown> | undefined;

  /** `finish` gives the result, once the task has succeeded. */
  constructor(
    pool: PoolHandle,
    task: Task,
    signal: AbortSignal | undefined,
    finish: () => unknown,
  ) {
    super(pool);
    this.#task = task;
    this.#finish = finish;
    this.begin(signal, true);
    this.stepNow();
  }

  protected step(): void {
    try {
      if (!this.stopped) this.#loop ??= this.submit(this.#task, () => {});
      if (this.#loop?.pending) return;
      if (this.#loop?.outcome !== Outcome.fulfilled) this.#fail();
      else this.end(undefined, this.#finish());
    } catch (error) {
      this.end({ outcome: Outcome.rejected, error });
    }
  }

  #fail(): void {
    const { outcome = Outcome.cancelled, content: error } = this.#loop ?? {};
    const item = failedItems.get(error as object);
    if (item !== undefined) addItemToStack(error, item);
    this.end({ outcome, error });
  }
}

/** The results of a type that no typed array holds, from those that stand for them. */
const CONVERSIONS: Record<string, (value: unknown) => unknown> = {
  bool: Boolean,
  'pointer?': (address) => address || null,
  long: (value) => BigInt(value as number),
  ulong: (value) => BigInt(value as number),
};

/** Undefined unless the work and the items allow it. With no `out`, it is a forEach. */
export function mapNatively(
  pool: PoolHandle,
  items: unknown,
  given: unknown,
  options: unknown,
  out: unknown[] | undefined,
): Future<unknown> | undefined {
  if (!isBorrowable(items)) return undefined;
  const work = checkWork('work', given);
  if (!(work instanceof KernelWork)) return undefined;
  const [declared] = work.overloads;
  const overload = declared?.forItems?.(work.args, items, out !== undefined);
  if (!declared || !overload) return undefined;
  const { plan, signal } = readAlgorithmOptions(pool, Form.loop, work, options, out ? ['out'] : []);
  const end = lengthOf(items);
  const args: unknown[] = [...work.args, items];
  let finish = (): unknown => out;
  if (out) {
    const type = overload.parameters.at(-1)?.type;
    const isDirect = isBorrowable(out) && type?.accepts(out) && !overwritesOthers(out, items);
    const results = isDirect ? out : new (Reflect.get(globalThis, type?.array as string))(end);
    if (!Array.isArray(out) && isOfBigints(out) !== isOfBigints(results) && !isDirect)
      throw invalid(
        'out',
        `an array that can hold the ${declared.result} results of ${work.name}`,
        out,
      );
    args.push(results);
    if (!isDirect) finish = () => copy(results, out, CONVERSIONS[declared.result]);
  }
  const task = { form: Form.loop, first: 0, end, work: new KernelWork([overload], args), plan };
  return new NativeLoop(pool, task, signal, finish).future;
}

function isOfBigints(array: unknown): boolean {
  return typedArrayName(array)?.startsWith('Big') === true;
}

function isBorrowable(array: unknown): array is ArrayBufferView {
  return typedArrayName(array) !== undefined && !canShrink(bufferOf(array));
}

/** Whether a result would land on another item than its own. Shared buffers may be one memory. */
function overwritesOthers(out: ArrayBufferView, items: ArrayBufferView): boolean {
  const [a, b] = [bufferOf(out), bufferOf(items)];
  if (a !== b && !(isShared(a) && isShared(b) && a.byteLength === b.byteLength)) return false;
  const shift = byteOffsetOf(out) - byteOffsetOf(items);
  const sizeOf = (array: ArrayBufferView) => byteLengthOf(array) / lengthOf(array);
  if (shift === 0 && sizeOf(out) === sizeOf(items)) return false;
  return shift < byteLengthOf(items) && -shift < byteLengthOf(out);
}

function copy(
  from: ArrayLike<unknown>,
  to: unknown[],
  convert?: (value: unknown) => unknown,
): unknown[] {
  if (to.length < from.length && !Array.isArray(to)) throw lostBuffer();
  for (let i = 0; i < from.length; i++) to[i] = convert ? convert(from[i]) : from[i];
  return to;
}
