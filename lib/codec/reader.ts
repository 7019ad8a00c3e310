import { BobbinError } from '../errors.js';
import { type Bytes, type Page, Tag } from './format.js';

const LONGEST_KEY = 24;
const LONGEST_WORD = 12;
const WORD_SLOTS = 1024;

// The same few keys and words come again and again, and making a string costs more than finding it.
const words: string[] = Array(WORD_SLOTS).fill('');

function word(bytes: Bytes, start: number, length: number): string {
  let hash = length;
  for (let i = 0; i < length; i++)
    hash = (hash * 31 + (bytes[start + i] as number)) & (WORD_SLOTS - 1);
  const known = words[hash] as string;
  let same = known.length === length;
  for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === bytes[start + i];
  if (!same) words[hash] = bytes.latin1Slice(start, start + length);
  return words[hash] as string;
}

/** The decoder trusts nothing, since C can put any bytes in a channel, and anyone in Redis. */
export function malformed(): never {
  throw new BobbinError('ERR_BOBBIN_INVALID_ARGUMENT', 'The bytes are not those of a value');
}

export function noMemory(): never {
  throw new BobbinError('ERR_BOBBIN_LIMIT', 'There is no memory for a value of this size');
}

/** Reads what a Writer wrote. */
export class Reader {
  readonly page: Page;
  /** From index 1. */
  private readonly attachments: readonly unknown[] | undefined;
  protected at: number;

  /** The characters of the current batch (Tag.batch), and how many of them have been used. */
  protected batch = '';
  protected batchUsed = 0;
  /** Where those characters lie on the page. The end is 0 if there is no batch. */
  private batchStart = 0;
  protected batchEnd = 0;

  constructor(page: Page, at: number, attachments?: readonly unknown[]) {
    this.page = page;
    this.at = at;
    this.attachments = attachments;
  }

  byte(): number {
    return this.page.bytes[this.at++] ?? malformed();
  }

  count(): number {
    let byte = this.byte();
    let value = byte & 127;
    for (let scale = 128; byte >= 128; scale *= 128) {
      byte = this.byte();
      value += (byte & 127) * scale;
    }
    return value;
  }

  /** `tag` has been read. A string of up to `longestKept` characters is looked for among `words`. */
  string(tag: Tag, longestKept = LONGEST_WORD): string {
    if (tag === Tag.attached) return this.attachment() as string;
    const length = this.count();
    const { bytes } = this.page;
    if (tag === Tag.utf16) return bytes.ucs2Slice(this.skip(2 * length), this.at);
    if (tag !== Tag.latin1) malformed();
    const start = this.skip(length);
    return length > longestKept ? bytes.latin1Slice(start, this.at) : word(bytes, start, length);
  }

  text(): string {
    return this.string(this.byte());
  }

  key(): string {
    return this.string(this.byte(), LONGEST_KEY);
  }

  /** A new buffer of exactly these bytes. */
  bytes(): ArrayBuffer {
    if (this.byte() === Tag.attached) return (this.attachment() as Uint8Array<ArrayBuffer>).buffer;
    const start = this.skip(this.count());
    return new Uint8Array(this.page.bytes.subarray(start, this.at)).buffer;
  }

  /** Reads ahead for the characters of the batch, and comes back. */
  protected startBatch(): void {
    if (this.batchEnd !== 0) this.endBatch();
    const link = this.skip(4);
    this.at = this.batchStart = link + this.page.numbers.getUint32(link, true);
    this.batch = this.string(this.byte());
    this.batchEnd = this.at;
    this.at = link + 4;
  }

  /** Steps over the characters of the batch, which must come next. */
  protected endBatch(): void {
    if (this.at !== this.batchStart) malformed();
    this.at = this.batchEnd;
    this.batch = '';
    this.batchUsed = this.batchEnd = 0;
  }

  private attachment(): unknown {
    return (this.attachments ?? malformed())[this.count()] ?? noMemory();
  }

  /** Steps over `size` bytes, and returns where they start. */
  protected skip(size: number): number {
    this.at += size;
    if (!(this.at <= this.page.size)) malformed();
    return this.at - size;
  }
}
