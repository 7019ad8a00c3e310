// Writes values as structuredClone would copy them, but keeps Buffers and errors whole. The common
// kinds of value are in common-encoder.ts; this adds instances of classes, errors and memory.
import { types } from 'node:util';
import { native } from '../binding/addon.js';
import { isPinned } from '../kernels/pins.js';
import { canShrink, isShared, typedArrayName } from '../util/views.js';
import {
  asksForTransfer,
  classOf,
  inheritsBuiltIn,
  isHostObject,
  isOpaque,
  isTransferable,
  isWebStream,
  placeOf,
  unbox,
} from './classes.js';
import { CommonEncoder } from './common-encoder.js';
import { AGAIN, type Crosser, cross } from './crossing.js';
import { DOM_EXCEPTION, type Page, Property, Tag, VIEW_CLASSES } from './format.js';
import { Copied, isMarked, moves, takeMark } from './marks.js';
import { below, CLONEABLE, explain, Obstacle } from './obstacle.js';
import { isMoved, isWrapper, unwrap } from './piscina.js';
import { type AnyFunction, callbackMarks, type Proxied, signalIds } from './proxies.js';

export { uncrossable } from './obstacle.js';

/** Gives ids to what bytes cannot hold: shared buffers, and the transfers that carry extras. */
export interface Namer {
  /** Whether what is in `kept` will be kept for as long as the bytes may be read. */
  readonly keeps?: boolean;
  /** The id of a shared buffer, or undefined to send it as an extra. */
  idOf(buffer: SharedArrayBuffer): number | undefined;
  newTransferId(): number;
}

const COPYABLE = 'a value that can be copied, since move() is not allowed here';

/** Prototypes whose instances are known to be nothing but their properties. */
const plainClasses = new WeakSet<object>();

export class Encoder extends CommonEncoder {
  /**
   * Set if several threads get the payload. The encoder then refuses `move()`, and unshared memory
   * outside `copy()`, since writes to each thread's copy would be lost.
   */
  readonlyCopies = false;
  /** Set if it threw because of `readonlyCopies` or `foreign`. */
  refusedMemory = false;
  /** The shared buffers that the payload refers to by id. */
  shared: SharedArrayBuffer[] | undefined;
  /**
   * `extras` must go by `postMessage`, under the id `transferId`. `transfer` lists the moved ones.
   */
  extras: unknown[] | undefined;
  transfer: object[] | undefined;
  transferId = 0;
  /** The crossers that it has described, if its Namer keeps them. */
  kept: object[] | undefined;
  /** This thread's id, while it writes a task's arguments. Only those take callbacks and signals. */
  submitter: number | undefined;
  proxied: Proxied | undefined;

  protected namer: Namer;
  /** Whether it is inside a `copy()`. */
  private copying = false;
  /**
   * The properties of errors that have failed to cross. Trying again could take exponential time.
   */
  private leftOut: Map<Error, Set<string>> | undefined;

  constructor(page: Page, attach: boolean, namer: Namer) {
    super(page, attach);
    this.namer = namer;
  }

  /** Writes a value, which an error calls `name`. Several may share objects. */
  write(name: string, value: unknown): void {
    try {
      this.outermost(value);
      if (this.batchRoom >= 0) this.endBatch();
    } catch (thrown) {
      throw explain(name, thrown, this.foreign ?? 'thread');
    }
  }

  writeArguments(args: readonly unknown[]): void {
    this.count(args.length);
    let i = 0;
    try {
      for (; i < args.length; i++) this.outermost(args[i]);
      if (this.batchRoom >= 0) this.endBatch();
    } catch (thrown) {
      const obstacle = i < args.length ? below(thrown, i) : thrown;
      throw explain('arguments', obstacle, this.foreign ?? 'thread');
    }
  }

  /** Resets the encoder for reuse. False if its caller still needs more than the bytes from it. */
  protected forget(): boolean {
    const named = this.shared ?? this.extras ?? this.transfer ?? this.kept ?? this.proxied;
    if (named || this.attachments || this.refusedMemory) return false;
    this.reset();
    this.readonlyCopies = this.copying = false;
    this.leftOut = this.submitter = undefined;
    return true;
  }

