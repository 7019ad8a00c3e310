import { types } from 'node:util';
import { builderOf, type Supplier } from './builders.js';
import { AGAIN, revivers } from './crossing.js';
import { DOM_EXCEPTION, ERROR_CLASSES, type Page, Property, Tag, VIEW_CLASSES } from './format.js';
import { malformed, Reader } from './reader.js';
import { keysOfShape } from './shapes.js';

/** Finds what an encoder's Namer named: a shared buffer, or a parcel's array of extras. */
export interface Finder {
  find(id: number): unknown;
  /** Whether the bytes will be read again, so that no ticket in them may be used up. */
  readonly peeking?: boolean;
  /** Whether the bytes come from another process, and so may name nothing of this one's. */
  readonly foreign?: boolean;
}

type ViewClass = (new (
  buffer: ArrayBufferLike,
  offset: number,
  length: number,
) => object) & {
  readonly BYTES_PER_ELEMENT?: number;
};

function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

/** `Array(length)` would take memory for every hole. */
function holes(length: number): unknown[] {
  if (length <= 1024 || length >= 2 ** 32) return Array(length);
  const array: unknown[] = [];
  array[length - 1] = undefined;
  delete array[length - 1];
  return array;
}

export class Decoder extends Reader implements Supplier {
  /** The id of the parcel that it has opened, or 0. */
  transferId = 0;
  #finder: Finder;
  #extras: readonly unknown[] | undefined;
  #seen: unknown[] | undefined;
  #shapes: (readonly string[])[] | undefined;

  constructor(page: Page, at: number, finder: Finder, attachments?: readonly unknown[]) {
    super(page, at, attachments);
    this.#finder = finder;
  }

  /** Makes it as new, for another value on its page. */
  restart(at: number, finder: Finder): this {
    this.seek(at);
    this.#finder = finder;
    this.transferId = 0;
    this.#extras = this.#seen = this.#shapes = undefined;
    return this;
  }

  readArguments(): unknown[] {
    const args: unknown[] = Array(this.count()); // one that is pushed to takes room for 17
    for (let i = 0; i < args.length; i++) args[i] = this.read();
    return args;
  }

  read(): unknown {
    const tag: Tag = this.byte();
    switch (tag) {
      case Tag.undefined:
        return undefined;
      case Tag.null:
        return null;
      case Tag.false:
        return false;
      case Tag.true:
        return true;
      case Tag.int32:
        return this.int32();
      case Tag.double:
        return this.double();
      case Tag.latin1:
      case Tag.utf16:
      case Tag.attached:
        return this.string(tag);
      case Tag.object:
      case Tag.shaped:
        return this.#record(this.#keys(tag));
      case Tag.known: {
        const shape = this.#shape();
        const build = builderOf(shape);
        return build ? build(this) : this.#record(keysOfShape(shape));
      }
      case Tag.array:
        return this.#fill(this.meet([]), this.count());
      default:
        return this.#rarer(tag);
    }
  }

  #rarer(tag: Tag): unknown {
    switch (tag) {
      case Tag.bigint: {
        const digits = this.text();
        return digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.seen:
        return this.#seen?.[this.count()];
      case Tag.sparse:
        return this.#sparse();
      case Tag.map: {
        const map = this.meet(new Map());
        for (let left = this.count(); left > 0; left -= 2) map.set(this.read(), this.read());
        return map;
      }
      case Tag.set: {
        const set = this.meet(new Set());
        for (let left = this.count(); left > 0; left--) set.add(this.read());
        return set;
      }
      case Tag.date: {
        const time = this.read();
        return this.meet(new Date(typeof time === 'number' ? time : malformed()));
      }
      case Tag.regExp: {
        const text = this.text();
        const slash = text.indexOf('/');
        return this.meet(new RegExp(text.slice(slash + 1), text.slice(0, slash)));
      }
      case Tag.boxed:
        return this.meet(Object(this.read()));
      case Tag.error:
        return this.#error();
      case Tag.arrayBuffer:
        return this.meet(this.bytes());
      case Tag.buffer:
        return this.meet(Buffer.from(this.bytes()));
      case Tag.view:
        return this.#view();
      case Tag.again:
        return AGAIN;
      case Tag.crosser:
        return this.#meetAround(() => {
          if (this.#finder.foreign || this.byte() !== Tag.array) malformed();
          const [kind, ...description] = this.#fill(this.meet([]), this.count()) as [
            string,
            ...never[],
          ];
          return revivers.get(kind)?.(this.#finder.peeking === true, ...description);
        });
      case Tag.shared:
        return this.meet(this.#finder.find(this.count()));
      case Tag.extra:
        this.transferId = this.count();
        this.#extras ??= this.#finder.find(this.transferId) as unknown[];
        return this.meet(this.#extras[this.count()]);
      default:
        return malformed();
    }
  }

  /** Numbers an object as the encoder did: before whatever it holds. */
  meet<T>(value: T): T {
    if (this.#seen) this.#seen.push(value);
    else this.#seen = [value];
    return value;
  }

  /** For an object that can be made only once what it holds has been read. */
  #meetAround<T>(make: () => T): T {
    this.meet(undefined);
    const seen = this.#seen as unknown[];
    const index = seen.length - 1;
    seen[index] = make();
    return seen[index] as T;
  }

  #fill(array: unknown[], length: number): unknown[] {
    for (let i = 0; i < length; i++) array.push(this.read());
    return array;
  }

  #sparse(): unknown[] {
    const array = this.meet(holes(this.count()));
    for (const key of this.#keys(this.byte())) {
      if (key in array) define(array, key, this.read(), true);
      else (array as unknown as Record<string, unknown>)[key] = this.read();
    }
    return array;
  }

  #record(keys: readonly string[]): object {
    const object = this.meet({});
    for (const key of keys) {
      if (key === '__proto__') define(object, key, this.read(), true);
      else (object as Record<string, unknown>)[key] = this.read();
    }
    return object;
  }

  #shape(): number {
    return this.#finder.foreign ? malformed() : this.count();
  }

  #keys(tag: Tag): readonly string[] {
    if (tag === Tag.known) return keysOfShape(this.#shape());
    if (tag === Tag.shaped) return this.#shapes?.[this.count()] as readonly string[];
    const keys: string[] = [];
    for (let left = this.count(); left > 0; left--) keys.push(this.key());
    if (this.#shapes) this.#shapes.push(keys);
    else this.#shapes = [keys];
    return keys;
  }

  #error(): Error {
    const index = this.count();
    const error: Error =
      index === DOM_EXCEPTION
        ? new DOMException(this.text(), this.text())
        : Reflect.construct(Error, [], ERROR_CLASSES[index]);
    Reflect.deleteProperty(this.meet(error), 'stack');
    for (let flags = this.byte(); flags !== Property.end; flags = this.byte()) {
      const key = this.key();
      const value = this.read();
      const inherited = flags === Property.hidden && key === 'name' && error.name === value;
      if (!inherited) define(error, key, value, flags === Property.enumerable);
    }
    return error;
  }

  #view(): object {
    const name = VIEW_CLASSES[this.count()] as string;
    const offset = this.count();
    const size = this.count();
    const View: ViewClass = Reflect.get(globalThis, name);
    return this.#meetAround(() => {
      const buffer = this.read();
      if (!(buffer instanceof ArrayBuffer || types.isAnyArrayBuffer(buffer))) malformed();
      return name === 'Buffer'
        ? Buffer.from(buffer, offset, size)
        : new View(buffer, offset, size / (View.BYTES_PER_ELEMENT ?? 1));
    });
  }
}
