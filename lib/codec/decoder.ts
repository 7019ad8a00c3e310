// Reads what an Encoder wrote. This adds the rarer kinds of value to those of common-decoder.ts.

import { types } from 'node:util';
import { adopt } from '../util/realm.js';
import { keepStack } from '../util/stacks.js';
import { CommonDecoder, type Finder } from './common-decoder.js';
import { AGAIN, revivers } from './crossing.js';
import { DOM_EXCEPTION, ERROR_CLASSES, objectList, Property, Tag, VIEW_CLASSES } from './format.js';
import { define } from './layouts.js';
import type { Proxies } from './proxies.js';
import { malformed } from './reader.js';

export type { Finder };

type ViewClass = (new (
  buffer: ArrayBufferLike,
  offset: number,
  length: number,
) => object) & {
  readonly BYTES_PER_ELEMENT?: number;
};

/** `Array(length)` would take memory for every hole. */
function holes(length: number): unknown[] {
  if (length <= 1024 || length >= 2 ** 32) return Array(length);
  const array: unknown[] = [];
  array[length - 1] = undefined;
  delete array[length - 1];
  return array;
}

export class Decoder extends CommonDecoder {
  /** The id of the transfer that this payload's extras came in, or 0. */
  transferId = 0;
  /** Set if the payload has a callback or a signal. */
  proxies: Proxies | undefined;
  private extras: readonly unknown[] | undefined;
  /** The properties of `Tag.deleted`. Each can be removed only once its object has been built. */
  private deleted: [object, string][] | undefined;

  /** Reuses the decoder for another payload on the same page. */
  restart(at: number, finder: Finder): this {
    this.at = at;
    this.finder = finder;
    this.batch = '';
    this.transferId = this.batchUsed = this.batchEnd = 0;
    this.extras = this.keyLists = this.deleted = this.proxies = undefined;
    if (this.seen.length > 0) this.seen = objectList();
    return this;
  }

  read(): unknown {
    const value = this.value();
    if (this.batchEnd !== 0) this.endBatch();
    if (this.deleted !== undefined) this.removeDeleted();
    return value;
  }

  readArguments(): unknown[] {
    const args: unknown[] = Array(this.count()); // pushing to [] would allocate 17 elements
    for (let i = 0; i < args.length; i++) args[i] = this.value();
    if (this.batchEnd !== 0) this.endBatch();
    if (this.deleted !== undefined) this.removeDeleted();
    return args;
  }

  protected override rare(tag: Tag): unknown {
    switch (tag) {
      case Tag.bigint: {
        const digits = this.text();
        return digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.sparse:
        return this.sparse();
      case Tag.map: {
        const map = this.remember(new Map());
        for (let left = this.count(); left > 0; left -= 2) map.set(this.value(), this.value());
        return map;
      }
      case Tag.set: {
        const set = this.remember(new Set());
        for (let left = this.count(); left > 0; left--) set.add(this.value());
        return set;
      }
      case Tag.regExp: {
        const text = this.text();
        const slash = text.indexOf('/');
        return this.remember(new RegExp(text.slice(slash + 1), text.slice(0, slash)));
      }
      case Tag.boxed:
        return this.remember(Object(this.value()));
      case Tag.error:
        return this.error();
      case Tag.arrayBuffer:
        return this.remember(this.bytes());
      case Tag.buffer:
        return this.remember(Buffer.from(this.bytes()));
      case Tag.view:
        return this.view();
      case Tag.again:
        return AGAIN;
      case Tag.crosser:
        return this.rememberAround(() => this.crosser());
      case Tag.shared:
        return this.remember(adopt(this.finder.find(this.count())));
      case Tag.extra:
        return this.remember(adopt(this.fetchExtras(this.count())[this.count()]));
      case Tag.callback:
        return this.callback();
      case Tag.signal:
        return this.rememberAround(() => this.signal());
      case Tag.deleted:
        if (this.finder.foreign || this.byte() !== Tag.seen) malformed();
        this.deleted ??= [];
        this.deleted.push([(this.seen[this.count()] as object) ?? malformed(), this.key()]);
        return undefined;
      default:
        return malformed();
    }
  }

  private fetchExtras(transferId: number): readonly unknown[] {
    this.transferId = transferId;
    this.extras ??= this.finder.find(transferId) as unknown[];
    return this.extras;
  }

  private openProxies(): Proxies {
    this.proxies ??= this.finder.openProxies?.() ?? malformed();
    return this.proxies;
  }

  private callback(): unknown {
    const proxy = this.openProxies().callback(this.count(), this.count());
    const transferId = this.count();
    if (transferId !== 0) this.fetchExtras(transferId);
    return proxy;
  }

  private signal(): AbortSignal {
    if (this.finder.foreign && !this.finder.openProxies) malformed();
    const id = this.count();
    return id === 0 ? AbortSignal.abort(this.value()) : this.openProxies().signal(id);
  }

  private removeDeleted(): void {
    for (const [object, key] of this.deleted ?? []) Reflect.deleteProperty(object, key);
    this.deleted = undefined;
  }

  private remember<T>(object: T): T {
    this.seen.push(object);
    return object;
  }

  /** For an object that can be made only once what it holds has been read. */
  private rememberAround<T>(make: () => T): T {
    const index = this.seen.push(undefined) - 1;
    const object = make();
    this.seen[index] = object;
    return object;
  }

  private crosser(): object | undefined {
    if (this.finder.foreign || this.page.bytes[this.at] !== Tag.array) malformed();
    const [kind, ...description] = this.value() as [string, ...never[]];
    return revivers.get(kind)?.(this.finder.peeking === true, ...description);
  }

  private sparse(): unknown[] {
    const array = this.remember(holes(this.count()));
    for (const key of this.layout(this.byte()).keys) {
      if (key in array) define(array, key, this.value(), true);
      else (array as unknown as Record<string, unknown>)[key] = this.value();
    }
    return array;
  }

  private error(): Error {
    const index = this.count();
    const error: Error =
      index === DOM_EXCEPTION
        ? new DOMException(this.text(), this.text())
        : Reflect.construct(Error, [], ERROR_CLASSES[index]);
    Reflect.deleteProperty(this.remember(error), 'stack');
    keepStack(error);
    for (let flags = this.byte(); flags !== Property.end; flags = this.byte()) {
      const key = this.key();
      const value = this.value();
      const inherited = flags === Property.hidden && key === 'name' && error.name === value;
      if (!inherited) define(error, key, value, flags === Property.enumerable);
    }
    return error;
  }

  private view(): object {
    const name = VIEW_CLASSES[this.count()] as string;
    const offset = this.count();
    const size = this.count();
    const View: ViewClass = Reflect.get(globalThis, name);
    return this.rememberAround(() => {
      const buffer = this.value();
      if (!(buffer instanceof ArrayBuffer || types.isAnyArrayBuffer(buffer))) malformed();
      return name === 'Buffer'
        ? Buffer.from(buffer, offset, size)
        : new View(buffer, offset, size / (View.BYTES_PER_ELEMENT ?? 1));
    });
  }
}
