// Writes values as structuredClone would copy them, but keeps Buffers and errors whole.
import { types } from 'node:util';
import { native } from '../binding/addon.js';
import { isPinned } from '../kernels/pins.js';
import { BobbinError, invalid, isIntegerIn } from '../util/errors.js';
import { isShared, typedArrayName } from '../util/views.js';
import { AGAIN, type Crosser, cross } from './crossing.js';
import { DOM_EXCEPTION, ERROR_CLASSES, type Page, Property, Tag, VIEW_CLASSES } from './format.js';
import { Excess, MOST_DEPTH, MOST_OBJECTS, TOO_DEEP, TOO_MANY } from './limits.js';
import { Copied, isMarked, takeMark } from './marks.js';
import { idOfShape, sameKeys } from './shapes.js';
import { Writer } from './writer.js';

/** Names what bytes cannot hold. */
export interface Namer {
  /** Whether what is in `kept` will be kept for as long as the bytes may be read. */
  readonly keeps?: boolean;
  /** The id of a shared buffer, or undefined to send it as an extra. */
  idOf(buffer: SharedArrayBuffer): number | undefined;
  newTransferId(): number;
}

/** Up to this many objects, or shapes, are found faster by looking at each. */
const FEW = 12;

/** Thrown up through the walk, gathering the path to the value that stopped it. */
class Obstacle {
  path = '';
  constructor(
    readonly expected: string,
    readonly value: unknown,
    readonly received?: string,
  ) {}
}

const CLONEABLE = 'a value that can cross threads';

function obstacleOf(thrown: unknown): Obstacle {
  return thrown instanceof Obstacle ? thrown : new Obstacle('', thrown);
}

/** Wraps whatever was thrown below `key`. */
function below(thrown: unknown, key: string | number): Obstacle {
  const obstacle = obstacleOf(thrown);
  const step =
    typeof key === 'string' && /^\w+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  obstacle.path = (step + obstacle.path).slice(0, 200);
  return obstacle;
}

/** The error for a value that threw when it was read or cloned. */
export function uncrossable(name: string, cause: unknown, to = 'thread'): BobbinError {
  const why = types.isNativeError(cause) || cause instanceof Error ? `: ${cause.message}` : '';
  return new BobbinError(
    'ERR_BOBBIN_INVALID_ARGUMENT',
    `Cannot send ${name} to another ${to}${why}`,
    { cause },
  );
}

/** Whether Node may know something about instances of this class that their properties do not show. */
function isHostObject(value: object): boolean {
  if (Symbol.toStringTag in value) return true;
  for (let type = Object.getPrototypeOf(value); type; type = Object.getPrototypeOf(type)) {
    const symbols = Object.getOwnPropertySymbols(type);
    if (symbols.some(({ description }) => description?.startsWith('messaging_'))) return true;
  }
  return false;
}

/** An error of another realm is known by its name. */
function classOf(error: Error): number {
  const { name } = error;
  const isOurs = error instanceof Error;
  return ERROR_CLASSES.findIndex(
    (type) => type === Error || (isOurs ? error instanceof type : type.name === name),
  );
}

/** Where a view really lies, whatever a subclass says. */
function placeOf(view: ArrayBufferView): ArrayBufferView {
  const base = typedArrayName(view) ? Uint8Array.prototype : DataView.prototype;
  return {
    buffer: Reflect.get(base, 'buffer', view),
    byteOffset: Reflect.get(base, 'byteOffset', view),
    byteLength: Reflect.get(base, 'byteLength', view),
  };
}

/** Its own `valueOf` may give anything. */
function unbox(value: object): unknown {
  if (types.isNumberObject(value)) return Number.prototype.valueOf.call(value);
  if (types.isStringObject(value)) return String.prototype.valueOf.call(value);
  if (types.isBooleanObject(value)) return Boolean.prototype.valueOf.call(value);
  if (types.isSymbolObject(value)) return Symbol.prototype.valueOf.call(value);
  return BigInt.prototype.valueOf.call(value);
}

/** Prototypes whose instances are known to be nothing but their properties. */
const plainClasses = new WeakSet<object>();

/** Built-in classes that have no toStringTag. An object can inherit from one without being one. */
const UNTAGGED = new Set(['Boolean', 'Date', 'Error', 'Number', 'RegExp', 'String']);

function inheritsBuiltIn(prototype: object): boolean {
  for (let type = prototype; type; type = Object.getPrototypeOf(type))
    if (UNTAGGED.has(Object.getOwnPropertyDescriptor(type, 'constructor')?.value?.name))
      return true;
  return false;
}

