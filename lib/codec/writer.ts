import { Attachment, Page, Tag } from './format.js';
import { MOST_BYTES, NO_MEMORY, TOO_LARGE } from './limits.js';

/** Up to here a loop beats a call into the runtime. */
const SHORT_STRING = 32;
/** From here an attachment, which saves two copies, is worth its calls. */
const LONG = 4096;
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
  /** The kind and then the value of each. Null if they are not allowed. */
  attachments: unknown[] | undefined | null;
  /** The bytes that are copied, but not to the page. */
  aside = 0;

  constructor(page: Page, attach: boolean) {
    this.page = page;
    this.attachments = attach ? undefined : null;
  }

  byte(value: number): void {
    this.#reserve(1);
    this.page.bytes[this.at++] = value;
  }

  /** Any safe integer from 0 up. */
  count(value: number): void {
    let left = value;
    for (; left >= 128; left = Math.floor(left / 128)) this.byte((left % 128) + 128);
    this.byte(left);
  }

  tagged(tag: Tag, count: number): void {
    this.byte(tag);
    this.count(count);
  }

  number(value: number): void {
    this.#reserve(9);
    const { bytes, numbers } = this.page;
    if (Object.is(value | 0, value)) {
      bytes[this.at] = Tag.int32;
      numbers.setInt32(this.at + 1, value, true);
      this.at += 5;
    } else {
      bytes[this.at] = Tag.double;
      numbers.setFloat64(this.at + 1, value, true);
      this.at += 9;
    }
  }

  string(text: string): void {
    const { length } = text;
    if (length <= SHORT_STRING && this.#shortLatin1(text)) return;
    const wide = WIDE.test(text);
    const size = wide ? 2 * length : length;
    if (this.#attach(wide ? Attachment.utf16 : Attachment.latin1, text, size)) return;
    this.tagged(wide ? Tag.utf16 : Tag.latin1, length);
    this.#reserve(size);
    if (wide) this.page.bytes.ucs2Write(text, this.at, size);
    else this.page.bytes.latin1Write(text, this.at, size);
    this.at += size;
  }

  bytes(source: Uint8Array): void {
    if (this.#attach(Attachment.bytes, source, source.length)) return;
    this.tagged(Tag.bytes, source.length);
    this.#reserve(source.length);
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

  #shortLatin1(text: string): boolean {
    this.#reserve(2 + text.length);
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

  #attach(kind: Attachment, value: string | Uint8Array, size: number): boolean {
    if (value.length < LONG || this.attachments === null) return false;
    this.setAside(size);
    this.attachments ??= [];
    this.tagged(Tag.attached, this.attachments.push(kind, value) / 2);
    return true;
  }

  #reserve(size: number): void {
    if (this.at + size > this.page.bytes.length) this.#grow(size);
  }

  #grow(size: number): void {
    this.checkRoom(size);
    const larger = allocate(
      Math.min(Math.max(this.at + size, 4 * this.at), MOST_BYTES - this.aside),
    );
    this.page.bytes.copy(larger.bytes, 0, 0, this.at);
    this.page = larger;
  }
}
