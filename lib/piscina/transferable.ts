// piscina's `move`. The codec does the transferring (codec/piscina.ts).
import type { Transferable as NodeTransferable } from 'node:worker_threads';
import { isMoved } from '../codec/piscina.js';
import { transferableSymbol, valueSymbol } from './symbols.js';

/** An object that says what to send in its place, and which parts of that to transfer. */
export interface Transferable {
  readonly [transferableSymbol]: object;
  readonly [valueSymbol]: unknown;
}

/** piscina does not export its own symbol, so the codec knows both by this description. */
const MOVED = Symbol('Piscina.kMovable');

class Moved implements Transferable {
  readonly [MOVED] = true;
  readonly [transferableSymbol]: object;
  readonly [valueSymbol]: unknown;

  constructor(value: unknown, transferred: object) {
    this[valueSymbol] = value;
    this[transferableSymbol] = transferred;
  }
}

function isTransferable(value: unknown): value is Transferable {
  return (
    typeof value === 'object' &&
    value !== null &&
    transferableSymbol in value &&
    valueSymbol in value
  );
}

/**
 * Has a task's value or its result transferred instead of copied. Pass or return what this gives.
 * If Node cannot transfer the value, the task fails with `ERR_BOBBIN_INVALID_ARGUMENT`.
 */
export function move<T extends Transferable | NodeTransferable | ArrayBufferView>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (isTransferable(value)) return Object.defineProperty(value, MOVED, { value: true });
  return new Moved(value, ArrayBuffer.isView(value) ? value.buffer : value) as unknown as T;
}

/**
 * @internal What to give the codec for a task's value or its result. Those are sent inside an
 * array, where the codec knows a moved object only if it is an instance of a class.
 */
export function forSending(value: unknown, transferList?: readonly object[] | null): unknown {
  if (isTransferable(value) && isMoved(value)) {
    const content = value[valueSymbol];
    const transferred = [value[transferableSymbol], transferList ?? []].flat();
    return new Moved(content === value ? { ...value } : content, transferred);
  }
  return transferList?.length ? new Moved(value, transferList) : value;
}