  protected override rarePrimitive(value: unknown): void {
    if (typeof value === 'bigint') this.taggedString(Tag.bigint, value.toString(16));
    else if (value === AGAIN) this.byte(Tag.again);
    else if (callbackMarks.has(value as object)) this.callback(value as AnyFunction);
    else if (typeof value === 'function' && this.submitter !== undefined)
      throw new Obstacle(`${CLONEABLE}, or a function wrapped in callback()`, value);
    else throw new Obstacle(CLONEABLE, value);
  }

  /** Writes what `callback()` has returned, or a proxy of that. It has no index among the objects. */
  private callback(fn: AnyFunction): void {
    if (this.submitter === undefined) {
      const received = 'a callback(), which only the arguments of a task in a ThreadPool can hold';
      this.checkLocal(fn, received);
      throw new Obstacle(CLONEABLE, fn, received);
    }
    const { origin } = callbackMarks.get(fn) ?? {};
    if (origin?.transport === this.namer) {
      // The child will call the function's own thread. A transfer, even an empty one, passes through
      // the owner behind this thread's earlier calls, so the child's calls cannot overtake those.
      this.tagged(Tag.callback, origin.thread);
      this.count(origin.id);
      this.openExtras();
      this.count(this.transferId);
      return;
    }
    this.proxied ??= new Map();
    const id = this.proxied.get(fn) ?? this.namer.newTransferId();
    this.proxied.set(fn, id);
    this.tagged(Tag.callback, this.submitter);
    this.count(id);
    this.count(0);
  }

  /** Writes a signal that is not being moved, or returns false to leave it to `structuredClone`. */
  private signal(signal: AbortSignal): boolean {
    if (this.submitter === undefined) return false;
    if (signal.aborted) {
      this.tagged(Tag.signal, 0);
      this.abortReason(signal.reason);
      return true;
    }
    const id = signalIds.get(signal) ?? this.namer.newTransferId();
    signalIds.set(signal, id);
    this.proxied ??= new Map();
    this.proxied.set(signal, id);
    this.tagged(Tag.signal, id);
    return true;
  }

  protected override instance(value: object, prototype: object): boolean {
    if (prototype === Copied.prototype) this.copied(value as Copied);
    else if (ArrayBuffer.isView(value)) this.view(value);
    else if (plainClasses.has(prototype)) return false;
    else if (this.builtIn(value)) return true;
    else if (value instanceof Error) this.error(value);
    else if (cross in value) this.crosser(value as Crosser);
    else if (isMarked(value)) this.move(value);
    else if (isWrapper(value)) return this.wrapperInstance(value);
    else if (isHostObject(value)) return this.host(value);
    else {
      if (!inheritsBuiltIn(prototype)) plainClasses.add(prototype);
      else if (types.isProxy(value)) throw new Obstacle(CLONEABLE, value); // it shows no contents
      return false;
    }
    return true;
  }

  protected override disguised(value: object, prototype: object | null): boolean {
    if (prototype !== Object.prototype && isOpaque(value)) throw new Obstacle(CLONEABLE, value);
    return this.builtIn(value) || (isWrapper(value) && this.wrapperInstance(value));
  }

  /** piscina lets an object literal be a wrapper. `value` has time to ask only those with no keys. */
  private outermost(value: unknown): void {
    if (typeof value === 'object' && value !== null && isWrapper(value) && isMoved(value))
      unwrap(value, (content) => this.value(content));
    else this.value(value);
  }

  /** A reason that cannot cross is replaced by the error that says so, as it is in a later abort. */
  private abortReason(reason: unknown): void {
    const undo = this.checkpoint();
    try {
      this.value(reason);
    } catch (thrown) {
      undo();
      this.value(explain("the signal's reason", thrown, 'thread'));
    }
  }

