// The `key` option. The core keeps the tasks of a key in order, and knows a key as a number.
import { invalid } from '../../util/errors.js';

/**
 * The core runs a key on thread `key % threadCount`. A non-negative integer is used as it is, and
 * any other key is hashed to 53 bits.
 */
export function numberOfKey(key: unknown): number {
  if (Number.isSafeInteger(key) && (key as number) >= 0) return Math.abs(key as number);
  if (typeof key !== 'string' && typeof key !== 'number')
    throw invalid('key', 'a string or a number', key);
  const text = `${key}`;
  let low = 0x811c9dc5;
  let high = typeof key === 'string' ? 1 : 2;
  for (let i = 0; i < text.length; i++) {
    low = Math.imul(low ^ text.charCodeAt(i), 0x01000193);
    high = Math.imul(high ^ low, 0x9e3779b1);
    high ^= high >>> 15;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}
