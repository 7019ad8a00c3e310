// The tasks of a service round.
import { setImmediate } from 'node:timers/promises';
import { thisThread } from 'bobbin';

/** @param {number} id @param {(id: number) => unknown} begun @param {number} style */
export async function double(id, begun, style) {
  if (style & 1) await begun(id);
  else begun(id);
  if (style & 2) await setImmediate();
  return style & 4 ? thisThread.owner.double(id) : 2 * id;
}

/** @param {number} length */
export function* count(length) {
  for (let i = 0; i < length; i++) yield i;
}

export class Counter {
  count = 0;

  next() {
    return this.count++;
  }
}
