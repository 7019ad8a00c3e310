// Reads the values that most payloads are made of. As in common-encoder.ts, `value` is deliberately
// one large method. V8 would compile a copy of a smaller one into every builder (layouts.ts).
import { objectList, type Page, Tag } from './format.js';
import { Layout, layouts, loadLayout } from './layouts.js';
import type { Proxies } from './proxies.js';
import { malformed, Reader } from './reader.js';

/** Finds what an encoder's Namer named: a shared buffer, or a transfer's array of extras. */
export interface Finder {
  find(id: number): unknown;
  /**
   * Whether the bytes will be read again. If so, their tickets (the references that keep a channel
   * or a latch alive in transit) must not be used up.
   */
  readonly peeking?: boolean;
  /** Whether the bytes come from another process, and so may name nothing of this one's. */
  readonly foreign?: boolean;
  /** Called at the first callback or signal in a task's arguments. */
  openProxies?(): Proxies;
}

export abstract class CommonDecoder extends Reader {
  protected finder: Finder;
  /** The objects so far, each listed before whatever it holds, as the encoder numbered them. */
  seen = objectList();
  /** The lists of keys that this payload has spelled out. */
  protected keyLists: Layout[] | undefined;

  constructor(page: Page, at: number, finder: Finder, attachments?: readonly unknown[]) {
    super(page, at, attachments);
    this.finder = finder;
  }

  /** Reads any other kind of value, whose tag has been read. */
  protected abstract rare(tag: Tag): unknown;

  /** Reads a value, but does not step over the characters of its last batch, as `read` does. */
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
      case Tag.array:
        return this.array();
      case Tag.known: {
        this.at = at + 2;
        if (this.at > page.size || this.finder.foreign) malformed();
        const id = page.numbers.getUint16(at, true);
        const layout = layouts[id] ?? loadLayout(id);
        // Without `call`, V8 would assume one builder, and deoptimize this when it met another.
        return layout.build.call(layout, this);
      }
      case Tag.object:
      case Tag.shaped:
        return this.layout(tag).build(this);
      default:
        return this.rare(tag);
    }
  }

  /** Reads the keys of an object or of a sparse array, whose tag has been read. */
  protected layout(tag: Tag): Layout {
    if (tag === Tag.known) {
      if (this.finder.foreign) malformed();
      const id = this.page.numbers.getUint16(this.skip(2), true);
      return layouts[id] ?? loadLayout(id);
    }
    if (tag === Tag.shaped) return this.keyLists?.[this.count()] ?? malformed();
    const keys: string[] = [];
    for (let left = this.count(); left > 0; left--) keys.push(this.key());
    const layout = new Layout(keys);
    this.keyLists ??= [];
    this.keyLists.push(layout);
    return layout;
  }

  /** Kept out of `value`, since V8 compiles a function a second time if it has a long loop. */
  private array(): unknown[] {
    const array: unknown[] = [];
    this.seen.push(array);
    const { bytes, numbers } = this.page;
    for (let left = this.count(); left > 0; left--) {
      // Long arrays are mostly of numbers, which are read here to save a call for each.
      const tag = bytes[this.at];
      if (tag === Tag.int32) array.push(numbers.getInt32(this.skip(5) + 1, true));
      else if (tag === Tag.double) array.push(numbers.getFloat64(this.skip(9) + 1, true));
      else array.push(this.value());
    }
    return array;
  }
}
