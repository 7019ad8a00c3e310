// An ordinary module. Each of the pool's isolates loads it.
import { deflateSync } from 'node:zlib';

/** Counts the words of a text, and finds how small it can be packed. @param {Buffer} body */
export function analyse(body) {
  const counts = new Map();
  for (const [word] of body
    .toString()
    .toLowerCase()
    .matchAll(/\p{L}+/gu)) {
    counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  const commonest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, 3);
  return { distinct: counts.size, commonest, packedBytes: deflateSync(body).length };
}
