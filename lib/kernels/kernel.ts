import { type KernelFailure, native, registers } from '../binding/addon.js';
import { Refusal, Register } from '../binding/protocol.js';
import { type Bound, binding, type Leading, type Rest } from '../util/bound.js';
import { INSPECT, standIn } from '../util/inspecting.js';
import { kernelError } from './failure.js';
import { anyDetached, type Overload, resolve } from './overload.js';

/** A kernel whose `Args` have not been bound yet. Once all are bound, a pool takes it as work. */
export interface BoundKernel<Args extends unknown[], Result> extends Bound<'kernel', Args, Result> {
  /** Binds leading arguments. They are checked and read when the work is submitted. */
  with<Given extends Leading<Args>>(...args: Given): BoundKernel<Rest<Args, Given>, Result>;
}

/** A native function from a plug-in. In a pool it runs on a pool thread, with no JavaScript. */
export interface Kernel<Args extends unknown[] = unknown[], Result = unknown>
  extends BoundKernel<Args, Result> {
  /**
   * Runs the kernel now, on this thread, over its whole extent.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT` or `ERR_BOBBIN_KERNEL`
   */
  (...args: Args): Result;
}

/** @internal A kernel's overloads, and the arguments bound so far. */
export class KernelWork {
  readonly overloads: readonly Overload[];
  readonly args: readonly unknown[];
  #chosen: Overload | undefined;

  constructor(overloads: readonly Overload[], args: readonly unknown[]) {
    this.overloads = overloads;
    this.args = args;
  }

  get [binding](): KernelWork {
    return this;
  }

  get name(): string {
    return (this.overloads[0] as Overload).name;
  }

  with(...args: unknown[]): KernelWork {
    return new KernelWork(this.overloads, this.args.length > 0 ? [...this.args, ...args] : args);
  }

  /** The work to submit for a range. See {@link Overload.forRange}. */
  forRange(perBlock: boolean, first: number, end: number): KernelWork {
    const own = this.overloads[0] as Overload;
    const overload = own.forRange(this.args, perBlock, first, end);
    return overload === own ? this : new KernelWork([overload], this.args);
  }

  [INSPECT](): object {
    return standIn(this, 'Kernel', { name: this.name, args: this.args });
  }

  /** Checks the arguments, and returns the overload that they choose. */
  resolve(): Overload {
    // All that can go wrong with arguments that once passed is that a buffer is detached.
    if (!this.#chosen || (this.#chosen.borrows && anyDetached(this.args)))
      this.#chosen = resolve(this.overloads, this.args);
    return this.#chosen;
  }

  /** Passes the kernel to a native function that gives 0 or a refusal. Returns the overload. */
  offer(to: (...args: readonly unknown[]) => number): Overload {
    const overload = this.resolve();
    registers[Register.kernel] = overload.id;
    const refusal = to(...this.args);
    if (refusal !== 0) throw overload.refusal(refusal, this.args);
    return overload;
  }

  /** Makes every check that a submission of this range would, and returns the overload. */
  check(first: number, end: number): Overload {
    const overload = this.offer(native.check);
    const extent = registers[Register.end];
    if (extent >= 0 && first < end && (first < 0 || end > extent))
      throw overload.pastExtent(first, end, extent);
    return overload;
  }
}

/** @internal Checks the arguments, and runs the kernel on this thread. */
export function callKernel(overloads: readonly Overload[], ...args: unknown[]): unknown {
  const overload = resolve(overloads, args);
  registers[Register.kernel] = overload.id;
  const result = native.call(...args);
  const status = registers[Register.flags];
  if (status === 0) return result;
  if (status in Refusal) throw overload.refusal(status, args);
  throw kernelError(result as KernelFailure);
}

/** @internal */
export function makeKernel(
  name: string,
  overloads: readonly Overload[],
  call = (...args: unknown[]) => callKernel(overloads, ...args),
): unknown {
  const unbound = new KernelWork(overloads, []);
  return Object.defineProperties(call, {
    name: { value: name },
    with: { value: (...args: unknown[]) => new KernelWork(overloads, args) },
    [binding]: { value: unbound },
    [INSPECT]: { value: () => unbound[INSPECT]() },
  });
}
