// A function for each shape that this thread reads often. An object that is given its keys one by
// one takes twice as long to make as a literal does, and is larger.
import { keysOfShape } from './shapes.js';

export interface Supplier {
  meet(object: object): unknown;
  read(): unknown;
}

export type Builder = (from: Supplier) => object;

/** Compiling one costs as much as it saves on some hundreds of objects. */
const READS_BEFORE_COMPILING = 256;

/** By the id of a shape: its builder, how often it has been read, or null if it can have none. */
const builders: (Builder | number | null | undefined)[] = [];

/** Keys enter the source as JSON alone, which is a string literal whatever they hold. */
function compile(keys: readonly string[]): Builder | null {
  if (keys.includes('__proto__')) return null; // in a literal it would set the prototype
  const names = keys.map((key) => JSON.stringify(key));
  // The object is met before its values are read, since they may refer to it.
  const source = `const object = { ${names.map((name) => `${name}: null`).join(', ')} };
    from.meet(object);
    ${names.map((name) => `object[${name}] = from.read();`).join('\n')}
    return object;`;
  try {
    return new Function('from', source) as Builder;
  } catch {
    return null; // the runtime may forbid code from strings
  }
}

export function builderOf(shape: number): Builder | undefined {
  const known = builders[shape];
  if (typeof known === 'function') return known;
  if (known === READS_BEFORE_COMPILING) builders[shape] = compile(keysOfShape(shape));
  else if (known !== null) builders[shape] = (known ?? 0) + 1;
  return undefined;
}
