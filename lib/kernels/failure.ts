import type { KernelFailure } from '../binding/addon.js';
import { BobbinError } from '../util/errors.js';

export function kernelError(failure: KernelFailure): BobbinError {
  if (typeof failure === 'string') return new BobbinError('ERR_BOBBIN_KERNEL', failure);
  const { message, result, errno, item } = failure;
  const error = Object.assign(new BobbinError('ERR_BOBBIN_KERNEL', message), { result, errno });
  if (item !== undefined) failedItems.set(error, item);
  return error;
}

/** The element for which a library's function failed, by the error. */
export const failedItems = new WeakMap<object, number>();
