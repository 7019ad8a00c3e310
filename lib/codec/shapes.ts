// A shape is the list of an object's keys. A shape can be given an id that holds in the whole
// process, and then stands for its keys in every payload. layouts.ts is the decoder's side.
//
// Ids are never freed, and objects that serve as dictionaries have shapes without end. So only the
// first ids go to any shape at once, which covers most programs. The rest go to those that recur.
import { native } from '../binding/addon.js';

export const NO_ID = -1;

const EAGER_IDS = 256;
const MOST_IDS = 4096;
/** How often a shape must be seen to get one of the later ids. */
const MIN_SIGHTINGS = 16;
/** The longest that a shape's keys may be as JSON, to get an eager id and to get a later one. */
const MOST_EAGER_TEXT = 4096;
const MOST_TEXT = 512;
const MOST_KEYS = 128;
const LONGEST_KEY = 256;
const MOST_NODES = 8192;

/** A node of a trie. It stands for the shape whose keys lead to it from the root. */
export class ShapeNode {
  id = NO_ID;
  meetings = 0;
  /** Most nodes have one child, which is found without a Map. */
  firstKey = '';
  first: ShapeNode | undefined;
  others: Map<string, ShapeNode> | undefined;
}

/** The encoder walks the trie itself, and calls `meetShape` if it finds no id. */
export const root = new ShapeNode();
let nodes = 0;
/** The highest id that the addon has given this thread. */
let lastId = 0;

/** Notes a shape that has no id. Returns the id that it now gives it, or NO_ID. */
export function meetShape(keys: readonly string[]): number {
  if (lastId >= MOST_IDS || keys.length > MOST_KEYS) return NO_ID;
  if (nodes >= MOST_NODES) {
    // The shapes that are still in use come back, and the addon gives them the same ids.
    root.first = root.others = undefined;
    nodes = 0;
    return NO_ID;
  }
  const eager = lastId < EAGER_IDS;
  let shape = root;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i] as string;
    if (key.length > LONGEST_KEY) return NO_ID;
    const child = shape.firstKey === key ? shape.first : shape.others?.get(key);
    shape = child ?? addChild(shape, key);
    if (!child && !eager) return NO_ID; // one node at each meeting, so a dictionary costs only one
  }
  if (++shape.meetings !== MIN_SIGHTINGS && !(eager && shape.meetings === 1)) return NO_ID;
  const text = JSON.stringify(keys);
  if (text.length > (eager ? MOST_EAGER_TEXT : MOST_TEXT)) return NO_ID;
  const id = native.intern(text);
  lastId = Math.max(lastId, id);
  if (id < MOST_IDS) shape.id = id;
  return shape.id;
}

function addChild(parent: ShapeNode, key: string): ShapeNode {
  const child = new ShapeNode();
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
