// A shape is the list of an object's keys. A shape can be given an id that holds in the whole
// process, and then stands for its keys in every payload. layouts.ts is the decoder's side.
//
// Ids are never freed, and objects that serve as dictionaries have shapes without end. So only the
// first ids go to any shape at once, which covers most programs. Later ones go to shapes that recur.
import { native } from '../native/binding.js';

export const NO_ID = -1;

const EAGER_IDS = 256;
const MOST_IDS = 4096;
/** How often a shape must be met to get one of the later ids. */
const MEETINGS = 16;
/** Of a shape's keys as JSON, for one of the first ids and for a later one. */
const MOST_EAGER_TEXT = 4096;
const MOST_TEXT = 512;
const MOST_KEYS = 128;
const LONGEST_KEY = 256;
const MOST_NODES = 8192;

/** A node of a trie. It stands for the shape whose keys lead to it from the root. */
class Shape {
  id = NO_ID;
  meetings = 0;
  /** Most nodes have one child, which is found without a Map. */
  firstKey = '';
  first: Shape | undefined;
  others: Map<string, Shape> | undefined;
}

const root = new Shape();
let nodes = 0;
/** The highest id that the addon has given this thread. */
let lastId = 0;

/** Returns NO_ID if the keys must be spelled out. */
export function idOfShape(keys: readonly string[]): number {
  let shape = root;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i] as string;
    const child = shape.firstKey === key ? shape.first : shape.others?.get(key);
    if (child === undefined) return meet(keys, shape, i);
    shape = child;
  }
  return shape.id === NO_ID ? meet(keys, shape, keys.length) : shape.id;
}

/** Notes a shape that has no id, and may give it one. Its first `matched` keys lead to `nearest`. */
function meet(keys: readonly string[], nearest: Shape, matched: number): number {
  if (lastId >= MOST_IDS || keys.length > MOST_KEYS) return NO_ID;
  if (nodes >= MOST_NODES) {
    // The shapes that are still in use come back, and the addon gives them the same ids.
    root.first = root.others = undefined;
    nodes = 0;
    return NO_ID;
  }
  const eager = lastId < EAGER_IDS;
  let shape = nearest;
  for (let i = matched; i < keys.length; i++) {
    const key = keys[i] as string;
    if (key.length > LONGEST_KEY) return NO_ID;
    shape = addChild(shape, key);
    if (!eager) return NO_ID; // one node at each meeting, so that a dictionary costs only one
  }
  if (++shape.meetings !== MEETINGS && !(eager && shape.meetings === 1)) return NO_ID;
  const text = JSON.stringify(keys);
  if (text.length > (eager ? MOST_EAGER_TEXT : MOST_TEXT)) return NO_ID;
  const id = native.intern(text);
  lastId = Math.max(lastId, id);
  if (id < MOST_IDS) shape.id = id;
  return shape.id;
}

function addChild(parent: Shape, key: string): Shape {
  const child = new Shape();
  nodes++;
  if (parent.first === undefined) {
    parent.firstKey = key;
    parent.first = child;
  } else {
    parent.others ??= new Map();
    parent.others.set(key, child);
  }
  return child;
}
