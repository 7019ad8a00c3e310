// What an instance of a class really is, whatever it says of itself.
import { types } from 'node:util';
import { TRANSFERS_STREAMS } from '../util/host.js';
import { typedArrayName } from '../util/views.js';
import { ERROR_CLASSES } from './format.js';

/** Whether the object's class has one of Node's methods for messaging. Their symbols are private. */
function hasMessagingMethod(value: object, prefix: string): boolean {
  for (let type = Object.getPrototypeOf(value); type; type = Object.getPrototypeOf(type)) {
    const symbols = Object.getOwnPropertySymbols(type);
    if (symbols.some(({ description }) => description?.startsWith(prefix))) return true;
  }
  return false;
}

/** Whether Node may know more about instances of this class than their properties show. */
export function isHostObject(value: object): boolean {
  return Symbol.toStringTag in value || hasMessagingMethod(value, 'messaging_');
}

/** Whether `structuredClone` threw this because it met something that can only be transferred. */
export function asksForTransfer(thrown: unknown): boolean {
  return /needs transfer/.test(`${(thrown as Error | undefined)?.message}`);
}

const STREAM_CLASSES = ['ReadableStream', 'WritableStream', 'TransformStream'] as const;

/** Whether it is a port, a `FileHandle`, a web stream or the like, which Node can only transfer. */
export function isTransferable(value: object): boolean {
  if (value instanceof MessagePort) return true;
  if (!hasMessagingMethod(value, 'messaging_transfer'))
    return TRANSFERS_STREAMS && STREAM_CLASSES.some((name) => value instanceof globalThis[name]);
  // Every AbortSignal has the method, but only one that Node has marked can be transferred.
  try {
    structuredClone(value);
    return false;
  } catch (thrown) {
    return asksForTransfer(thrown);
  }
}

export function isWebStream(value: object): boolean {
  return /^(Readable|Writable|Transform)Stream$/.test(Reflect.get(value, Symbol.toStringTag));
}

/** Whether it is of a built-in class whose contents cannot be copied. */
export function isOpaque(value: object): boolean {
  return types.isPromise(value) || types.isWeakMap(value) || types.isWeakSet(value);
}

/** The names of the classes on a chain of prototypes, which are the same in every realm. */
function classNames(prototype: object | null): string[] {
  const names: string[] = [];
  for (let type = prototype; type; type = Object.getPrototypeOf(type))
    names.push(Object.getOwnPropertyDescriptor(type, 'constructor')?.value?.name);
  return names;
}

/** The error's index in ERROR_CLASSES. An error of another realm is matched by its classes' names. */
export function classOf(error: Error): number {
  const names = error instanceof Error ? undefined : classNames(Object.getPrototypeOf(error));
  return ERROR_CLASSES.findIndex(
    (type) => type === Error || (names ? names.includes(type.name) : error instanceof type),
  );
}

/** Where a view really lies, whatever a subclass says. */
export function placeOf(view: ArrayBufferView): ArrayBufferView {
  const base = typedArrayName(view) ? Uint8Array.prototype : DataView.prototype;
  return {
    buffer: Reflect.get(base, 'buffer', view),
    byteOffset: Reflect.get(base, 'byteOffset', view),
    byteLength: Reflect.get(base, 'byteLength', view),
  };
}

/** The primitive in a boxed one, whose own `valueOf` may have been replaced. */
export function unbox(value: object): unknown {
  if (types.isNumberObject(value)) return Number.prototype.valueOf.call(value);
  if (types.isStringObject(value)) return String.prototype.valueOf.call(value);
  if (types.isBooleanObject(value)) return Boolean.prototype.valueOf.call(value);
  if (types.isSymbolObject(value)) return Symbol.prototype.valueOf.call(value);
  return BigInt.prototype.valueOf.call(value);
}

/** Built-in classes that have no toStringTag. An object can inherit from one without being one. */
const UNTAGGED = ['Boolean', 'Date', 'Error', 'Number', 'RegExp', 'String'];

export function inheritsBuiltIn(prototype: object): boolean {
  return classNames(prototype).some((name) => UNTAGGED.includes(name));
}
