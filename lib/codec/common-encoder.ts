// Writes the values that most payloads are made of: primitives, plain objects, arrays and Dates.
//
// Most programs send too few values for V8 to optimize this code before it matters. Until then each
// call is costly, and afterwards V8 compiles a small method once alone and again inside each caller,
// on a core that the pool needs. So one large method does whatever is done for each value or object.
import { types } from 'node:util';
import { isIntegerIn } from '../errors.js';
import { objectList, Tag } from './format.js';
import { MOST_DEPTH, MOST_OBJECTS, TOO_DEEP, TOO_MANY } from './limits.js';
import { Copied } from './marks.js';
import { below, CLONEABLE, Obstacle } from './obstacle.js';
import { idOfShape, NO_ID } from './shapes.js';
import { Writer } from './writer.js';

/** A tag and a double: the most that `value` writes without another check for room. */
const MOST_INLINE = 9;
/** A longer string does not start a batch, since it would leave little room for others. */
const LONGEST_BATCHED = 96;
/** Up to this many objects are found sooner in an array than in a hash table. */
const FEW_OBJECTS = 32;
/** How many of a payload's latest lists of keys are searched for a match. */
const RECENT_KEY_LISTS = 12;

function sameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

export abstract class CommonEncoder extends Writer {
  /** The bytes are for another process, so they keep to docs/jobs.md: no ids and no batches. */
  foreign = false;

  private depth = 0;
  /** The objects so far. One that comes again is written as its index here. */
  private seen = objectList<object>();
  /** The same indices, once there are more than a few. */
  private indices: Map<object, number> | undefined;
  /** The lists of keys that this payload has spelled out. */
  private keyLists: (readonly string[])[] | undefined;

  /** Writes or refuses a bigint, a symbol or a function. */
  protected abstract rarePrimitive(value: unknown): void;

  /** Writes an instance of a class, or returns false if it is to be written as a plain object. */
  protected abstract instance(value: object, prototype: object): boolean;

  protected value(value: unknown): void {
    const { at } = this;
    if (at + MOST_INLINE > this.page.size) this.grow(MOST_INLINE);
    const { page } = this;

    if (typeof value === 'string') {
      const { length } = value;
      if (length > this.batchRoom) {
        this.stringPastBatch(value);
        return;
      }
      this.batch += value;
      this.batchRoom -= length;
      page.bytes[at] = Tag.batched;
      page.bytes[at + 1] = length;
      this.at = at + 2;
      return;
    }

    if (typeof value === 'number') {
      if (Object.is(value | 0, value)) {
        page.bytes[at] = Tag.int32;
        page.numbers.setInt32(at + 1, value, true);
        this.at = at + 5;
      } else {
        page.bytes[at] = Tag.double;
        page.numbers.setFloat64(at + 1, value, true);
        this.at = at + 9;
      }
      return;
    }

    if (typeof value !== 'object' || value === null) {
      let tag = Tag.undefined;
      if (typeof value === 'boolean') tag = value ? Tag.true : Tag.false;
      else if (value === null) tag = Tag.null;
      else if (value !== undefined) {
        this.rarePrimitive(value);
        return;
      }
      page.bytes[at] = tag;
      this.at = at + 1;
      return;
    }

    // The wrapper that `copy()` makes does not arrive, so it gets no index.
    const prototype = Reflect.getPrototypeOf(value);
    if (prototype !== Copied.prototype) {
      const { seen, indices } = this;
      const index = indices === undefined ? seen.indexOf(value) : (indices.get(value) ?? -1);
      if (index >= 0) {
        this.tagged(Tag.seen, index);
        return;
      }
      const count = seen.push(value);
      if (count > MOST_OBJECTS) throw TOO_MANY;
      if (indices !== undefined) indices.set(value, count - 1);
      else if (count === FEW_OBJECTS) this.indexObjects();
    }
    if (++this.depth > MOST_DEPTH) throw TOO_DEEP;

    let written = false;
    if (Array.isArray(value)) {
      written = this.array(value);
    } else if (prototype !== Object.prototype && prototype !== null) {
      if (prototype === Date.prototype && types.isDate(value)) {
        page.bytes[at] = Tag.date;
        this.at = at + 1;
        this.value(Date.prototype.getTime.call(value));
        written = true;
      } else {
        written = this.instance(value, prototype);
      }
    }

    if (!written) {
      const keys = Object.keys(value);
      const id = this.foreign ? NO_ID : idOfShape(keys);
      if (id === NO_ID) {
        this.spellKeys(keys);
      } else {
        // A sparse array has written its length, which leaves room but may have changed the page.
        this.page.bytes[this.at] = Tag.known;
        this.page.numbers.setUint16(this.at + 1, id, true);
        this.at += 3;
      }
      let key = '';
      try {
        for (let i = 0; i < keys.length; i++) {
          key = keys[i] as string;
          this.value((value as Record<string, unknown>)[key]);
        }
      } catch (thrown) {
        throw below(thrown, key);
      }
    }
    this.depth--;
  }

  protected elements(values: readonly unknown[]): void {
    let i = 0;
    try {
      for (; i < values.length; i++) this.value(values[i]);
    } catch (thrown) {
      throw below(thrown, i);
    }
  }

  protected override reset(): void {
    super.reset();
    this.depth = 0;
    if (this.seen.length > 0) this.seen = objectList();
    this.indices = this.keyLists = undefined;
  }

  protected override checkpoint(): () => void {
    const undoBytes = super.checkpoint();
    const { depth } = this;
    const seen = this.seen.length;
    const keyLists = this.keyLists?.length ?? 0;
    return () => {
      undoBytes();
      this.depth = depth;
      for (const object of this.seen.splice(seen)) this.indices?.delete(object);
      this.keyLists?.splice(keyLists);
    };
  }

  /** Writes a string for which there is no batch, or no room in the batch. */
  private stringPastBatch(text: string): void {
    // A string that is in no object most likely has no others to share a batch with.
    if (text.length > LONGEST_BATCHED || this.depth === 0 || this.foreign) {
      this.string(text);
    } else {
      this.startBatch();
      this.value(text);
    }
  }

  private indexObjects(): void {
    const indices = new Map<object, number>();
    for (const object of this.seen) indices.set(object, indices.size);
    this.indices = indices;
  }

  /** Returns false if it has holes or other properties, and is to go on as a plain object. */
  private array(array: readonly unknown[]): boolean {
    // Object.values is the one way to count its properties that makes no string of each index.
    const values = Object.values(array);
    let dense = values.length === array.length;
    for (let i = 0; dense && i < values.length; i++) dense = i in array;
    if (dense) {
      this.tagged(Tag.array, values.length);
      this.elements(values);
    } else {
      const { length } = array; // a Proxy may say anything
      if (!isIntegerIn(length, 0, 2 ** 32 - 1)) throw new Obstacle(CLONEABLE, array);
      this.tagged(Tag.sparse, length);
    }
    return dense;
  }

  /** Writes keys that have no id, or refers to where this payload has lately written the same. */
  private spellKeys(keys: readonly string[]): void {
    this.keyLists ??= [];
    const lists = this.keyLists;
    for (let i = lists.length - 1; i >= 0 && i >= lists.length - RECENT_KEY_LISTS; i--) {
      if (sameKeys(lists[i] as readonly string[], keys)) {
        this.tagged(Tag.shaped, i);
        return;
      }
    }
    lists.push(keys);
    this.tagged(Tag.object, keys.length);
    for (const key of keys) this.string(key);
  }
}
