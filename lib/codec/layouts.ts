// The decoder's side of shapes.ts: the keys that an id stands for, and for a shape that this thread
// reads very often, a function that builds its objects. An object that is given its keys one by one
// takes twice as long to make as a literal does, and is larger.
import { native } from '../binding/addon.js';
import { malformed } from './reader.js';

/** What a builder needs of the decoder. Its source names these members. */
interface Source {
  readonly seen: unknown[];
  value(): unknown;
}

type Builder = (this: Layout, from: Source) => object;

/** V8 goes on to optimize each builder, which costs as much as it saves on thousands of objects. */
export const READS_BEFORE_COMPILING = 8192;

export class Layout {
  readonly keys: readonly string[];
  /** Reads the values of one object. */
  build: Builder;
  /** How many more objects it makes before it gets a compiled builder, or 0 if it never will. */
  countdown: number;

  constructor(keys: readonly string[], countdown = 0) {
    this.keys = keys;
    this.build = buildByKeys;
    this.countdown = countdown;
  }
}

/** By the id of a shape. */
export const layouts: (Layout | undefined)[] = [];

export function loadLayout(id: number): Layout {
  const keys: unknown = JSON.parse(native.interned(id));
  // The addon numbers other texts too, and damaged bytes may name one of those.
  if (!Array.isArray(keys) || keys.some((key) => typeof key !== 'string')) malformed();
  const layout = new Layout(keys, READS_BEFORE_COMPILING);
  layouts[id] = layout;
  return layout;
}

export function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

function buildByKeys(this: Layout, from: Source): object {
  const { keys } = this;
  if (this.countdown > 0 && --this.countdown === 0) this.build = compile(keys) ?? buildByKeys;
  const object: Record<string, unknown> = {};
  from.seen.push(object);
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i] as string;
    const value = from.value();
    if (key === '__proto__') define(object, key, value, true);
    else object[key] = value;
  }
  return object;
}

/** Keys enter the source as JSON alone, which is a string literal whatever they hold. */
function compile(keys: readonly string[]): Builder | undefined {
  if (keys.includes('__proto__')) return undefined; // in a literal it would set the prototype
  const names = keys.map((key) => JSON.stringify(key));
  // The object is listed before its values are read, since they may refer to it.
  const source = `'use strict';
    const object = { ${names.map((name) => `${name}: null`).join(', ')} };
    from.seen.push(object);
    ${names.map((name) => `object[${name}] = from.value();`).join('\n')}
    return object;`;
  try {
    return new Function('from', source) as Builder;
  } catch {
    return undefined; // the runtime may forbid code from strings
  }
}
