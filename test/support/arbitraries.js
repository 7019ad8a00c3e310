// Graphs of every kind of value that structuredClone copies. `build` makes one from `graphs`.
import fc from 'fast-check';

const VIEWS = [
  DataView,
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  ...(globalThis.Float16Array ? [globalThis.Float16Array] : []),
];

// Where the codec changes its method: cached keys, short strings, counts of two bytes, attachments,
// and the end of the page that it shares with the addon.
export const EDGES = [0, 12, 24, 32, 128, 4096, 65536].flatMap((n) =>
  n ? [n - 1, n, n + 1] : [0, 1],
);

export const bytes = (length) => new Uint8Array(length).map((_, i) => i * 7 + (i >> 8) + 1);
export const text = (length, last) => (length ? last.padStart(length, 'abcdefg') : '');
const put = (object, key, value) =>
  Object.defineProperty(object, key, {
    value,
    enumerable: true,
    writable: true,
    configurable: true,
  });

const unit = fc.constantFrom('a', '\0', '\xff', '\u0100', '\ud800', '\udfff');
const string = fc.oneof(
  fc.string({ unit }),
  fc.string({ unit: 'binary' }),
  fc.tuple(fc.constantFrom(...EDGES), unit).map((args) => text(...args)),
);
const key = fc.oneof(fc.constantFrom('a', 'b', '0', '5', '__proto__', 'toString'), string);
const boxable = fc.oneof(
  string,
  fc.boolean(),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  fc.constantFrom(-0, Number.NaN, 2 ** 31, -(2 ** 31) - 1, 0n),
);

// A graph is a list of nodes that refer to each other by index, which makes sharing and cycles common.
const slot = fc.oneof(
  fc.record({ value: fc.oneof(boxable, fc.constantFrom(null, undefined)) }),
  fc.record({ node: fc.nat(40) }),
);
const node = fc.oneof(
  fc.record({
    kind: fc.constantFrom('object', 'bare', 'array', 'sparse', 'map', 'set'),
    entries: fc.array(fc.tuple(key, slot, slot), { maxLength: 5 }),
  }),
  fc.oneof(
    fc.record({
      leaf: fc.oneof(
        boxable.map(Object),
        fc.date(),
        fc.constantFrom(/(?:)/, /a\/b[/]\n/dgimsy, /\u{1f9f5}é/u),
        fc.constantFrom(...EDGES).map((length) => bytes(length).buffer),
      ),
    }),
    fc.record({ View: fc.constantFrom(...VIEWS), on: fc.nat(1), at: fc.nat(3), size: fc.nat(4) }),
  ),
);

const CONTAINERS = {
  object: [() => ({}), put],
  bare: [() => Object.create(null), put],
  array: [() => [], (array, _, value) => array.push(value)],
  sparse: [() => Array(3), (array, key, value) => key === 'length' || put(array, key, value)],
  map: [() => new Map(), (map, _, value, other) => map.set(other, value)],
  set: [() => new Set(), (set, _, value) => set.add(value)],
};

export function build(nodes) {
  const buffers = [bytes(64).buffer, bytes(4096).buffer];
  const made = nodes.map(({ kind, leaf, View, on, at, size }) =>
    View ? new View(buffers[on], at * 8, size) : (leaf ?? CONTAINERS[kind][0]()),
  );
  const resolve = (slot) => ('node' in slot ? made[slot.node % made.length] : slot.value);
  for (const [i, { kind, entries = [] }] of nodes.entries()) {
    for (const [key, ...slots] of entries) CONTAINERS[kind][1](made[i], key, ...slots.map(resolve));
  }
  return made;
}

export const graphs = fc.array(node, { maxLength: 40, size: 'max' });

/** The ways to nest a value one level deeper. */
export const WRAPPERS = {
  object: { wrap: (next) => ({ next }), unwrap: ({ next }) => next },
  array: { wrap: (next) => [next], unwrap: ([next]) => next },
  sparse: { wrap: (next) => Object.assign([], { 1: next }), unwrap: (array) => array[1] },
  map: { wrap: (next) => new Map([[0, next]]), unwrap: (map) => map.get(0) },
  set: { wrap: (next) => new Set([next]), unwrap: ([next]) => next },
};
