import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { kinds } from '../support/kinds.js';
import { cells, error, forms, makePool, range, THREAD_COUNTS } from '../support/tools.js';

const { MAX_SAFE_INTEGER: MAX, MIN_SAFE_INTEGER: MIN } = Number;
const rangeForms = Object.entries(forms).filter(([name]) => !name.endsWith('Task'));
const bounds = (spans) => spans.map((span) => span.split(' ').map(BigInt));

describe.each(kinds)('$name', ({ mark, span, runsOn }) => {
  test.each(runsOn(THREAD_COUNTS))(
    'every form visits each index once on %i threads',
    async (threads) => {
      const pool = makePool(threads);
      for (const [name, submit] of rangeForms) {
        const splits = name.endsWith('Sequence')
          ? []
          : [{ blocks: 1 }, { blocks: 15 }, { blockSize: 4 }];
        for (const options of [undefined, ...splits]) {
          for (const length of [0, 1, 2, 13, 101]) {
            const seen = cells(length + 2);
            await (submit(pool, -5, length - 5, mark(seen, -6), options) ?? pool.wait());
            expect([...seen], `${name} of ${length}`).toEqual([0, ...Array(length).fill(1), 0]);
          }
        }
      }
    },
  );

  test('a hundred in fifteen blocks is ten of seven and five of six', async () => {
    const spans = bounds(await makePool(2).submitBlocks(0, 100, span(), { blocks: 15 }));
    const lengths = spans.map(([begin, end]) => Number(end - begin));
    expect(lengths).toEqual([...Array(10).fill(7), ...Array(5).fill(6)]);
  });

  test('blocks tile any range of safe integers, the longer ones first', async () => {
    const pool = makePool(2);
    const index = fc.oneof(fc.maxSafeInteger(), fc.integer({ min: -50, max: 50 }));
    await fc.assert(
      fc.asyncProperty(
        index,
        index,
        fc.integer({ min: 1, max: 70 }),
        async (first, end, blocks) => {
          const length = BigInt(end) - BigInt(first);
          const wanted = [];
          for (let part = 0n, at = BigInt(first); at < BigInt(end); part++) {
            const size = length / BigInt(blocks) + (part < length % BigInt(blocks) ? 1n : 0n);
            wanted.push([at, at + size]);
            at += size;
          }
          expect(bounds(await pool.submitBlocks(first, end, span(), { blocks }))).toEqual(wanted);
        },
      ),
    );
  });

  test('only the last block of a given size is shorter', async () => {
    const pool = makePool(2);
    const small = (min) => fc.integer({ min, max: 200 });
    await fc.assert(
      fc.asyncProperty(small(-200), small(-200), small(1), async (first, end, blockSize) => {
        const wanted = [];
        for (let at = first; at < end; at += blockSize)
          wanted.push(`${at} ${Math.min(at + blockSize, end)}`);
        expect(await pool.submitBlocks(first, end, span(), { blockSize })).toEqual(wanted);
      }),
    );
  });

  test('blocks default to one a thread, a sequence to one an index, and a loop to one part', async () => {
    const pool = makePool(3);
    expect(await pool.submitBlocks(0, 9, span())).toEqual(['0 3', '3 6', '6 9']);
    expect(await pool.submitSequence(-1, 2, span())).toEqual(['-1 0', '0 1', '1 2']);
    expect(await pool.submitLoop(0, 9, span())).toEqual([undefined]);
    expect(await pool.submitLoop(0, 9, span(), { blocks: 2 })).toEqual([undefined, undefined]);
    expect(await pool.submitTask(span())).toBe('0 1');
  });

  test('the ends of the safe integers do not overflow', async () => {
    const pool = makePool(2);
    expect(await pool.submitBlocks(MIN, MAX, span())).toEqual([`${MIN} 0`, `0 ${MAX}`]);
    for (const [, submit] of rangeForms) {
      for (const first of [MIN, MAX - 3]) {
        const seen = cells(3);
        await (submit(pool, first, first + 3, mark(seen, first)) ?? pool.wait());
        expect([...seen]).toEqual([1, 1, 1]);
      }
    }
  });

  test('an empty range gives no parts', async () => {
    const pool = makePool(1);
    for (const [name, submit] of rangeForms) {
      expect(await submit(pool, 5, -5, span())).toEqual(name.startsWith('submit') ? [] : undefined);
    }
  });

  test('a long sequence is queued and dropped at once', async () => {
    const pool = makePool({ threads: 1, paused: true });
    pool.detachSequence(0, 1e15, span());
    const future = pool.submitSequence(0, 1e7, span());
    expect([future.length, pool.tasksQueued]).toEqual([1e7, 1e15 + 1e7]);
    expect(pool.purge()).toBe(1e15 + 1e7);
    await expect(future).rejects.toEqual(error('CANCELLED'));
    expect(() => pool.submitSequence(0, 1e15, span())).toThrow(error('LIMIT', /at most \d+ parts/));
  });

  test('many results arrive in index order', async () => {
    const spans = await makePool(7).submitSequence(0, 20_000, span());
    expect(spans).toEqual(range(0, 20_000).map((i) => `${i} ${i + 1}`));
  });

  test('a wrong range or option throws at the call, and says which', () => {
    const pool = makePool(1);
    const refused = (message) => error('INVALID_ARGUMENT', message);
    for (const [, submit] of rangeForms) {
      for (const bad of [Number.NaN, 0.5, Infinity, MAX + 1, '1', 1n, undefined, null]) {
        expect(() => submit(pool, bad, 1, span())).toThrow(refused(/first to be a safe integer/));
        expect(() => submit(pool, 0, bad, span())).toThrow(refused(/end to be a safe integer/));
      }
    }
    for (const [options, message] of [
      [{ blocks: 0 }, /blocks to be an integer from 1 .* received 0$/],
      [{ blocks: 1.5 }, /blocks .* 1\.5$/],
      [{ blockSize: -1 }, /blockSize .* -1$/],
      [{ blocks: 1, blockSize: 1 }, /either blocks or blockSize/],
      [{ priority: 32768 }, /priority to be an integer from -32768 to 32767/],
      [{ priority: '1' }, /priority .* '1'$/],
      [{ priorty: 1 }, /one of priority.* 'priorty'$/],
      [4, /options to be an object/],
    ]) {
      expect(() => pool.submitBlocks(0, 1, span(), options)).toThrow(refused(message));
    }
    expect(pool.tasksTotal).toBe(0);
  });
});

test('what is not work is refused by every form', () => {
  const pool = makePool(1);
  for (const submit of Object.values(forms)) {
    for (const bad of [undefined, null, 'f', {}, Promise.resolve()]) {
      expect(() => submit(pool, 0, 1, bad)).toThrow(error('INVALID_ARGUMENT', /^Expected work/));
    }
  }
});