  /** Writes an object of one of the language's classes, which it knows by more than a prototype. */
  private builtIn(value: object): boolean {
    if (ArrayBuffer.isView(value)) this.view(value);
    else if (types.isAnyArrayBuffer(value)) this.buffer(value);
    else if (types.isDate(value)) this.wrap(Tag.date, Date.prototype.getTime.call(value));
    else if (types.isMap(value)) this.list(Tag.map, [...Map.prototype.entries.call(value)].flat());
    else if (types.isSet(value)) this.list(Tag.set, [...Set.prototype.values.call(value)]);
    else if (types.isNativeError(value)) this.error(value);
    else if (types.isRegExp(value)) this.regExp(new RegExp(value));
    else if (types.isBoxedPrimitive(value)) this.wrap(Tag.boxed, unbox(value));
    else return false;
    return true;
  }

  protected override checkpoint(): () => void {
    const undoCommon = super.checkpoint();
    const { copying, refusedMemory } = this;
    const extras = this.extras?.length ?? 0;
    const transfer = this.transfer?.length ?? 0;
    return () => {
      undoCommon();
      this.extras?.splice(extras);
      this.transfer?.splice(transfer);
      this.refusedMemory = refusedMemory;
      this.copying = copying;
    };
  }

  private wrap(tag: Tag, content: unknown): void {
    this.byte(tag);
    this.value(content);
  }

  private taggedString(tag: Tag, text: string): void {
    this.byte(tag);
    this.string(text);
  }

  private list(tag: Tag, values: readonly unknown[]): void {
    this.tagged(tag, values.length);
    this.elements(values);
  }

  private copied({ value }: Copied): void {
    const before = this.copying;
    this.copying = true;
    this.value(value);
    this.copying = before;
  }

  private regExp({ flags, source }: RegExp): void {
    this.taggedString(Tag.regExp, `${flags}/${source}`);
  }

  private crosser(value: Crosser): void {
    this.checkLocal(value);
    const { keeps = false } = this.namer;
    if (keeps) this.kept ??= [];
    this.kept?.push(value);
    this.wrap(Tag.crosser, value[cross](keeps));
  }

  /** Returns false for a user's class that has a toStringTag. Only a clone tells it from Node's. */
  private host(value: object): boolean {
    if (value instanceof AbortSignal && this.signal(value)) return true;
    let clone: object;
    try {
      clone = structuredClone(value); // here, so that a failure has its path
    } catch (thrown) {
      if (!asksForTransfer(thrown)) throw thrown;
      if (!isTransferable(value)) return false; // one of its properties is
      if (this.foreign === 'process') this.checkLocal(value);
      if (isWebStream(value) && Reflect.get(value, 'locked'))
        throw new Obstacle(
          CLONEABLE,
          value,
          'a stream that is being read or written, or has been moved already',
        );
      const mayMove = !this.foreign && !this.readonlyCopies;
      const expected = mayMove ? 'wrapped in move(), since it cannot be copied' : COPYABLE;
      throw new Obstacle(expected, value);
    }
    // In a sandbox the clone is of Node's realm, so its prototype is not this Object.prototype.
    if (Object.getPrototypeOf(Object.getPrototypeOf(clone)) === null) return false;
    this.extra(clone);
    return true;
  }

  private wrapperInstance(wrapper: object): boolean {
    if (!isMoved(wrapper)) return false;
    this.unlist();
    unwrap(wrapper, (content) => this.value(content));
    return true;
  }

  private error(error: Error): void {
    const keys = new Set(Object.getOwnPropertyNames(error));
    if (error instanceof DOMException) {
      this.tagged(Tag.error, DOM_EXCEPTION);
      this.string(error.message);
      this.string(error.name);
    } else {
      this.tagged(Tag.error, classOf(error));
      for (const key of ['name', 'message', 'code', 'cause']) if (key in error) keys.add(key);
    }
    for (const key of keys) this.errorProperty(error, key);
    this.byte(Property.end);
  }

