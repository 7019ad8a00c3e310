import { shared } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { error, makePool, range } from '../support/tools.js';

const TYPES = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
  Float32Array,
  Float64Array,
  globalThis.Float16Array,
].filter(Boolean);

/** Several times what is worth a fork. */
const LONG = 40_000;

/** Any bits at all, so floats have NaNs of both signs, and subnormals. */
function random(Type, length, seed = 1) {
  const array = new Type(length);
  const bytes = new Uint8Array(array.buffer);
  for (let i = 0, state = seed; i < bytes.length; i++) {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    bytes[i] = state >>> 24;
  }
  return array;
}

/** Draws on the extremes: 0 and -0, the least and greatest integers, and NaNs of both signs. */
function extremes(Type, length) {
  const width = Type.BYTES_PER_ELEMENT;
  const bytes = new Uint8Array(length * width);
  for (const [i, choice] of random(Uint8Array, length).entries()) {
    bytes.fill(choice & 1 ? 0xff : 0, i * width, (i + 1) * width);
    bytes[(i + 1) * width - 1] ^= choice & 0x80;
  }
  return new Type(bytes.buffer);
}

const shapes = {
  random,
  extremes,
  sorted: (Type, length) => random(Type, length).sort(),
  reversed: (Type, length) => random(Type, length).sort().reverse(),
  equal: (Type, length) => new Type(length).fill(random(Type, 1)[0]),
  few(Type, length) {
    const values = random(Type, 5);
    return Type.from(random(Uint8Array, length), (choice) => values[choice % 5]);
  },
  pipe(Type, length) {
    const array = random(Type, length).sort();
    array.subarray(length >> 1).reverse();
    return array;
  },
};

const firstDifference = (a, b) => a.findIndex((value, i) => !Object.is(value, b[i]));

async function check(pool, array, note) {
  const expected = array.slice().sort();
  expect((await pool.sort(array)) === array).toBe(true);
  expect(firstDifference(array, expected), note).toBe(-1);
}

describe.each(TYPES.map((Type) => [Type.name, Type]))('%s', (_, Type) => {
  test('sorts as the built-in does, whatever the shape', async () => {
    const pool = makePool(3);
    for (const [name, make] of Object.entries(shapes))
      for (const length of [0, 1, 2, 16, 17, 65, LONG])
        await check(pool, make(Type, length), `${name} ${length}`);
  });

  test('a subarray is sorted alone, in plain or shared memory', async () => {
    const pool = makePool(2);
    for (const array of [random(Type, LONG), shared(Type, random(Type, LONG))]) {
      const expected = array.slice();
      expected.subarray(3, -5).sort();
      await pool.sort(array.subarray(3, -5));
      expect(firstDifference(array, expected)).toBe(-1);
    }
  });
});

test('any floats sort as the built-in has them, the infinities and the NaNs beside them too', async () => {
  const pool = makePool(1);
  const edges = [
    0x7f800000, 0x7f800001, 0x7fc00000, 0xff800000, 0xff800001, 0xffc00000, 0x80000000, 0,
  ];
  const bits = fc.array(fc.oneof(fc.constantFrom(...edges), fc.nat(0xffffffff)), {
    size: 'medium',
  });
  await fc.assert(
    fc.asyncProperty(bits, async (words) => {
      const floats = new Float32Array(Uint32Array.from(words).buffer);
      await check(pool, Float64Array.from(floats));
      await check(pool, floats);
    }),
  );
});

test.each([0, 1, 7])(
  'several sorts share %i threads, and a caller that blocks',
  async (threads) => {
    const pool = makePool(threads);
    await Promise.all(range(1, 4).map((seed) => check(pool, random(Float64Array, LONG, seed))));
    const array = random(Int32Array, LONG);
    const expected = array.slice().sort();
    expect(firstDifference(pool.sort(array).getSync(), expected)).toBe(-1);
  },
);

test('a Buffer in a slab is sorted alone', async () => {
  const [before, buffer, after] = ['zy', 'cab', 'ba'].map((text) => Buffer.from(text));
  expect(`${before} ${await makePool(1).sort(buffer)} ${after}`).toBe('zy abc ba');
});

test('a sort takes the options of a task, and one that never starts changes nothing', async () => {
  const pool = makePool({ threads: 1, paused: true });
  const array = Int8Array.of(2, 1);
  await expect(pool.sort(array, { signal: AbortSignal.abort('why') })).rejects.toBe('why');
  const queued = pool.sort(array, { priority: 3, label: 'mine' });
  expect(pool.tasks()).toMatchObject([{ priority: 3, label: 'mine' }]);
  await pool.close();
  await expect(queued).rejects.toEqual(error('CANCELLED'));
  await expect(pool.sort(array)).rejects.toEqual(error('CLOSED'));
  expect([...array]).toEqual([2, 1]);
});

test('what cannot be sorted is refused at the call', () => {
  const pool = makePool(1);
  const detached = new Int8Array(2);
  structuredClone(detached, { transfer: [detached.buffer] });
  const resizable = new Int8Array(new ArrayBuffer(2, { maxByteLength: 4 }));
  for (const wrong of [[2, 1], new DataView(new ArrayBuffer(2)), undefined, detached, resizable])
    expect(() => pool.sort(wrong)).toThrow(error('INVALID_ARGUMENT', 'array'));
  expect(() => pool.sort(new Int8Array(2), (a, b) => b - a)).toThrow(
    error('INVALID_ARGUMENT', 'options'),
  );
});
