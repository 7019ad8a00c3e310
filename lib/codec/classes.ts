// What an instance of a class really is, whatever it says of itself.
import { types } from 'node:util';
import { typedArrayName } from '../util/views.js';
import { ERROR_CLASSES } from './format.js';

/** Whether Node may know more about instances of this class than their properties show. */
export function isHostObject(value: object): boolean {
  if (Symbol.toStringTag in value) return true;
  for (let type = Object.getPrototypeOf(value); type; type = Object.getPrototypeOf(type)) {
    const symbols = Object.getOwnPropertySymbols(type);
    if (symbols.some(({ description }) => description?.startsWith('messaging_'))) return true;
  }
  return false;
}

/** The error's index in ERROR_CLASSES. An error of another realm is matched by its name. */
export function classOf(error: Error): number {
  const { name } = error;
  const isOurs = error instanceof Error;
  return ERROR_CLASSES.findIndex(
    (type) => type === Error || (isOurs ? error instanceof type : type.name === name),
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
  for (let type = prototype; type; type = Object.getPrototypeOf(type))
    if (UNTAGGED.includes(Object.getOwnPropertyDescriptor(type, 'constructor')?.value?.name))
      return true;
  return false;
}
