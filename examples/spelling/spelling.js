// The search of spelling.c, in JavaScript. Each of the pool's isolates loads this module.

/** The most words that a search returns. */
export const KEEP = 64;

/**
 * An edit inserts, deletes or changes a letter, or swaps two neighbours.
 * @param {Uint8Array} letters @param {number} start @param {number} end @param {Uint8Array} query
 * @param {Int32Array[]} rows three of them, to work in
 */
function distance(letters, start, end, query, rows) {
  let [older, old, row] = rows;
  for (let j = 0; j <= query.length; j++) row[j] = j;
  for (let i = start; i < end; i++) {
    const spare = older;
    older = old;
    old = row;
    row = spare;
    row[0] = i - start + 1;
    for (let j = 1; j <= query.length; j++) {
      const change = old[j - 1] + (letters[i] === query[j - 1] ? 0 : 1);
      const swaps =
        i > start && j > 1 && letters[i] === query[j - 2] && letters[i - 1] === query[j - 1];
      row[j] = Math.min(change, old[j] + 1, row[j - 1] + 1, swaps ? older[j - 2] + 1 : change);
    }
  }
  return row[query.length];
}

/**
 * Returns the first KEEP of the words in [begin, end) that tie for the fewest edits, each as
 * edits << 24 | index.
 * @param {Uint8Array} letters @param {Uint32Array} starts @param {string} text
 * @param {number} begin @param {number} end
 */
export function nearest(letters, starts, text, begin, end) {
  const query = Buffer.from(text);
  const rows = [0, 1, 2].map(() => new Int32Array(query.length + 1));
  const best = new Uint32Array(KEEP);
  let found = 0;
  let fewest = 255;
  for (let i = begin; i < end; i++) {
    const edits = distance(letters, starts[i], starts[i + 1], query, rows);
    if (edits < fewest) {
      fewest = edits;
      found = 0;
    }
    if (edits === fewest && found < KEEP) best[found++] = (edits << 24) | i;
  }
  return best.slice(0, found);
}
