import { Graph } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { declare } from '../support/library.js';
import { cells, error, makePool, range, until } from '../support/tools.js';

const refused = (message) => error('INVALID_ARGUMENT', message);
const add = declare('add', '(n: i32 = to.length, to: mut f64[], from: i32[]?) -> void', {
  slices: true,
});
const countIndex = declare('count_index', '(counts: mut i32[], first: i32, i: i64) -> void');
const blockCode = declare('block_code', '(begin: i16, end: f64) -> i32');
const multiply = declare('multiply', '(a: f64, b: f64) -> f64');
const failing = declare('with_errno', '(result: i32) -> i32', { fails: 'negative' });
const repeat = declare('repeat', '(text: string, times: u32) -> string', { free: 'free_string' });
const liveStrings = declare('count_strings', '() -> i32');

describe.each([0, 2, 7])('with %i threads', (threads) => {
  test.each(['submitLoop', 'submitBlocks', 'submitSequence'])(
    '%s gives each block its slices',
    async (form) => {
      const from = Int32Array.from(range(0, 1000));
      const to = new Float64Array(1000);
      await makePool(threads)[form](10, 990, add.with(to, from));
      expect([...to]).toEqual(range(0, 1000).map((i) => (i >= 10 && i < 990 ? i : 0)));
    },
  );

  test('a loop calls a function without slices for each index', async () => {
    const counts = new Int32Array(2000);
    const pool = makePool(threads);
    await pool.submitLoop(-1000, 1000, countIndex.with(counts, -1000));
    await pool.submitLoop(-1000, 1000, countIndex.with(counts, -1000), { blocks: 3 });
    const graph = new Graph();
    graph.add(countIndex.with(counts, 0), { range: [0, 2000] });
    await pool.run(graph);
    expect(new Set(counts)).toEqual(new Set([3]));
  });

  test('blocks give it begin and end, and a sequence the index', async () => {
    const pool = makePool(threads);
    expect(await pool.submitBlocks(0, 30, blockCode, { blocks: 3 })).toEqual([10, 1020, 2030]);
    expect(await pool.group().submitSequence(0, 3, repeat.with('a'))).toEqual([null, 'a', 'aa']);
  });

  test('map calls it for each element, in one task', async () => {
    const pool = makePool(threads);
    const x = Float64Array.from(range(0, 10_000));
    const out = new Float64Array(x.length + 1);
    pool.stats();
    expect(await pool.map(x, multiply.with(3), { out })).toBe(out);
    expect([...out]).toEqual([...x.map((each) => each * 3), 0]);
    expect(pool.stats().completed).toBe(1);
  });
});

test('a task has the whole of its slices, and a null array stays null', async () => {
  const pool = makePool(2);
  const to = new Float64Array(100);
  await pool.submitTask(add.with(to, null));
  await pool.submitBlocks(0, 100, add.with(to, null), { blocks: 4 });
  add(to, null);
  expect(new Set(to)).toEqual(new Set([3]));
});

test('the length of a slice in bytes is filled in', async () => {
  const bytes = declare('second', '(x: f32[], n: usize = x.byteLength) -> i64', { slices: true });
  expect(
    await makePool(2).submitBlocks(0, 5, bytes.with(new Float32Array(9)), { blockSize: 3 }),
  ).toEqual([12n, 8n]);
});

test('slices must be of equally long arrays, and within them', () => {
  const pool = makePool(1);
  const to = new Float64Array(4);
  expect(() => pool.submitLoop(0, 3, add.with(to, new Int32Array(3)))).toThrow(
    refused('of one length'),
  );
  expect(() => pool.submitLoop(0, 5, add.with(to, null))).toThrow(refused(/within \[0, 4\)/));
  expect(() => pool.submitLoop(-1, 2, add.with(to, null))).toThrow(refused(/within \[0, 4\)/));
});

test('a function that has no room for the range is refused', () => {
  const pool = makePool(1);
  expect(() => pool.submitLoop(0, 3, multiply.with(1, 2))).toThrow(
    refused(
      /multiply still lacks to be one number, for the index, unless .* slices: true, but received none/,
    ),
  );
  expect(() => pool.submitBlocks(0, 3, multiply.with(1))).toThrow(
    refused(/begin and end.* received b$/),
  );
  expect(() => pool.detachSequence(0, 3, multiply)).toThrow(refused(/received a, b$/));
  for (const type of ['string', 'pointer', 'bool', 'u8[]'])
    expect(() => pool.submitLoop(0, 3, declare('same', `(x: ${type}) -> i64`))).toThrow(
      refused('one number'),
    );
});

test('a range that its parameter cannot hold is refused', async () => {
  const pool = makePool(1);
  const byte = declare('same', '(i: u8) -> i64');
  expect(await pool.submitSequence(255, 256, byte)).toEqual([255n]);
  expect(await pool.submitSequence(900, 900, byte)).toEqual([]);
  expect(() => pool.submitLoop(0, 257, byte)).toThrow(refused(/argument i of same.* received 256/));
  expect(() => pool.submitLoop(-1, 9, byte)).toThrow(refused(/received -1/));
  expect(() => pool.submitBlocks(0, 2 ** 15, blockCode)).toThrow(refused(/argument begin/));
});

test('a loop fails with the index that fails, and frees the strings that it drops', async () => {
  const pool = makePool(2);
  await expect(pool.submitLoop(-1, 100, failing)).rejects.toMatchObject({ result: -1, errno: 1 });
  await pool.submitLoop(0, 100, repeat.with('a'));
  await pool.forEach(Uint8Array.of(0, 1, 2), repeat.with('a'));
  expect(liveStrings()).toBe(0);
});

