// Values cross as docs/isolates.md says, and damaged bytes harm nothing but their own decoding.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { MOST_DEPTH, pack, revivers, Tag, unpack } from '../dist/internals.js';
import { portray } from '../test/fixtures/values.js';
import { build, graphs, WRAPPERS } from '../test/support/arbitraries.js';

/** @typedef {import('./round.js').Round} Round */

// A made-up ticket would give up a reference to a real channel.
revivers.clear();

const cross = (value) => unpack(pack('value', value));
const refuses = (value, code) =>
  assert.throws(() => pack('value', value), { code: `ERR_BOBBIN_${code}` });

const BUILT_IN = [Object, Array, Map, Set, Error, TypeError, Function, Uint8Array, Buffer];
const prototypes = () =>
  BUILT_IN.map(({ prototype }) => [
    Object.getPrototypeOf(prototype),
    Object.entries(Object.getOwnPropertyDescriptors(prototype)),
  ]);
const pristine = prototypes();

/** Each checks one rule, with `value` somewhere inside. @type {Record<string, (value: unknown[], round: Round) => void>} */
const RULES = {
  getter(value) {
    let reads = 0;
    const get = () => {
      reads++;
      return cross(value);
    };
    const copy = cross(Object.defineProperty({}, 'got', { get, enumerable: true }));
    assert.equal(portray(copy), portray({ got: structuredClone(value) }));
    assert.equal(reads, 1);
  },
  proxy(value, round) {
    assert.equal(portray(cross(new Proxy([value], {}))), portray(structuredClone([value])));
    const length = round.pick([-1, 0.5, 2 ** 32, Infinity, Number.NaN, 'x']);
    const get = (array, key) => (key === 'length' ? length : array[key]);
    refuses(new Proxy([value], { get }), 'INVALID_ARGUMENT');
  },
  sparse(value, round) {
    const array = [];
    const last = 2 ** (1 + round.below(32)) - 2;
    array[last] = 0; // setting the length would take memory for every hole
    if (round.below(2) === 0) delete array[last];
    array[round.below(array.length + 1)] = value;
    assert.equal(portray(cross(array)), portray(structuredClone(array)));
  },
  error(value, round) {
    const Class = round.pick([Error, EvalError, RangeError, SyntaxError, TypeError, URIError]);
    const error = Object.assign(new Class('why', { cause: value }), {
      lost: [value, () => {}],
      code: 7,
    });
    const copy = cross(error);
    assert.deepEqual(
      [copy.constructor, copy.stack, copy.code, 'lost' in copy],
      [Class, error.stack, 7, false],
    );
    assert.equal(portray(copy.cause), portray(structuredClone(value)));
  },
  buffer(_, round) {
    const part = Buffer.from(`slab ${round.below(1e9)}`).subarray(round.below(6));
    const copy = cross(part);
    assert.deepEqual([copy, copy.buffer.byteLength], [part, part.length]);
  },
  uncrossable(value, round) {
    const { wrap } = round.pick(Object.values(WRAPPERS));
    refuses([value, wrap(round.pick([() => {}, Symbol('s'), new WeakSet()]))], 'INVALID_ARGUMENT');
  },
  depth(_, round) {
    const depth = MOST_DEPTH - 2 + round.below(5);
    const layers = Array.from({ length: depth }, () => round.pick(Object.values(WRAPPERS)));
    const value = layers.reduceRight((inner, { wrap }) => wrap(inner), 'core');
    if (depth > MOST_DEPTH) refuses(value, 'LIMIT');
    else
      assert.equal(
        layers.reduce((outer, { unwrap }) => unwrap(outer), cross(value)),
        'core',
      );
  },
};

/** Pieces that random bytes would seldom spell. */
const HUGE = [255, 255, 255, 15];
const PROTO = [Tag.latin1, 9, ...Buffer.from('__proto__')];
const PIECES = [
  ...Object.values(Tag)
    .filter(Number.isInteger)
    .map((tag) => [tag]),
  HUGE,
  [255, 255, 255, 255, 15],
  PROTO,
  [Tag.object, 1, ...PROTO],
  [Tag.int32, 255, 255, 255, 127],
  [Tag.batch, 0, 0, 0, 0],
  [Tag.batch, 6, 0, 0, 0, Tag.batched, 1, Tag.latin1, 1, 97],
  [Tag.batched, 255],
  [Tag.known, 0, 0],
  [Tag.sparse, ...HUGE, Tag.object, 0],
  [
    Tag.sparse,
    0,
    Tag.object,
    1,
    Tag.latin1,
    6,
    ...Buffer.from('length'),
    Tag.int32,
    ...HUGE.with(3, 1),
  ],
];

/** @param {Uint8Array} bytes @param {Round} round */
function damage(bytes, round) {
  const at = round.below(bytes.length + 1);
  const from = round.below(bytes.length + 1);
  const piece = round.pick([
    [],
    [round.below(256)],
    round.pick(PIECES),
    round.pick(PIECES),
    bytes.subarray(from, from + 16),
  ]);
  const cut = round.pick([0, 1, piece.length, round.below(bytes.length + 1)]);
  return Buffer.concat([bytes.subarray(0, at), Buffer.from(piece), bytes.subarray(at + cut)]);
}

/** A decoder may make nothing larger than its bytes allow, and may choose no prototype. */
function checkDecoded(root, size) {
  const met = new Set([root]);
  for (const value of met) {
    if (Object(value) !== value) continue;
    assert.ok(Object.hasOwn(Object.getPrototypeOf(value), 'constructor'), 'a prototype was set');
    assert.equal(Object.getPrototypeOf(value).constructor.prototype, Object.getPrototypeOf(value));
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer)
      assert.ok(value.byteLength <= size);
    else if (value instanceof Map || value instanceof Set)
      for (const entry of value.entries()) met.add(entry);
    else if (!(value instanceof String)) for (const each of Object.values(value)) met.add(each);
  }
}

/** @param {Uint8Array} bytes */
function decode(bytes) {
  const before = process.cpuUsage();
  let value;
  try {
    value = unpack({ bytes });
  } catch (error) {
    assert.ok(error instanceof Error);
  }
  assert.ok(process.cpuUsage(before).user < 2e6, 'decoding took seconds');
  checkDecoded(value, bytes.length);
}

/** @param {Round} round */
export function play(round) {
  for (const nodes of fc.sample(graphs, { seed: round.data.seed, numRuns: 10 })) {
    const value = build(nodes);
    round.note('a round trip');
    assert.equal(portray(cross(value)), portray(structuredClone(value)));
    const [name, check] = round.pick(Object.entries(RULES));
    round.note(`the rule "${name}"`);
    check(value, round);

    const error = Object.assign(new RangeError('why', { cause: 1n }), { stack: '' });
    const rare = [
      error,
      new DOMException('why'),
      Buffer.from('abc'),
      new Date(0),
      new Int16Array(2),
    ];
    const { bytes } = pack('value', round.pick([value, round.pick(value), round.pick(rare)]));
    for (let i = 0; i < 40; i++) {
      let damaged = bytes;
      for (let left = round.below(3); left >= 0; left--) damaged = damage(damaged, round);
      round.note(`the bytes ${damaged.toString('hex', 0, 80)}`);
      decode(damaged);
    }
  }
  assert.deepEqual(prototypes(), pristine);
}
