import { expect, test } from 'vitest';
import { declare } from '../support/library.js';
import { setUp } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { error } from '../support/tools.js';

test.skipIf(!hasRedis)("a library's function is served from a queue, in every form", async () => {
  const counts = new Int32Array(9);
  const same = declare('same', '(x: i64) -> i64');
  const blockCode = declare('block_code', '(begin: i16, end: f64) -> i32');
  const failing = declare('with_errno', '(result: i32) -> i32', { fails: 'negative' });
  const count = declare('count_index', '(counts: i32[], first: i32, i: i64) -> void').with(
    counts,
    0,
  );
  const { remote, serve } = await setUp({ same, blockCode, failing, count });
  await serve().ready;
  expect(await remote.submitTask(same.with(2n ** 62n))).toBe(2n ** 62n);
  expect(await remote.submitSequence(3, 5, same)).toEqual([3n, 4n]);
  expect(await remote.submitBlocks(0, 20, blockCode, { blocks: 2 })).toEqual([10, 1020]);
  await remote.submitLoop(0, 9, count, { blocks: 2 });
  expect(new Set(counts)).toEqual(new Set([1]));
  await expect(remote.submitTask(failing.with(-2))).rejects.toMatchObject({ result: -2, errno: 2 });
  expect(() => remote.submitLoop(0, 9, same.with(1))).toThrow(
    error('INVALID_ARGUMENT', 'one number'),
  );
});
