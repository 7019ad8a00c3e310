// Checks a call against a kernel's signatures.
import { type NativeKernel, native, type Parameter } from '../binding/addon.js';
import { Refusal } from '../binding/protocol.js';
import { BobbinError, invalid } from '../util/errors.js';
import { FREES_GROWN_MEMORY } from '../util/host.js';
import { bufferOf, byteLengthOf, canShrink, lengthOf } from '../util/views.js';
import { guardAtTeardown } from './teardown-guard.js';
import { type KernelType, kernelType } from './types.js';
import { refuseWasmMemory } from './wasm-memory.js';

type Arguments = readonly unknown[];

/** The limit on a call's strings in total, in UTF-16 units. It keeps their UTF-8 under 2 GiB. */
const MOST_TEXT = 2 ** 29;

function isDetached(view: ArrayBufferView): boolean {
  return byteLengthOf(view) === 0 && native.isDetached(bufferOf(view));
}

/** Whether a buffer that a kernel has borrowed was transferred meanwhile. */
export function anyDetached(args: Arguments): boolean {
  return args.some((arg) => ArrayBuffer.isView(arg) && isDetached(arg));
}

export function lostBuffer(): BobbinError {
  return new BobbinError(
    'ERR_BOBBIN_INVALID_ARGUMENT',
    'A buffer was detached while a kernel had borrowed it, by a transfer or by WebAssembly memory growing. Wait for the task first, or use shared()',
  );
}

export class Overload {
  readonly id: number;
  readonly name: string;
  readonly parameters: readonly Parameter<KernelType>[];
  /** As the signature names it. */
  readonly result: string;
  /** Whether it has an array, a channel or a latch, which must be kept alive while it runs. */
  readonly borrows: boolean;
  readonly #accepts: string;

  constructor(
    { id, name, parameters, result }: NativeKernel,
    accepts = 'ones that its extent function accepts',
    typeOf = kernelType,
  ) {
    this.#accepts = accepts;
    this.result = result;
    this.id = id;
    this.name = name;
    this.parameters = parameters.map((each) => ({ ...each, type: typeOf(each.type) }));
    this.borrows = this.parameters.some(({ type }) => type.array || type.isShared);
  }

  /** Whether the arguments choose this overload, which they do by their number and their arrays. */
  matches(args: Arguments): boolean {
    return (
      args.length === this.parameters.length &&
      this.parameters.every(({ type }, i) => !type.array || type.accepts(args[i]))
    );
  }

  check(args: Arguments, isUnknown?: (i: number) => boolean): void {
    const { parameters } = this;
    if (args.length !== parameters.length) {
      const names = parameters.map(({ name }) => name).join(', ');
      const subject = `the number of arguments of ${this.name}(${names})`;
      const hint = args.length === 0 ? '; give them with .with(...)' : '';
      throw invalid(subject, `${parameters.length}`, args, `${args.length}${hint}`);
    }
    let text = 0;
    for (let i = 0; i < args.length; i++) {
      const { name, type } = parameters[i] as (typeof parameters)[number];
      const arg = args[i];
      if (isUnknown?.(i)) continue;
      if (!type.accepts(arg)) throw invalid(this.#subject(name), type.expected, arg);
      if (type.array && arg !== null) this.#checkBuffer(name, arg as ArrayBufferView);
      else if (typeof arg === 'string') text += arg.length;
    }
    if (text > MOST_TEXT) {
      const message = `The strings given to ${this.name} have ${text} characters, and the most is ${MOST_TEXT}`;
      throw new BobbinError('ERR_BOBBIN_LIMIT', message);
    }
  }

  /**
   * The overload that runs a range, whose parts are blocks or else single indices. A plug-in's kernel
   * is given its block whatever the form, but a library's function is not.
   */
  forRange(_args: Arguments, _perBlock: boolean, _first: number, _end: number): Overload {
    return this;
  }

  /** Only a library's function has this. Undefined unless it can take each item natively. */
  forItems?(args: Arguments, items: ArrayBufferView, keepsResults: boolean): Overload | undefined;

  /** Makes the error for arguments that the addon has refused. */
  refusal(refusal: Refusal, args: Arguments): BobbinError {
    const isUnequal = refusal === Refusal.unequalArrays;
    const given = this.parameters
      .flatMap(({ name, type }, i) => {
        if (type.array && args[i]) return `${name} of length ${lengthOf(args[i])}`;
        return typeof args[i] === 'number' && !isUnequal ? `${name} ${args[i]}` : [];
      })
      .join(' and ');
    return isUnequal
      ? invalid(`the arrays of ${this.name}`, 'of one length', args, given)
      : invalid(`the arguments of ${this.name}`, this.#accepts, args, given || 'others');
  }

  pastExtent(first: number, end: number, extent: number): BobbinError {
    const expected = `within [0, ${extent}), the extent of these arguments`;
    return invalid(`the range of ${this.name}`, expected, first, `[${first}, ${end})`);
  }

  #subject(parameter: string): string {
    return `argument ${parameter} of ${this.name}`;
  }

  #checkBuffer(name: string, view: ArrayBufferView): void {
    if (canShrink(bufferOf(view))) {
      throw invalid(
        this.#subject(name),
        'on a buffer of fixed size',
        view,
        'a resizable one; use shared() or a copy',
      );
    }
    if (isDetached(view)) {
      throw invalid(this.#subject(name), 'on a buffer that is in use', view, 'a detached one');
    }
    if (FREES_GROWN_MEMORY) refuseWasmMemory(this.#subject(name), view);
    guardAtTeardown(bufferOf(view));
  }
}

/** The overload that the arguments are right for. Throws if there is none. */
export function resolve(overloads: readonly Overload[], args: Arguments): Overload {
  const overload = overloads.length === 1 ? (overloads[0] as Overload) : choose(overloads, args);
  overload.check(args);
  return overload;
}

function choose(overloads: readonly Overload[], args: Arguments): Overload {
  const match = overloads.find((overload) => overload.matches(args));
  if (match) return match;
  // Narrow them down from the left, and blame the array that leaves none.
  let left = overloads.filter(({ parameters }) => parameters.length === args.length);
  for (let i = 0; left.length > 1 && i < args.length; i++) {
    const fitting = left.filter(({ parameters }) => parameters[i]?.type.accepts(args[i]));
    if (fitting.length === 0) {
      const expected = new Set(left.map(({ parameters }) => parameters[i]?.type.expected));
      const { name, parameters } = left[0] as Overload;
      throw invalid(
        `argument ${parameters[i]?.name} of ${name}`,
        [...expected].join(' or '),
        args[i],
      );
    }
    left = fitting;
  }
  return left[0] ?? (overloads[0] as Overload);
}
