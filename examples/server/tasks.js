// An ordinary module. Each of the pool's isolates loads it.
import { deflateSync } from 'node:zlib';
import { thisThread } from 'bobbin';

/** Counts the words of a text, and finds how small it can be packed. @param {Buffer} body */
export function analyse(body) {
  const text = body.toString().toLowerCase();
  const counts = new Map();
  let words = 0;
  for (const [word] of text.matchAll(/\p{L}+/gu)) {
    // A cancelled task that does not stop costs the pool its isolate.
    if (++words % 4096 === 0 && thisThread.cancelled) return undefined;
    counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return {
    distinct: counts.size,
    commonest: [...counts].sort((a, b) => b[1] - a[1]).slice(0, 3),
    packedBytes: deflateSync(body).length,
    traceId: thisThread.context,
  };
}
