// What `move` of piscina or of tinypool returns, so that their worker files work unchanged: a
// wrapper that gives a value, and what to transfer with it.
import { move, takeMark } from './marks.js';

const PISCINA = Symbol.for('Piscina.transferable');
const TINYPOOL = Symbol.for('Tinypool.transferable');

const libraryOf = (wrapper: object) => (PISCINA in wrapper ? 'Piscina' : 'Tinypool');

/** Whether it has their `Transferable` interface. */
export function isWrapper(value: object): boolean {
  return PISCINA in value || TINYPOOL in value;
}

/** Whether it has been given to their `move`, which marks it with a symbol that is not exported. */
export function isMoved(wrapper: object): boolean {
  const mark = `${libraryOf(wrapper)}.kMovable`;
  return Object.getOwnPropertySymbols(wrapper).some(({ description }) => description === mark);
}

/** Calls `write` with the wrapper's value, while what it lists is marked as by Bobbin's `move`. */
export function unwrap(wrapper: object, write: (content: unknown) => void): void {
  const read = (name: string) => Reflect.get(wrapper, Symbol.for(`${libraryOf(wrapper)}.${name}`));
  const listed = [read('transferable')].flat();
  const content: unknown = read('valueOf');
  try {
    // They list the whole buffer of a view, which for a small Buffer holds other Buffers too.
    for (const each of listed)
      move(ArrayBuffer.isView(content) && each === content.buffer ? content : each);
    write(content === wrapper ? { ...wrapper } : content);
  } finally {
    for (const each of listed) takeMark(each);
  }
}