test('a cancelled loop stops between indices', async () => {
  const pool = makePool(1);
  const begun = cells(1);
  const announce = declare('announce', '(begun: mut i32[], i: f64) -> void');
  const endless = pool.submitLoop(0, 2 ** 52, announce.with(begun), { blocks: 1 });
  await until(() => Atomics.load(begun, 0));
  endless.cancel();
  await expect(endless).rejects.toEqual(error('CANCELLED'));
  await pool.wait();
});

test.each([
  ['halve', '(x: f32) -> f32', Float64Array.of(1, 3), [0.5, 1.5]],
  ['halve', '(x: f32) -> f32', Float32Array.of(1, 3), [0.5, 1.5]],
  ['same_f64', '(x: f64) -> f64', Float32Array.of(0.5, -1), [0.5, -1]],
  ['same_f64', '(x: f64) -> f64', Uint32Array.of(2 ** 32 - 1), [2 ** 32 - 1]],
  ['same', '(x: i64) -> i64', Int8Array.of(-128, 127), [-128n, 127n]],
  ['same', '(x: u64) -> usize', BigUint64Array.of(2n ** 64n - 1n), [2n ** 64n - 1n]],
  ['same', '(x: pointer) -> pointer', BigUint64Array.of(0n, 8n), [null, 8n]],
  ['same', '(x: i32) -> i16', Int16Array.of(-1, 2, 3), [-1, 2, 3]],
  ['is_odd', '(n: i32) -> bool', Uint8Array.of(1, 2), [true, false]],
  ['same_f64', '(x: f64) -> f64', new Float64Array(0), []],
  // These are not native, since an element may not fit or there is no array for the results.
  ['same', '(x: i8) -> i8', Float64Array.of(1, -2), [1, -2]],
  ['same', '(x: i8) -> void', Int8Array.of(1), [undefined]],
  ['same_f64', '(x: f64) -> f64', [1, 2], [1, 2]],
])('map of %s%s gives an Array', async (symbol, signature, items, expected) => {
  expect(await makePool(2).map(items, declare(symbol, signature))).toEqual(expected);
});

test('map writes in place, or to an array of another type', async () => {
  const pool = makePool(2);
  const x = Float64Array.of(1, 2.5);
  await pool.map(x, multiply.with(2), { out: x });
  expect([...x]).toEqual([2, 5]);
  expect(await pool.map(x, multiply.with(0.5), { out: new Int8Array(2) })).toEqual(
    Int8Array.of(1, 2),
  );
  expect(() => pool.map(x, multiply.with(2), { out: new Float64Array(1) })).toThrow(
    refused('long enough'),
  );
  expect(() => pool.map(x, multiply.with(2), { out: new BigInt64Array(2) })).toThrow(
    refused('f64 results'),
  );
  expect(() => pool.map(x, multiply.with(2), { blocks: 2 })).toThrow(refused('each option'));
  await expect(pool.map(x, multiply.with('2'))).rejects.toEqual(refused('argument a of multiply'));
  await expect(pool.map(x.with(1, 0.5), declare('same', '(x: i8) -> i8'))).rejects.toEqual(
    refused('argument x'),
  );
});

test('map reads every item before it overwrites it', async () => {
  const pool = makePool(2);
  const x = Float64Array.of(1, 2, 3, 0);
  await pool.map(x.subarray(0, 3), multiply.with(10), { out: x.subarray(1) });
  expect([...x]).toEqual([1, 10, 20, 30]);
  const wide = new Int32Array(4);
  const narrow = new Int16Array(wide.buffer, 0, 4).fill(7);
  expect([...(await pool.map(narrow, declare('same', '(x: i32) -> i32'), { out: wide }))]).toEqual([
    7, 7, 7, 7,
  ]);
});

test.each([Float64Array, Float32Array])('map fails if its %o is transferred', async (View) => {
  const pool = makePool({ threads: 1, paused: true });
  const out = new View(100);
  const mapped = pool.map(new Float64Array(100), multiply.with(2), { out });
  const kept = structuredClone(out, { transfer: [out.buffer] });
  pool.unpause();
  await expect(mapped).rejects.toEqual(refused('detached'));
  expect(kept).toHaveLength(100);
});

test('forEach is native too', async () => {
  const pool = makePool(2);
  const total = cells(1);
  pool.stats();
  const work = declare('accumulate', '(total: mut i32[], x: i32) -> void').with(total);
  expect(await pool.forEach(Int16Array.from(range(0, 1000)), work)).toBe(undefined);
  expect([total[0], pool.stats().completed]).toEqual([499_500, 1]);
});

test('a map that fails names the item', async () => {
  const items = new Int32Array(5000).with(4321, -2);
  const thrown = await makePool(2)
    .map(items, failing)
    .catch((each) => each);
  expect([thrown.code, thrown.errno, thrown.itemIndex]).toEqual(['ERR_BOBBIN_KERNEL', 2, 4321]);
});

test('a map is cancelled by its signal, and refused by a closed pool', async () => {
  const pool = makePool({ threads: 1, paused: true });
  const x = Float64Array.of(1);
  const stop = new AbortController();
  const mapped = pool.map(x, multiply.with(2), { out: x, signal: stop.signal });
  stop.abort('enough');
  await expect(mapped).rejects.toBe('enough');
  await expect(pool.map(x, multiply.with(2), { out: x, signal: stop.signal })).rejects.toBe(
    'enough',
  );
  pool.unpause();
  expect(pool.map(x, multiply.with(2)).getSync()).toEqual([2]);
  await pool.close();
  await expect(pool.map(x, multiply.with(2))).rejects.toEqual(error('CLOSED'));
});
