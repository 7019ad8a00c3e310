import { runInNewContext } from 'node:vm';
import { loadTasks } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { pack, unpack } from '../../dist/codec/packet.js';
import { portray } from '../fixtures/values.js';
import { makePool, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/values.js', import.meta.url));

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
const EDGES = [0, 6, 24, 32, 128, 4096, 65536].flatMap((n) => range(Math.max(n - 1, 0), n + 2));

const bytes = (length) => new Uint8Array(length).map((_, i) => i * 7 + (i >> 8) + 1);
const text = (length, last) => (length ? last.padStart(length, 'abcdefg') : '');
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
  sparse: [() => Array(3), put],
  map: [() => new Map(), (map, _, value, other) => map.set(other, value)],
  set: [() => new Set(), (set, _, value) => set.add(value)],
};

function build(nodes) {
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

class Point {
  x = 1;
  #hidden = 2;
  get y() {
    return this.#hidden;
  }
}

/** Each gives a function from a value to portraits of it at every place where it arrives. */
const routes = {
  'in a packet': () => (value) => [portray(unpack(pack('value', value)))],
  'to an isolate and back': () => {
    const pool = makePool(1);
    return async (value) => {
      const [there, back] = await pool.submitTask(tasks.portrayAndEcho.with(value));
      return [there, portray(back)];
    };
  },
};

describe.each(Object.keys(routes))('%s', (route) => {
  function makeCheck() {
    const send = routes[route]();
    return async (value) => {
      const expected = portray(structuredClone(value));
      for (const portrait of await send(value)) expect(portrait).toBe(expected);
    };
  }

  test('any graph of values arrives as structuredClone would copy it', async () => {
    const check = makeCheck();
    const graphs = fc.array(node, { maxLength: 40, size: 'max' });
    await fc.assert(
      fc.asyncProperty(graphs, (nodes) => check(build(nodes))),
      { numRuns: 300 },
    );
  });

  test('strings, keys and buffers are whole on each side of every threshold', async () => {
    const check = makeCheck();
    for (const length of EDGES) {
      await check(bytes(length));
      for (const last of ['z', '\xff', '\u0100', '\ud800'])
        await check({ [text(length, last)]: text(length, last) });
    }
  });

  test('a value is whole wherever in it the 64 KiB page ends', async () => {
    const check = makeCheck();
    const filler = Array(16).fill(text(4085, 'z'));
    const tail = [0.5, 'short', text(40, '\u0100'), bytes(9), text(5000, 'z')];
    for (const length of range(0, 140)) await check([filler, text(length, 'z'), tail]);
  });

  test('rarer values arrive as structuredClone would copy them', async () => {
    const check = makeCheck();
    const shapes = range(0, 3000).map((i) => ({ [`key${i % 1500}`]: i, [i % 20]: i }));
    for (const value of [
      [new Point(), new Point()],
      [new (class extends Map {})([[1, 2]]), new (class extends Float32Array {})(2)],
      runInNewContext('[{}, [1], new Map([[1, 2]]), new Date(5), /a/g, new Int16Array([1, 2])]'),
      Object.defineProperties({ [Symbol('s')]: 1 }, { hidden: { value: 1 } }),
      Object.assign([], { 4294967294: 'last' }),
      /b(?<c>c)/.exec('abc'),
      new ArrayBuffer(4, { maxByteLength: 16 }),
      [shapes, shapes.toReversed()],
    ])
      await check(value);
  });

  test('an object that only inherits from a built-in class does not spoil the real ones', async () => {
    const check = makeCheck();
    const foreign = runInNewContext('new Date(5)');
    for (const real of [new Date(5), /a/g, Object(1), Object('a'), Object(true), foreign])
      await check([Object.create(Object.getPrototypeOf(real)), real]);
  });

  test('an instance with a toStringTag shares objects with the rest of the value', async () => {
    class Money {
      digits = [1, 2];
      get [Symbol.toStringTag]() {
        return 'Money';
      }
    }
    const money = new Money();
    await makeCheck()([money, money.digits]);
  });
});
