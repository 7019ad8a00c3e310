// A library's function as a kernel. The addon makes one for each way in which a pool uses it.
import { type NativeFunction, type NativeKernel, native } from '../../binding/addon.js';
import { Refusal } from '../../binding/protocol.js';
import { Overload } from '../../kernels/overload.js';
import { type BobbinError, invalid } from '../../util/errors.js';
import { byteLengthOf, lengthOf, typedArrayName } from '../../util/views.js';
import { ELEMENTS, foreignType } from './types.js';

type Arguments = readonly unknown[];

/** As foreign::Usage, in native/foreign/kernel.h. */
enum Usage {
  call,
  indices,
  block,
  forEach,
  map,
}

/** Any of a function's kernels. */
class ForeignOverload extends Overload {
  readonly #lengths: NativeFunction['lengths'];

  constructor(kernel: NativeKernel, { lengths }: NativeFunction) {
    super(kernel, undefined, foreignType);
    this.#lengths = lengths;
  }

  override refusal(refusal: Refusal, args: Arguments): BobbinError {
    if (refusal !== Refusal.refusedByKernel) return super.refusal(refusal, args);
    for (const { name, type, of, inBytes } of this.#lengths) {
      const arg = args[this.parameters.findIndex((parameter) => parameter.name === of)];
      const length = arg === null ? 0 : measure(arg, inBytes);
      const { accepts, expected } = foreignType(type);
      const subject = `${name} of ${this.name}, which is the length of ${of}${inBytes ? ' in bytes' : ''},`;
      if (!accepts(length)) return invalid(subject, expected, length);
    }
    return super.refusal(refusal, args);
  }
}

function measure(arg: unknown, inBytes: boolean): number {
  if (typeof arg === 'string') return Buffer.byteLength(arg);
  return inBytes ? byteLengthOf(arg) : lengthOf(arg);
}

/** The kernel that takes the arguments as they were declared. It makes those for ranges and for map. */
export class DeclaredOverload extends ForeignOverload {
  readonly #function: NativeFunction;
  readonly #slices: boolean;
  readonly #others = new Map<number, Overload | undefined>();

  constructor(loaded: NativeFunction, slices: boolean) {
    super(native.foreignKernel(loaded.id, Usage.call, 0) as NativeKernel, loaded);
    this.#function = loaded;
    this.#slices = slices;
  }

  override forRange(args: Arguments, perBlock: boolean, first: number, end: number): Overload {
    if (this.#slices) return this;
    const left = this.parameters.slice(args.length);
    const overload =
      left.length === (perBlock ? 2 : 1) && this.#other(perBlock ? Usage.block : Usage.indices);
    if (!overload) {
      const room = perBlock ? 'two numbers, for begin and end' : 'one number, for the index';
      const names = left.map(({ name }) => name).join(', ') || 'none';
      const expected = `${room}, unless it is declared with slices: true`;
      throw invalid(`the arguments that ${this.name} still lacks`, expected, args, names);
    }
    for (const { name, type } of first < end ? left : []) {
      const outside = [first, perBlock ? end : end - 1].find((index) => !type.accepts(index));
      if (outside !== undefined)
        throw invalid(
          `argument ${name} of ${this.name}, which the range gives,`,
          type.expected,
          outside,
        );
    }
    return overload;
  }

  override forItems(
    args: Arguments,
    items: ArrayBufferView,
    keepsResults: boolean,
  ): Overload | undefined {
    const [last, ...further] = this.parameters.slice(args.length);
    const element = ELEMENTS.findIndex(([array]) => array === typedArrayName(items));
    const fits = last && ELEMENTS[element]?.slice(1).every(last.type.accepts);
    if (!fits || further.length > 0) return undefined;
    return this.#other(keepsResults ? Usage.map : Usage.forEach, element);
  }

  #other(usage: Usage, element = 0): Overload | undefined {
    const key = usage * ELEMENTS.length + element;
    if (!this.#others.has(key)) {
      const kernel = native.foreignKernel(this.#function.id, usage, element);
      this.#others.set(key, kernel && new ForeignOverload(kernel, this.#function));
    }
    return this.#others.get(key);
  }
}
