// The kernels that are compiled into the addon.
import { type NativeKernel, native } from '../binding/addon.js';
import { Overload } from './overload.js';

let all: NativeKernel[] | undefined;

/** `accepts` says what its extent function asks of the arguments. */
export function builtIn(name: string, accepts?: string): Overload[] {
  all ??= native.load(undefined) as NativeKernel[];
  return all
    .filter((kernel) => kernel.name === name)
    .map((kernel) => new Overload(kernel, accepts));
}
