// Reads the values that most payloads are made of. As in common-encoder.ts, one large method does
// nearly all of it, so that V8 has little to interpret and little to compile.
import { objectList, type Page, Tag } from './format.js';
import { buildByKeys, layouts, loadLayout } from './layouts.js';
import { malformed, Reader } from './reader.js';

/** Finds what an encoder's Namer named: a shared buffer, or a parcel's array of extras. */
export interface Finder {
  find(id: number): unknown;
  /** Whether the bytes will be read again, so that no ticket in them may be used up. */
  readonly peeking?: boolean;
  /** Whether the bytes come from another process, and so may name nothing of this one's. */
  readonly foreign?: boolean;
}

export abstract class CommonDecoder extends Reader {
  protected finder: Finder;
  /** The objects so far, each listed before whatever it holds, as the encoder numbered them. */
  seen = objectList();
  /** The lists of keys that this payload has spelled out. */
  protected keyLists: (readonly string[])[] | undefined;

  constructor(page: Page, at: number, finder: Finder, attachments?: readonly unknown[]) {
    super(page, at, attachments);
    this.finder = finder;
  }

  /** Reads any other kind of value, whose tag has been read. */
  protected abstract rare(tag: Tag): unknown;

  /** Reads a value inside another. */
  value(): unknown {
    const { page } = this;
    const tag = page.bytes[this.at] as Tag;
    const at = ++this.at;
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
        this.at = at + 4;
        return this.at > page.size ? malformed() : page.numbers.getInt32(at, true);
      case Tag.double:
        this.at = at + 8;
        return this.at > page.size ? malformed() : page.numbers.getFloat64(at, true);
      case Tag.latin1:
      case Tag.utf16:
      case Tag.attached:
        return this.string(tag);
      case Tag.batch:
        if (this.finder.foreign) malformed();
        this.startBatch();
        return this.value();
      case Tag.batched: {
        const start = this.batchUsed;
        const end = start + (page.bytes[at] as number);
        if (this.batchEnd === 0 || !(end <= this.batch.length)) malformed();
        this.at = at + 1;
        this.batchUsed = end;
        return this.batch.substring(start, end);
      }
      case Tag.seen:
        return this.seen[this.count()];
      case Tag.date: {
        const time = this.value();
        const date = new Date(typeof time === 'number' ? time : malformed());
        this.seen.push(date);
        return date;
      }
      case Tag.array: {
        const array: unknown[] = [];
        this.seen.push(array);
        for (let left = this.count(); left > 0; left--) array.push(this.value());
        return array;
      }
      case Tag.known: {
        this.at = at + 2;
        if (this.at > page.size || this.finder.foreign) malformed();
        const id = page.numbers.getUint16(at, true);
        const layout = layouts[id] ?? loadLayout(id);
        // With `call`, V8 does not assume that the function stays the same, which it does not.
        return layout.build.call(layout, this);
      }
      case Tag.object:
      case Tag.shaped:
        return buildByKeys(this.keys(tag), this);
      default:
        return this.rare(tag);
    }
  }

  /** Reads the keys of an object or of a sparse array, whose tag has been read. */
  protected keys(tag: Tag): readonly string[] {
    if (tag === Tag.known) {
      if (this.finder.foreign) malformed();
      const id = this.page.numbers.getUint16(this.skip(2), true);
      return (layouts[id] ?? loadLayout(id)).keys;
    }
    if (tag === Tag.shaped) return this.keyLists?.[this.count()] ?? malformed();
    const keys: string[] = [];
    for (let left = this.count(); left > 0; left--) keys.push(this.key());
    this.keyLists ??= [];
    this.keyLists.push(keys);
    return keys;
  }
}
