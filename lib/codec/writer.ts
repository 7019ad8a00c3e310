import { Attachment, Page, Tag } from './format.js';
import { MOST_BYTES, NO_MEMORY, TOO_LARGE } from './limits.js';

/** Up to this length a loop copies a string sooner than a call into the runtime does. */
const SHORT_STRING = 24;
/** From this length a string or a buffer is an attachment, which saves two copies. */
const LONG = 4096;
/**
 * The characters in a batch. V8 lets a substring point into its parent, so this is also the most
 * that a decoded string can keep alive.
 */
const BATCH = 255;
const WIDE = /[\u0100-\uffff]/;

function allocate(size: number): Page {
  try {
    return new Page(Buffer.allocUnsafeSlow(size));
  } catch {
    throw NO_MEMORY;
  }
}

/** Writes numbers, strings and bytes, and moves to a larger page when it must. */
export class Writer {
  page: Page;
  at = 0;
  /** Long strings and buffers, each after its kind, for the addon to copy. Null if not allowed. */
  attachments: unknown[] | undefined | null;
  /** How many bytes are copied other than to the page. They count toward the limit too. */
  aside = 0;

  // Short strings are joined into a batch (Tag.batch), which one call into the runtime then copies.
  // A call for each string costs more, and so does a loop over characters that is not optimized.
  protected batch = '';
  /** How many more characters the batch can take, or -1 if none has been started. */
  protected batchRoom = -1;
  /** Where the distance to the batch's characters is to be written. */
  private batchDistanceAt = 0;

  constructor(page: Page, attach: boolean) {
    this.page = page;
    this.attachments = attach ? undefined : null;
  }

  byte(value: number): void {
    if (this.at === this.page.size) this.grow(1);
    this.page.bytes[this.at++] = value;
  }

  /** Any safe integer from 0 up. */
  count(value: number): void {
    if (value < 128) this.byte(value);
    else this.longCount(value);
  }

  tagged(tag: Tag, count: number): void {
    if (this.at + 2 > this.page.size) this.grow(2);
    const { at, page } = this;
    page.bytes[at] = tag;
    if (count < 128) {
      page.bytes[at + 1] = count;
      this.at = at + 2;
    } else {
      this.at = at + 1;
      this.longCount(count);
    }
  }

  number(value: number): void {
    const { at } = this;
    if (at + 9 > this.page.size) this.grow(9);
    const { bytes, numbers } = this.page;
    if (Object.is(value | 0, value)) {
      bytes[at] = Tag.int32;
      numbers.setInt32(at + 1, value, true);
      this.at = at + 5;
    } else {
      bytes[at] = Tag.double;
      numbers.setFloat64(at + 1, value, true);
      this.at = at + 9;
    }
  }

  string(text: string): void {
    const { length } = text;
    if (length <= SHORT_STRING && this.shortLatin1(text)) return;
    const wide = WIDE.test(text);
    const size = wide ? 2 * length : length;
    if (length >= LONG && this.attach(wide ? Attachment.utf16 : Attachment.latin1, text, size))
      return;
    this.tagged(wide ? Tag.utf16 : Tag.latin1, length);
    this.characters(text, wide);
  }

  bytes(source: Uint8Array): void {
    if (source.length >= LONG && this.attach(Attachment.bytes, source, source.length)) return;
    this.tagged(Tag.bytes, source.length);
    this.reserve(source.length);
    this.page.bytes.set(source, this.at);
    this.at += source.length;
  }

  /** Throws unless this many more bytes may be copied. */
  checkRoom(size: number): void {
    if (this.at + this.aside + size > MOST_BYTES) throw TOO_LARGE;
  }

  setAside(size: number): void {
    this.checkRoom(size);
    this.aside += size;
  }

  protected startBatch(): void {
    this.byte(Tag.batch);
    if (this.batchRoom >= 0) this.endBatch();
    this.reserve(4);
    this.batchDistanceAt = this.at;
    this.at += 4;
    this.batchRoom = BATCH;
  }

  /** Writes the characters of the batch, and links its start to them. */
  protected endBatch(): void {
    const { at, batch, batchDistanceAt } = this;
    this.page.numbers.setUint32(batchDistanceAt, at - batchDistanceAt, true);
    if (batch.length > SHORT_STRING || !this.shortLatin1(batch)) {
      const wide = WIDE.test(batch);
      if (at + 2 > this.page.size) this.grow(2);
      this.page.bytes[at] = wide ? Tag.utf16 : Tag.latin1;
      this.page.bytes[at + 1] = batch.length;
      this.at = at + 2;
      this.characters(batch, wide);
    }
    this.batch = '';
    this.batchRoom = -1;
  }

  protected reset(): void {
    this.at = this.aside = 0;
    this.batch = '';
    this.batchRoom = -1;
  }

  /** Returns a function that undoes everything written after this call. */
  protected checkpoint(): () => void {
    const { at, aside, batch, batchRoom, batchDistanceAt } = this;
    const attachments = this.attachments?.length ?? 0;
    return () => {
      Object.assign(this, { at, aside, batch, batchRoom, batchDistanceAt });
      this.attachments?.splice(attachments);
    };
  }

  private characters(text: string, wide: boolean): void {
    const size = wide ? 2 * text.length : text.length;
    this.reserve(size);
    if (wide) this.page.bytes.ucs2Write(text, this.at, size);
    else this.page.bytes.latin1Write(text, this.at, size);
    this.at += size;
  }

  private longCount(value: number): void {
    let left = value;
    for (; left >= 128; left = Math.floor(left / 128)) this.byte((left % 128) + 128);
    this.byte(left);
  }

  /** Returns false, having written nothing, if a character needs two bytes. */
  private shortLatin1(text: string): boolean {
    this.reserve(2 + text.length);
    const { bytes } = this.page;
    let at = this.at;
    let all = 0;
    bytes[at++] = Tag.latin1;
    bytes[at++] = text.length;
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      bytes[at++] = unit;
      all |= unit;
    }
    if (all < 256) this.at = at;
    return all < 256;
  }

  private attach(kind: Attachment, value: string | Uint8Array, size: number): boolean {
    if (this.attachments === null) return false;
    this.setAside(size);
    this.attachments ??= [];
    this.tagged(Tag.attached, this.attachments.push(kind, value) / 2);
    return true;
  }

  private reserve(size: number): void {
    if (this.at + size > this.page.size) this.grow(size);
  }

  protected grow(size: number): void {
    this.checkRoom(size);
    const larger = allocate(
      Math.min(Math.max(this.at + size, 4 * this.at), MOST_BYTES - this.aside),
    );
    this.page.bytes.copy(larger.bytes, 0, 0, this.at);
    this.page = larger;
  }
}
