// pool.sort(). native/kernels/sort.cc does it, on the elements' bits.
import { invalid } from '../errors.js';
import type { Future } from '../futures/future.js';
import { builtIn } from '../kernels/built-in.js';
import { Binding } from '../kernels/kernel.js';
import type { Overload } from '../kernels/overload.js';
import { native } from '../native/binding.js';
import { checkOptions } from '../pool/checks.js';
import type { Engine } from '../pool/engine.js';
import { Form } from '../pool/options.js';
import { readCall } from '../pool/submit.js';
import { TERM_KEYS } from '../pool/terms.js';
import { Submission, submitAs } from '../service/submit.js';
import { bufferOf, byteLengthOf, byteOffsetOf, typedArrayName } from '../views.js';

enum Kind {
  natural,
  integer,
  real,
}

const BITS = { 8: Uint8Array, 16: Uint16Array, 32: Uint32Array, 64: BigUint64Array };

let overloads: Overload[] | undefined;

export function sort(engine: Engine, array: unknown, options: unknown = {}): Future<unknown> {
  const name = typedArrayName(array);
  if (!name) throw invalid('array', 'a typed array', array);
  if (native.isDetached(bufferOf(array)))
    throw invalid('array', 'on a buffer that is in use', array, 'a detached one');
  checkOptions(options, ['priority', ...TERM_KEYS]);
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
  const call = readCall(
    engine,
    Form.task,
    false,
    0,
    1,
    new Binding(overloads, [bits, kind]),
    options,
  );
  const submission = new Submission(call, {});
  submission.result = array;
  return submitAs(call, {}, submission) as Future<unknown>;
}
