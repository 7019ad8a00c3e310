// Lists of keys that come again and again. Each gets a number in the whole process, which then
// stands for it in every payload.
import { native } from '../binding/addon.js';

interface Shape {
  readonly keys: readonly string[];
  meetings: number;
  id: number | undefined;
}

// Objects that serve as dictionaries have keys without end, and a number is kept for ever.
const MEETINGS = 16;
const MOST_TEXT = 512;
const MOST_IDS = 4096;
const MOST_FIRST_KEYS = 512;
const MOST_RIVALS = 4;

const byFirstKey = new Map<string, Shape[]>();
const byId: (readonly string[] | undefined)[] = [];
let exhausted = false;

export function sameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

function meet(shape: Shape): number | undefined {
  if (++shape.meetings !== MEETINGS || exhausted) return undefined;
  const text = JSON.stringify(shape.keys);
  if (text.length > MOST_TEXT) return undefined;
  shape.id = native.intern(text);
  exhausted = shape.id >= MOST_IDS;
  return shape.id;
}

/** Undefined until these keys have been met often. */
export function idOfShape(keys: readonly string[]): number | undefined {
  const first = keys[0];
  if (first === undefined || keys.length > MOST_TEXT / 4 || first.length > MOST_TEXT)
    return undefined;
  const rivals = byFirstKey.get(first) ?? [];
  for (const shape of rivals) if (sameKeys(shape.keys, keys)) return shape.id ?? meet(shape);
  if (byFirstKey.size === MOST_FIRST_KEYS) byFirstKey.clear();
  if (rivals.push({ keys, meetings: 1, id: undefined }) > MOST_RIVALS) rivals.shift();
  byFirstKey.set(first, rivals);
  return undefined;
}

export function keysOfShape(id: number): readonly string[] {
  byId[id] ??= JSON.parse(native.interned(id)) as string[];
  return byId[id];
}
