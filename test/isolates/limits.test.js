import { Channel, copy, loadTasks } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { pack, Tag, unpack } from '../../dist/internals.js';
import { WRAPPERS } from '../support/arbitraries.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { error, makePool, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/values.js', import.meta.url));
const cross = (value) => unpack(pack('value', value));
const nest = (depth, wrap) => range(0, depth).reduce((inner) => wrap(inner), 'core');

describe('depth', () => {
  test.each(Object.entries(WRAPPERS))(
    'of 1000 crosses in %s, and no more',
    async (_, { wrap, unwrap }) => {
      const pool = makePool(1);
      const back = await pool.submitTask(tasks.echo.with(nest(1000, wrap)));
      expect(range(0, 1000).reduce((outer) => unwrap(outer), back)).toBe('core');
      const tooDeep = error('LIMIT', /nested more than 1000 deep/);
      await expect(pool.submitTask(tasks.echo.with(nest(1001, wrap)))).rejects.toEqual(tooDeep);
      expect(() => new Channel().tryPush(nest(1001, wrap))).toThrow(tooDeep);
    },
  );

  test('is limited in a value that has no end', () => {
    const endless = () => ({
      get next() {
        return endless();
      },
    });
    for (const value of [endless(), nest(1e5, copy)])
      expect(() => cross(value)).toThrow(error('LIMIT'));
  });

  test('cuts a chain of causes short, and keeps the error', () => {
    let depth = 0;
    const chain = nest(1100, (cause) => new Error('link', { cause }));
    for (let link = cross(chain); link; link = link.cause) depth++;
    expect(depth).toBe(1000);
  });
});

test('2 GiB is refused before it is copied, and holes take no memory', async () => {
  const main = async ({ ThreadPool, Channel, isolated, require }) => {
    const assert = require('node:assert');
    const limit = { code: 'ERR_BOBBIN_LIMIT' };
    const pool = new ThreadPool(1);
    const echo = isolated((value) => value);
    const huge = new ArrayBuffer(2 ** 31);
    const resizable = new ArrayBuffer(2 ** 31, { maxByteLength: 2 ** 31 });
    const halves = [Buffer.from(huge, 0, 2 ** 30), Buffer.from(huge, 2 ** 30)];
    for (const value of [
      huge,
      new Int8Array(huge, 0, 1),
      resizable,
      halves,
      Array(2048).fill('x'.repeat(2 ** 20)),
    ])
      await assert.rejects(pool.submitTask(echo.with(value)), limit);
    await assert.rejects(pool.submitTask(isolated(() => new ArrayBuffer(2 ** 31))), limit);
    for (const value of [huge, new Uint8Array(huge)])
      assert.throws(() => new Channel().tryPush(value), limit);

    const sparse = Array.from({ length: 4 }, () => Object.assign([], { 20000000: 1 }));
    assert.deepStrictEqual(
      (await pool.submitTask(echo.with(sparse))).map(Object.keys),
      Array(4).fill(['20000000']),
    );
    assert.ok(process.resourceUsage().maxRSS < 400 * 1024);
  };
  expect(await inProcess(main)).toEqual(cleanExit());
});

test('a property that an error must leave out is tried once', () => {
  let reads = 0;
  const obstacle = {
    get broken() {
      throw reads++;
    },
  };
  const chain = nest(12, (next) =>
    Object.assign(new Error('link'), { a: [next, obstacle], b: [next, obstacle] }),
  );
  expect(Object.keys(cross(chain))).toEqual([]);
  expect(reads).toBe(24);
});

test('what an object says of itself is not believed', () => {
  const lie = (object, key, value) => Object.defineProperty(object, key, { value });
  expect(cross(lie(new Uint8Array([1, 2]), 'byteLength', 9))).toEqual(new Uint8Array([1, 2]));
  expect(cross(lie(/a/g, 'flags', 'nonsense'))).toEqual(/a/g);
  expect(cross(lie(Object(1), 'valueOf', () => ({})))).toEqual(Object(1));
  const get = (array, key) => (key === 'length' ? -1 : array[key]);
  expect(() => cross(new Proxy([], { get }))).toThrow(error('INVALID_ARGUMENT'));
});

test.each([
  ['nothing', []],
  ['an unknown tag', [200]],
  ['a string that is cut short', [Tag.latin1, 9, 97]],
  ['a view of a number', [Tag.view, 3, 0, 0, Tag.int32, 0, 0, 0, 1]],
  ['a date of an array', [Tag.date, Tag.sparse, 9, Tag.object, 0]],
  ['a description with holes', [Tag.crosser, Tag.sparse, 9, Tag.object, 0]],
  ['an integer that is cut short', [Tag.int32, 0, 0, 0]],
  ['a double that is cut short', [Tag.double, 0, 0, 0, 0, 0, 0, 0]],
  ['an element that is cut short', [Tag.array, 1, Tag.int32, 0, 0, 0]],
  ['a count that is missing', [Tag.array]],
  ['the id of a shape that is cut short', [Tag.known, 0]],
  ['keys that were never spelled out', [Tag.shaped, 0]],
  ['a string of no batch', [Tag.batched, 0]],
  ['a string past its batch', [Tag.batch, 6, 0, 0, 0, Tag.batched, 2, Tag.latin1, 1, 97]],
  ['a batch past the end', [Tag.batch, 9, 0, 0, 0, Tag.batched, 1, Tag.latin1, 1, 97]],
  ['a batch after a gap', [Tag.batch, 7, 0, 0, 0, Tag.batched, 1, 0, Tag.latin1, 1, 97]],
])('the decoder refuses %s', (_, bytes) => {
  expect(() => unpack({ bytes: Uint8Array.from(bytes) })).toThrow(error('INVALID_ARGUMENT'));
});
