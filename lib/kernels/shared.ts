import { BobbinError, invalid, isIntegerIn, listOf } from '../util/errors.js';
import { SharedBuffer, typedArrayName } from '../util/views.js';

interface TypedArrayClass<View> {
  new (buffer: SharedArrayBuffer): View;
  readonly BYTES_PER_ELEMENT: number;
}

type Element<View> = View extends ArrayLike<infer T> ? T : never;

/** As many as a Set can hold. An iterable's values pass through the heap. */
const MOST_ITERATED = 2 ** 24;

function valuesOf(source: unknown): ArrayLike<unknown> {
  if (Array.isArray(source) || typedArrayName(source)) return source as ArrayLike<unknown>;
  if (typeof source === 'object' && source) {
    if (typeof (source as Iterable<unknown>)[Symbol.iterator] === 'function')
      return listOf(
        'lengthOrValues',
        source as Iterable<unknown>,
        MOST_ITERATED,
        'Give a length or a typed array',
      );
    if (isIntegerIn((source as ArrayLike<unknown>).length, 0, Infinity))
      return source as ArrayLike<unknown>;
  }
  throw invalid('lengthOrValues', 'a length from 0 up, or values', source);
}

/**
 * Makes a typed array on a `SharedArrayBuffer`, of zeros or of the given values. Such memory cannot
 * be transferred or shrunk, so it is always safe to give to a kernel.
 * @throws `ERR_BOBBIN_INVALID_ARGUMENT`, or `ERR_BOBBIN_LIMIT` if the array is too large
 */
export function shared<View extends ArrayBufferView>(
  type: TypedArrayClass<View>,
  lengthOrValues: number | ArrayLike<Element<View>> | Iterable<Element<View>>,
): View {
  const isClass = typeof type === 'function' && type.BYTES_PER_ELEMENT > 0;
  if (!isClass) throw invalid('type', 'a typed array class, such as Float64Array', type);
  const isLength = isIntegerIn(lengthOrValues, 0, Number.MAX_SAFE_INTEGER);
  const values = isLength ? undefined : valuesOf(lengthOrValues);
  const length = values?.length ?? (lengthOrValues as number);
  let view: View;
  try {
    view = new type(new SharedBuffer(length * type.BYTES_PER_ELEMENT));
  } catch (cause) {
    const message = `Cannot allocate a ${type.name} of length ${length}`;
    throw new BobbinError('ERR_BOBBIN_LIMIT', message, { cause });
  }
  try {
    if (values) (view as unknown as Float64Array).set(values as ArrayLike<number>);
  } catch {
    throw invalid('lengthOrValues', `values that a ${type.name} can hold`, lengthOrValues);
  }
  return view;
}
