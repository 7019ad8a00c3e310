// The three kinds of work that a pool takes.
import { cross } from '../codec/crossing.js';
import { KernelWork } from '../kernels/kernel.js';
import { type Bound, binding, type TakesIndices } from '../util/bound.js';
import { invalid } from '../util/errors.js';
import type { SpanFunction } from './form.js';
import { IsolatedWork } from './isolated.js';

/**
 * Anything that a pool can run. A kernel with all its arguments bound, a library's function and an
 * isolated task run in parallel on the pool's threads. A closure, which is any other function, runs
 * on the submitting thread. All but a plug-in's kernel are called with `Args`.
 */
export type Work<Args extends unknown[], Result> =
  | Bound<'kernel', [], Result>
  | TakesIndices<Args, Result>
  | Bound<'isolated', Args, Result>
  | (((...args: Args) => Result) & { readonly [binding]?: never });

// A kernel borrows its arrays, so one that crossed would write to copies. The refusal is here
// because kernels/ is below the codec.
Object.defineProperty(KernelWork.prototype, cross, {
  value(this: KernelWork): never {
    throw new TypeError(
      `the kernel ${this.name} cannot cross threads. Pass its arguments, and have the task get it from loadKernels or bobbin/kernels`,
    );
  },
});

/** @internal */
export type CheckedWork = KernelWork | IsolatedWork | SpanFunction;

/** @internal */
export function checkWork(name: string, work: unknown): CheckedWork {
  const bound = (work as KernelWork | undefined)?.[binding] as unknown;
  if (bound instanceof IsolatedWork || bound instanceof KernelWork) return bound;
  if (typeof work === 'function') return work as SpanFunction;
  throw invalid(name, 'a function, a kernel or an isolated task', work);
}

/** @internal */
export function nameOf(work: CheckedWork): string {
  const { name } = work;
  return typeof name === 'string' ? name : '';
}