export class Encoder extends Writer {
  /** Refuses memory whose writes would be lost, and moves. */
  readonlyCopies = false;
  /** The bytes are for another process, so they may name nothing of this one's. */
  foreign = false;
  /** Set if one of those two was why it threw. */
  refusedMemory = false;
  /** The buffers that it has named. */
  shared: SharedArrayBuffer[] | undefined;
  /** What must go by `postMessage`, under the id `parcel`; and which of those are moved. */
  extras: unknown[] | undefined;
  transfer: object[] | undefined;
  transferId = 0;
  kept: object[] | undefined;

  protected namer: Namer;
  #copying = false;
  #depth = 0;
  /** The properties of errors that have failed to cross. Trying again could take exponential time. */
  #leftOut: Map<Error, Set<string>> | undefined;
  #seen: object[] | undefined;
  #seenIndex: Map<object, number> | undefined;
  #shapes: (readonly string[])[] | undefined;

  constructor(page: Page, attach: boolean, namer: Namer) {
    super(page, attach);
    this.namer = namer;
  }

  /** Makes it as new, unless it has more to tell than its bytes. Returns whether it did. */
  protected forget(): boolean {
    const named = this.shared ?? this.extras ?? this.transfer ?? this.kept;
    if (named || this.attachments || this.refusedMemory) return false;
    this.at = this.aside = this.#depth = 0;
    this.readonlyCopies = this.#copying = false;
    this.#seen = this.#seenIndex = this.#shapes = this.#leftOut = undefined;
    return true;
  }

  /** Writes a value, which an error calls `name`. Several may share objects. */
  write(name: string, value: unknown): void {
    try {
      this.#value(value);
    } catch (thrown) {
      throw this.#explain(name, thrown);
    }
  }

  writeArguments(args: readonly unknown[]): void {
    this.count(args.length);
    try {
      this.#elements(args);
    } catch (thrown) {
      throw this.#explain('arguments', thrown);
    }
  }

