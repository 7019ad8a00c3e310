import { BobbinError } from '../util/errors.js';
import { type Bytes, type Page, Tag } from './format.js';

/** The longest key, and the longest other string, that is looked for among `words`. */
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

/** The bytes cannot be trusted: C can put anything in a channel, and any client in Redis. */
export function malformed(): never {
  throw new BobbinError('ERR_BOBBIN_INVALID_ARGUMENT', 'The bytes are not those of a value');
}

export function noMemory(): never {
  throw new BobbinError('ERR_BOBBIN_LIMIT', 'There is no memory for a value of this size');
}

/** Reads what a Writer wrote. */
export class Reader {
  readonly page: Page;
  /** The long strings and buffers that came beside the bytes, from index 1. */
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
    const first = this.page.bytes[this.at++] as number;
    return first < 128 ? first : this.longCount(first);
  }

  /** `tag` has been read. */
  string(tag: Tag): string {
    if (tag === Tag.attached) return this.attachment() as string;
    return this.characters(tag, this.count(), LONGEST_WORD);
  }

  text(): string {
    return this.string(this.byte());
  }

  key(): string {
    const tag = this.byte();
    return tag === Tag.latin1 ? this.characters(tag, this.count(), LONGEST_KEY) : this.string(tag);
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
    const distanceAt = this.skip(4);
    const { bytes, numbers, size } = this.page;
    const start = distanceAt + numbers.getUint32(distanceAt, true);
    if (start + 2 > size) malformed();
    this.at = start + 2;
    this.batch = this.characters(bytes[start] as Tag, bytes[start + 1] as number, LONGEST_WORD);
    this.batchStart = start;
    this.batchEnd = this.at;
    this.at = distanceAt + 4;
  }

  /** Steps over the characters of the batch, which must come next. */
  protected endBatch(): void {
    if (this.at !== this.batchStart) malformed();
    this.at = this.batchEnd;
    this.batch = '';
    this.batchUsed = this.batchEnd = 0;
  }

  /** A string of up to `longestKept` characters is looked for among `words`. */
  private characters(tag: Tag, length: number, longestKept: number): string {
    const { bytes } = this.page;
    if (tag === Tag.utf16) return bytes.ucs2Slice(this.skip(2 * length), this.at);
    if (tag !== Tag.latin1) malformed();
    const start = this.skip(length);
    return length > longestKept ? bytes.latin1Slice(start, this.at) : word(bytes, start, length);
  }

  /** Past the end of the page `first` is undefined, and the next `byte` throws. */
  private longCount(first: number): number {
    let value = first & 127;
    for (let scale = 128, byte = 128; byte >= 128; scale *= 128) {
      byte = this.byte();
      value += (byte & 127) * scale;
    }
    return value;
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
