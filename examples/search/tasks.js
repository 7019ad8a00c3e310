// What the search service runs in isolates.
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { loadLibrary } from 'bobbin';

/** @param {string} text */
const wordsOf = (text) => text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];

/** An inverted index of every `shards`th row of a CSV file whose columns are an id and a title. */
export class Shard {
  /** @type {{ id: string, title: string }[]} */
  #rows = [];
  /** @type {Map<string, number[]>} */
  #rowsByWord = new Map();

  /**
   * @param {string} file @param {number} shard @param {number} shards
   * @param {(share: number) => void} progress
   */
  async load(file, shard, shards, progress) {
    const { size } = await stat(file);
    const input = createReadStream(file);
    let line = 0;
    for await (const text of createInterface({ input, crlfDelay: Infinity })) {
      if (line % 10_000 === 0) progress(input.bytesRead / size);
      if (line > 0 && line % shards === shard) this.#add(text); // the first line is the header
      line++;
    }
    progress(1);
    return this.#rows.length;
  }

  /** The first rows that have all the words. @param {string[]} words @param {number} limit */
  search(words, limit) {
    const [rarest = [], ...others] = words
      .map((word) => this.#rowsByWord.get(word) ?? [])
      .sort((a, b) => a.length - b.length);
    const sets = others.map((rows) => new Set(rows));
    const found = rarest.filter((row) => sets.every((set) => set.has(row)));
    return found.slice(0, limit).map((row) => this.#rows[row]);
  }

  /** A title that has a comma is in quotes, and none has a line break. @param {string} line */
  #add(line) {
    const [, id, field] = /^([^,]*),(.*)$/.exec(line) ?? [];
    if (field === undefined) return;
    const title = field.replace(/^"(.*)"$/, '$1').replaceAll('""', '"');
    const row = this.#rows.push({ id, title }) - 1;
    for (const word of new Set(wordsOf(title))) {
      if (!this.#rowsByWord.has(word)) this.#rowsByWord.set(word, []);
      this.#rowsByWord.get(word)?.push(row);
    }
  }
}

const { atoi } = loadLibrary(['libc.so.6', 'libSystem.B.dylib', 'ucrtbase.dll'], {
  atoi: '(text: string?) -> i32',
});

/**
 * Stands for a native parser that you do not trust. It reads a query such as "blue wool limit:3",
 * and has a real bug: "limit:" with no number hands C a null pointer.
 * @param {string} query
 */
export function parseQuery(query) {
  const option = /\blimit:(\d+)?/.exec(query);
  const limit = option ? atoi(option[1] ?? null) : 10;
  return { words: wordsOf(query.replace(option?.[0] ?? '', '')), limit };
}
