// Writes the values that most payloads are made of: primitives, plain objects, arrays and Dates.
//
// Most programs send too few values for V8 to optimize this code before it matters. Until then each
// call is costly. Afterwards V8 compiles a small method once alone and again inside each caller, on
// a core that the pool needs. So `value` is deliberately one large method.
import { types } from 'node:util';
import { isIntegerIn } from '../util/errors.js';
import { objectList, Tag } from './format.js';
import { MOST_DEPTH, MOST_OBJECTS, TOO_DEEP, TOO_MANY } from './limits.js';
import { Copied } from './marks.js';
import { below, CLONEABLE, Obstacle } from './obstacle.js';
import { meetShape, NO_ID, root, type ShapeNode } from './shapes.js';
import { Writer } from './writer.js';

/** The most that `value` writes after one check for room: a sparse array's length and its shape. */
const MOST_INLINE = 9;
/** A longer string does not start a batch, since it would leave little room for others. */
const LONGEST_BATCHED = 96;
/** Up to this many objects are found sooner in an array than in a hash table. */
const FEW_OBJECTS = 32;
/** How many of a payload's latest lists of keys are searched for a match. */
const RECENT_KEY_LISTS = 12;

// Unoptimized code would look these up at each use.
const { hasOwn, keys: keysOf, values: valuesOf, prototype: OBJECT } = Object;
const { getPrototypeOf } = Reflect;
const { isArray } = Array;
const { isDate } = types;
const DATE = Date.prototype;
const COPIED = Copied.prototype;

function sameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

export abstract class CommonEncoder extends Writer {
  /** Where the bytes go, if not to this process. They then keep to docs/jobs.md: no ids and no batches. */
  foreign: 'machine' | 'process' | undefined;

  protected depth = 0;
  /** The objects so far. One that comes again is written as its index here. */
  private seen = objectList<object>();
  /** The same objects, once there are more than a few. */
  private seenSet: Set<object> | undefined;
  /** The objects' indices in `seen`. Filled only when an object recurs, which is rare. */
  private indices: Map<object, number> | undefined;
  /** The lists of keys that this payload has spelled out. */
  private keyLists: (readonly string[])[] | undefined;

  /** Writes or refuses a bigint, a symbol or a function. */
  protected abstract rarePrimitive(value: unknown): void;

  /** Writes an instance of a class, or returns false if it is to be written as a plain object. */
  protected abstract instance(value: object, prototype: object): boolean;

  /** Writes a built-in object whose prototype has been replaced, or returns false for any other. */
  protected abstract disguised(value: object, prototype: object | null): boolean;

  protected value(value: unknown): void {
    if (typeof value === 'number') {
      this.number(value);
      return;
    }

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
    const prototype = getPrototypeOf(value);
    if (prototype !== COPIED) {
      const { seen, seenSet } = this;
      const count = seen.length;
      if (count === MOST_OBJECTS && !seenSet?.has(value)) throw TOO_MANY;
      if (seenSet === undefined ? seen.includes(value) : seenSet.add(value).size === count) {
        this.repeat(value);
        return;
      }
      seen[count] = value;
      if (count === FEW_OBJECTS) this.seenSet = new Set(seen);
    }
    if (++this.depth > MOST_DEPTH) throw TOO_DEEP;

    let written = false;
    if (isArray(value)) {
      written = this.array(value);
    } else if (prototype !== OBJECT && prototype !== null) {
      if (prototype === DATE && isDate(value)) {
        page.bytes[at] = Tag.date;
        this.at = at + 1;
        this.value(DATE.getTime.call(value));
        written = true;
      } else {
        written = this.instance(value, prototype);
      }
    }

    // What is left is written as its own enumerable properties.
    if (!written) {
      const keys = keysOf(value);
      // To ask whether an object is really a Date or a Map takes several calls into Node. Those
      // have no keys as a rule, so an ordinary object that has some is not asked about.
      if ((keys.length === 0 || prototype === null) && this.disguised(value, prototype)) {
        this.depth--;
        return;
      }
      if (this.foreign) {
        this.foreignProperties(value, keys);
        this.depth--;
        return;
      }
      let shape: ShapeNode | undefined = root;
      for (let i = 0; i < keys.length && shape !== undefined; i++) {
        const key = keys[i] as string;
        shape = shape.firstKey === key ? shape.first : shape.others?.get(key);
      }
      if (shape === undefined || shape.id === NO_ID) {
        this.keysWithoutId(keys);
      } else {
        page.bytes[this.at] = Tag.known;
        page.numbers.setUint16(this.at + 1, shape.id, true);
        this.at += 3;
      }
      let key = '';
      try {
        for (let i = 0; i < keys.length; i++) {
          key = keys[i] as string;
          const property = (value as Record<string, unknown>)[key];
          if (property === undefined && !hasOwn(value, key)) this.deleted(value, key);
          else this.value(property);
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
      for (; i < values.length; i++) {
        // Long arrays are mostly of numbers, and V8 can inline `number` here, but not `value`.
        const value = values[i];
        if (typeof value === 'number') this.number(value);
        else this.value(value);
      }
    } catch (thrown) {
      throw below(thrown, i);
    }
  }

  /** Takes back the index of the object that is being written, since it will not arrive. */
  protected unlist(): void {
    const object = this.seen.pop() as object;
    this.seenSet?.delete(object);
  }

  protected override reset(): void {
    super.reset();
    this.depth = 0;
    if (this.seen.length > 0) this.seen = objectList();
    this.seenSet = this.indices = this.keyLists = undefined;
  }

  protected override checkpoint(): () => void {
    const undoBytes = super.checkpoint();
    const { depth } = this;
    const seen = this.seen.length;
    const keyLists = this.keyLists?.length ?? 0;
    return () => {
      undoBytes();
      this.depth = depth;
      for (const object of this.seen.splice(seen)) {
        this.seenSet?.delete(object);
        this.indices?.delete(object);
      }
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

  private deleted(object: object, key: string): void {
    this.byte(Tag.deleted);
    this.repeat(object);
    this.string(key);
  }

  /** The job format has no `Tag.deleted`, so this runs the getters before it writes the keys. */
  private foreignProperties(object: object, keys: readonly string[]): void {
    const properties = new Map<string, unknown>();
    let key = '';
    try {
      for (key of keys) if (hasOwn(object, key)) properties.set(key, Reflect.get(object, key));
      this.keysWithoutId([...properties.keys()]);
      for (key of properties.keys()) this.value(properties.get(key));
    } catch (thrown) {
      throw below(thrown, key);
    }
  }

  /** Refers to an object that has been written before. */
  private repeat(object: object): void {
    const { seen } = this;
    if (this.seenSet === undefined) {
      this.tagged(Tag.seen, seen.indexOf(object));
      return;
    }
    this.indices ??= new Map();
    for (let i = this.indices.size; i < seen.length; i++) this.indices.set(seen[i] as object, i);
    this.tagged(Tag.seen, this.indices.get(object) as number);
  }

  /** Returns false if it has holes or other properties, and is to go on as a plain object. */
  private array(array: readonly unknown[]): boolean {
    // Object.values is the one way to count its properties that makes no string of each index.
    const values = valuesOf(array);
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

  /** Unless the shape now gets an id, this spells out its keys or refers to where it lately did. */
  private keysWithoutId(keys: readonly string[]): void {
    const id = this.foreign ? NO_ID : meetShape(keys);
    if (id !== NO_ID) {
      this.byte(Tag.known);
      this.byte(id & 255);
      this.byte(id >> 8);
      return;
    }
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