  #explain(name: string, thrown: unknown): BobbinError {
    const { path, expected, value, received } = obstacleOf(thrown);
    const to = this.foreign ? 'machine' : 'thread';
    if (!expected && value instanceof Excess) return value.toError(name + path, to);
    return expected
      ? invalid(name + path, expected, value, received)
      : uncrossable(name + path, value, to);
  }

  #value(value: unknown): void {
    if (typeof value === 'number') this.number(value);
    else if (typeof value === 'string') this.string(value);
    else if (typeof value === 'boolean') this.byte(value ? Tag.true : Tag.false);
    else if (value === undefined) this.byte(Tag.undefined);
    else if (value === null) this.byte(Tag.null);
    else if (typeof value === 'object') this.#object(value);
    else if (typeof value === 'bigint') this.#wrap(Tag.bigint, value.toString(16));
    else if (value === AGAIN) this.byte(Tag.again);
    else throw new Obstacle(CLONEABLE, value);
  }

  #wrap(tag: Tag, content: unknown): void {
    this.byte(tag);
    this.#value(content);
  }

  /** Writes a reference if the object has been met. Otherwise it gives it the next index. */
  #repeats(value: object): boolean {
    this.#seen ??= [];
    const seen = this.#seen;
    if (seen.length === FEW) this.#seenIndex ??= new Map(seen.map((each, i) => [each, i]));
    const index = this.#seenIndex ? (this.#seenIndex.get(value) ?? -1) : seen.indexOf(value);
    if (index >= 0) {
      this.tagged(Tag.seen, index);
      return true;
    }
    if (seen.length === MOST_OBJECTS) throw TOO_MANY;
    this.#seenIndex?.set(value, seen.length);
    seen.push(value);
    return false;
  }

  #object(value: object): void {
    const prototype = Object.getPrototypeOf(value);
    const isCopied = prototype === Copied.prototype;
    if (!isCopied && this.#repeats(value)) return;
    if (++this.#depth > MOST_DEPTH) throw TOO_DEEP;
    if (isCopied) this.#copied(value as Copied);
    else if (Array.isArray(value)) this.#array(value);
    else if (prototype === Object.prototype || prototype === null) this.#record(value);
    else if (ArrayBuffer.isView(value)) this.#view(value);
    else if (plainClasses.has(prototype)) this.#record(value);
    else this.#instance(value, prototype);
    this.#depth--;
  }

  #copied({ value }: Copied): void {
    const before = this.#copying;
    this.#copying = true;
    this.#value(value);
    this.#copying = before;
  }

  #instance(value: object, prototype: object): void {
    if (types.isAnyArrayBuffer(value)) this.#buffer(value);
    else if (types.isDate(value)) this.#wrap(Tag.date, Date.prototype.getTime.call(value));
    else if (types.isMap(value)) this.#list(Tag.map, [...Map.prototype.entries.call(value)].flat());
    else if (types.isSet(value)) this.#list(Tag.set, [...Set.prototype.values.call(value)]);
    else if (types.isNativeError(value) || value instanceof Error) this.#error(value);
    else if (types.isRegExp(value)) this.#regExp(new RegExp(value));
    else if (types.isBoxedPrimitive(value)) this.#wrap(Tag.boxed, unbox(value));
    else if (cross in value) this.#crosser(value as Crosser);
    else if (isMarked(value)) this.#move(value);
    else if (isHostObject(value)) this.#host(value);
    else this.#firstOfClass(value, prototype);
  }

  #regExp({ flags, source }: RegExp): void {
    this.#wrap(Tag.regExp, `${flags}/${source}`);
  }

  #crosser(value: Crosser): void {
    this.#checkLocal(value);
    const { keeps = false } = this.namer;
    if (keeps) this.kept ??= [];
    this.kept?.push(value);
    this.#wrap(Tag.crosser, value[cross](keeps));
  }

  /** Only a clone tells Node's classes from a user's that has a toStringTag. */
  #host(value: object): void {
    const clone = structuredClone(value); // here, so that a failure has its path
    if (Object.getPrototypeOf(clone) === Object.prototype) this.#record(value);
    else this.#extra(clone);
  }

  #firstOfClass(value: object, prototype: object): void {
    if (!inheritsBuiltIn(prototype)) plainClasses.add(prototype);
    this.#record(value);
  }

  #record(value: object): void {
    const keys = Object.keys(value);
    this.#keys(keys);
    let i = 0;
    try {
      for (; i < keys.length; i++)
        this.#value((value as Record<string, unknown>)[keys[i] as string]);
    } catch (thrown) {
      throw below(thrown, keys[i] as string);
    }
  }

  #keys(keys: readonly string[]): void {
    const id = this.foreign ? undefined : idOfShape(keys);
    if (id !== undefined) {
      this.tagged(Tag.known, id);
      return;
    }
    this.#shapes ??= [];
    const shapes = this.#shapes;
    for (let i = shapes.length - 1; i >= 0 && i >= shapes.length - FEW; i--) {
      if (sameKeys(shapes[i] as readonly string[], keys)) {
        this.tagged(Tag.shaped, i);
        return;
      }
    }
    shapes.push(keys);
    this.tagged(Tag.object, keys.length);
    for (const key of keys) this.string(key);
  }

  // Object.values is the one way to count an array's properties that makes no string of each index.
  #array(array: readonly unknown[]): void {
    const values = Object.values(array);
    let dense = values.length === array.length;
    for (let i = 0; dense && i < values.length; i++) dense = i in array;
    if (dense) {
      this.#list(Tag.array, values);
    } else {
      const { length } = array; // a Proxy may say anything
      if (!isIntegerIn(length, 0, 2 ** 32 - 1)) throw new Obstacle(CLONEABLE, array);
      this.tagged(Tag.sparse, length);
      this.#record(array);
    }
  }

  #list(tag: Tag, values: readonly unknown[]): void {
    this.tagged(tag, values.length);
    this.#elements(values);
  }

  #elements(values: readonly unknown[]): void {
    let i = 0;
    try {
      for (; i < values.length; i++) this.#value(values[i]);
    } catch (thrown) {
      throw below(thrown, i);
    }
  }

  #error(error: Error): void {
    const keys = new Set(Object.getOwnPropertyNames(error));
    if (error instanceof DOMException) {
      this.tagged(Tag.error, DOM_EXCEPTION);
      this.string(error.message);
      this.string(error.name);
    } else {
      this.tagged(Tag.error, classOf(error));
      for (const key of ['name', 'message', 'code', 'cause']) if (key in error) keys.add(key);
    }
    for (const key of keys) this.#errorProperty(error, key);
    this.byte(Property.end);
  }

  /** A property that cannot cross is left out, since the error matters more than it does. */
  #errorProperty(error: Error, key: string): void {
    if (this.#leftOut?.get(error)?.has(key)) return;
    const undo = this.#checkpoint();
    try {
      const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      this.byte(enumerable ? Property.enumerable : Property.hidden);
      this.string(key);
      this.#value(Reflect.get(error, key));
    } catch {
      undo();
      this.#leftOut ??= new Map();
      this.#leftOut.set(error, (this.#leftOut.get(error) ?? new Set<string>()).add(key));
    }
  }

  #checkpoint(): () => void {
    const { at, aside, refusedMemory } = this;
    const depth = this.#depth;
    const copying = this.#copying;
    const lists = () => [this.#seen, this.#shapes, this.attachments, this.extras, this.transfer];
    const lengths = lists().map((list) => list?.length ?? 0);
    return () => {
      for (const value of this.#seen?.slice(lengths[0]) ?? []) this.#seenIndex?.delete(value);
      for (const [i, list] of lists().entries()) if (list) list.length = lengths[i] as number;
      this.at = at;
      this.aside = aside;
      this.#depth = depth;
      this.refusedMemory = refusedMemory;
      this.#copying = copying;
    };
  }

  #view(view: ArrayBufferView): void {
    const { buffer, byteOffset, byteLength } = placeOf(view);
    const name = Buffer.isBuffer(view) ? 'Buffer' : (typedArrayName(view) ?? 'DataView');
    const shared = isShared(buffer);
    const partMoved = !shared && takeMark(view);
    // A copy of its own could be made too late, once the transfer had emptied the buffer.
    const allMoved = isMarked(buffer) || this.transfer?.includes(buffer) === true;
    const alone = !shared && !allMoved && (partMoved || name === 'Buffer');
    if (!shared) this.#checkCopy(view, partMoved || allMoved);
    if (alone && name === 'Buffer') {
      // The rest of its buffer may be a slab of other Buffers.
      this.byte(Tag.buffer);
      this.bytes(new Uint8Array(buffer, byteOffset, byteLength));
      return;
    }
    if (alone) this.checkRoom(byteLength);
    this.tagged(Tag.view, VIEW_CLASSES.indexOf(name));
    this.count(alone ? 0 : byteOffset);
    this.count(byteLength);
    this.#object(alone ? buffer.slice(byteOffset, byteOffset + byteLength) : buffer);
  }

  #buffer(buffer: ArrayBufferLike): void {
    if (this.foreign) takeMark(buffer); // a copy is all that can be sent
    if (types.isSharedArrayBuffer(buffer)) {
      this.#share(buffer);
    } else if (isMarked(buffer)) {
      this.#move(buffer);
    } else {
      this.#checkCopy(buffer, false);
      if ((buffer as { resizable?: boolean }).resizable) {
        this.setAside(buffer.byteLength);
        this.#extra(structuredClone(buffer));
      } else {
        this.byte(Tag.arrayBuffer);
        this.bytes(new Uint8Array(buffer));
      }
    }
  }

  #checkCopy(value: object, moved: boolean): void {
    if (!this.readonlyCopies || (this.#copying && !moved)) return;
    this.refusedMemory = true;
    if (ArrayBuffer.isView(value)) takeMark(value.buffer); // or its next submission would move it
    const expected = this.foreign
      ? 'wrapped in copy(), since each job gets a copy and writes to it would be lost'
      : 'made by shared(), since several threads get it and writes to their copies would be lost, or wrapped in copy() if it is only read';
    throw new Obstacle(expected, value, moved ? 'a move()' : undefined);
  }

  #checkLocal(value: object): void {
    if (!this.foreign) return;
    this.refusedMemory = true;
    const received = types.isSharedArrayBuffer(value) ? 'shared memory' : undefined;
    throw new Obstacle('a value that can be copied to another machine', value, received);
  }

  #share(buffer: SharedArrayBuffer): void {
    this.#checkLocal(buffer);
    const id = this.namer.idOf(buffer);
    if (id === undefined) {
      this.#extra(buffer);
      return;
    }
    this.shared ??= [];
    this.shared.push(buffer);
    this.tagged(Tag.shared, id);
  }

  #move(value: object): void {
    takeMark(value);
    this.#checkCopy(value, true);
    if (native.isDetached(value as ArrayBuffer))
      throw new Obstacle(CLONEABLE, value, 'a buffer that has been moved already');
    if (isPinned(value))
      throw new Obstacle(
        'a buffer that no kernel is using',
        value,
        'one that a kernel has borrowed; await its task first',
      );
    this.transfer ??= [];
    this.transfer.push(value);
    this.#extra(value);
  }

  #extra(value: object): void {
    this.#checkLocal(value);
    this.extras ??= [];
    this.transferId ||= this.namer.newTransferId();
    this.tagged(Tag.extra, this.transferId);
    this.count(this.extras.push(value) - 1);
  }
}
