// pool.sort(). native/kernels/sort.cc does it, on the elements' bits.
import { native } from '../../binding/addon.js';
import type { Future } from '../../futures/future.js';
import { builtIn } from '../../kernels/built-in.js';
import { KernelWork } from '../../kernels/kernel.js';
import type { Overload } from '../../kernels/overload.js';
import { readCall } from '../../runtime/call.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Form } from '../../tasks/form.js';
import { checkOptions } from '../../util/checks.js';
import { invalid } from '../../util/errors.js';
import { bufferOf, byteLengthOf, byteOffsetOf, typedArrayName } from '../../util/views.js';
import { withOptions } from '../task-options/call.js';
import { EXTENDED_KEYS } from '../task-options/extended.js';
import { Submission, submitExtended } from '../task-options/submission.js';

enum Kind {
  natural,
  integer,
  real,
}

const BITS = { 8: Uint8Array, 16: Uint16Array, 32: Uint32Array, 64: BigUint64Array };

let overloads: Overload[] | undefined;

export function sort(pool: PoolHandle, array: unknown, options: unknown = {}): Future<unknown> {
  const name = typedArrayName(array);
  if (!name) throw invalid('array', 'a typed array', array);
  if (native.isDetached(bufferOf(array)))
    throw invalid('array', 'on a buffer that is in use', array, 'a detached one');
  checkOptions(options, ['priority', ...EXTENDED_KEYS]);
  const View = BITS[Number(/\d+/.exec(name)) as keyof typeof BITS];
  const bits = new View(
    bufferOf(array) as ArrayBuffer,
    byteOffsetOf(array),
    byteLengthOf(array) / View.BYTES_PER_ELEMENT,
  );
  const kind = name.includes('Float')
    ? Kind.real
    : name.includes('Uint')
      ? Kind.natural
      : Kind.integer;
  overloads ??= builtIn('sort');
  const call = withOptions(
    readCall(pool, Form.task, false, 0, 1, new KernelWork(overloads, [bits, kind])),
    options,
  );
  const submission = new Submission(call, {});
  submission.extension.result = array;
  return submitExtended(call, {}, submission) as Future<unknown>;
}