  /** A property that cannot cross is left out, since the error matters more than it does. */
  private errorProperty(error: Error, key: string): void {
    if (!(key in error) || this.leftOut?.get(error)?.has(key)) return;
    const undo = this.checkpoint();
    try {
      const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      this.byte(enumerable ? Property.enumerable : Property.hidden);
      this.string(key);
      this.value(Reflect.get(error, key));
    } catch {
      undo();
      this.leftOut ??= new Map();
      this.leftOut.set(error, (this.leftOut.get(error) ?? new Set<string>()).add(key));
    }
  }

  private view(view: ArrayBufferView): void {
    const { buffer, byteOffset, byteLength } = placeOf(view);
    const name = Buffer.isBuffer(view) ? 'Buffer' : (typedArrayName(view) ?? 'DataView');
    const shared = isShared(buffer);
    const partMoved = !shared && takeMark(view);
    // A view of a buffer that is being moved goes with it. A separate copy could be made too late,
    // once the transfer had emptied the buffer.
    const allMoved = isMarked(buffer) || this.transfer?.includes(buffer) === true;
    const alone = !shared && !allMoved && (partMoved || name === 'Buffer');
    if (!shared) this.checkCopy(view, partMoved || allMoved);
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
    this.value(alone ? buffer.slice(byteOffset, byteOffset + byteLength) : buffer);
  }

  private buffer(buffer: ArrayBufferLike): void {
    if (this.foreign) takeMark(buffer); // a copy is all that can be sent
    if (types.isSharedArrayBuffer(buffer)) {
      this.share(buffer);
    } else if (isMarked(buffer)) {
      this.move(buffer);
    } else {
      this.checkCopy(buffer, false);
      if (canShrink(buffer)) {
        this.setAside(Reflect.get(ArrayBuffer.prototype, 'byteLength', buffer));
        this.extra(structuredClone(buffer));
      } else {
        this.byte(Tag.arrayBuffer);
        this.bytes(new Uint8Array(buffer));
      }
    }
  }

  /** Throws if memory may not be copied or moved here. */
  private checkCopy(value: object, moved: boolean): void {
    if (!this.readonlyCopies || (this.copying && !moved)) return;
    this.refusedMemory = true;
    if (ArrayBuffer.isView(value)) takeMark(value.buffer); // or its next submission would move it
    const expected = this.foreign
      ? 'wrapped in copy(), since each job gets a copy and writes to it would be lost'
      : 'made by shared(), since several threads get it and writes to their copies would be lost, or wrapped in copy() if it is only read';
    throw new Obstacle(expected, value, moved ? 'a move()' : undefined);
  }

  /** Throws if the bytes are for another process, where `value` would mean nothing. */
  private checkLocal(value: object, described?: string): void {
    if (!this.foreign) return;
    this.refusedMemory = true;
    const received = types.isSharedArrayBuffer(value) ? 'shared memory' : described;
    const why = this.foreign === 'process' ? ", since runtime: 'process' shares no memory" : '';
    throw new Obstacle(
      `a value that can be copied to another ${this.foreign}${why}`,
      value,
      received,
    );
  }

  private share(buffer: SharedArrayBuffer): void {
    this.checkLocal(buffer);
    const id = this.namer.idOf(buffer);
    if (id === undefined) {
      this.extra(buffer);
      return;
    }
    this.shared ??= [];
    this.shared.push(buffer);
    this.tagged(Tag.shared, id);
  }

  private move(value: object): void {
    takeMark(value);
    this.checkCopy(value, true);
    if (native.isDetached(value as ArrayBuffer))
      throw new Obstacle(CLONEABLE, value, 'a buffer that has been moved already');
    if (isPinned(value))
      throw new Obstacle(
        'a buffer that no kernel is using',
        value,
        'one that a kernel has borrowed; await its task first',
      );
    if (isWebStream(value)) moves.onStream?.(value);
    this.transfer ??= [];
    this.transfer.push(value);
    this.extra(value);
  }

  private extra(value: object): void {
    this.checkLocal(value);
    const extras = this.openExtras();
    this.tagged(Tag.extra, this.transferId);
    this.count(extras.push(value) - 1);
  }

  private openExtras(): unknown[] {
    this.extras ??= [];
    this.transferId ||= this.namer.newTransferId();
    return this.extras;
  }
}
