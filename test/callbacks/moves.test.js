// Web streams, and piscina's wrappers, as arguments and as results.
import { loadTasks, move } from 'bobbin';
import Piscina from 'piscina';
import { describe, expect, test } from 'vitest';
import { numbers, readNumbers, sink, writeNumbers } from '../fixtures/callbacks.js';
import { cells, makePool, needsThreads } from '../support/tools.js';
import { withDeadline } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/callbacks.js', import.meta.url));

const LENGTH = 200;
/**
 * With no back-pressure, the source would be the whole length ahead. With it, it may still gain on the
 * reader: Node asks for up to three chunks each time that a read finds none.
 */
const MOST_AHEAD = 0.75 * LENGTH;

describe('a moved stream keeps its order and its back-pressure:', () => {
  test.each([
    [
      'to',
      (pool, pulled) =>
        pool.submitTask(tasks.readNumbers.with(move(numbers(LENGTH, pulled)), pulled)),
    ],
    [
      'from',
      async (pool, pulled) =>
        readNumbers(await pool.submitTask(tasks.giveNumbers.with(LENGTH, pulled)), pulled),
    ],
  ])('a ReadableStream %s a task', async (_, run) => {
    const { read, ahead } = await run(makePool(1), cells(1));
    expect(read).toBe(LENGTH);
    expect(ahead).toBeLessThan(MOST_AHEAD);
  });

  test.each([
    [
      'to',
      (pool, taken) => pool.submitTask(tasks.writeNumbers.with(move(sink(taken)), LENGTH, taken)),
    ],
    [
      'from',
      async (pool, taken) =>
        writeNumbers(await pool.submitTask(tasks.giveSink.with(taken)), LENGTH, taken),
    ],
  ])('a WritableStream %s a task', async (_, run) => {
    const taken = cells(1);
    expect(await run(makePool(1), taken)).toBeLessThan(MOST_AHEAD);
    expect(taken[0]).toBe(LENGTH);
  });
});

test("a stream's error reaches the task, and the task's cancellation its source", async () => {
  needsThreads('a port');
  const pool = makePool(1);
  const failing = new ReadableStream({
    pull: (controller) => controller.error(new Error('broken')),
  });
  await expect(pool.submitTask(tasks.readOne.with(move(failing)))).rejects.toThrow('broken');
  const cancelled = new Promise((cancel) => {
    const endless = new ReadableStream({ pull: (controller) => controller.enqueue(1), cancel });
    pool.detachTask(tasks.cancelStream.with(move(endless)));
  });
  expect(await withDeadline(cancelled, { what: 'the cancellation' })).toBe('enough');
});

test('a stream that has been moved already is refused as such', async () => {
  needsThreads('a port');
  const pool = makePool(1);
  const stream = move(new ReadableStream({ start: (controller) => controller.enqueue(1) }));
  await pool.submitTask(tasks.readOne.with(stream));
  await expect(pool.submitTask(tasks.readOne.with(stream))).rejects.toThrow('moved already');
});

test('an isolate is not recycled while a stream that it has returned is open', async () => {
  const pulled = cells(1);
  const pool = makePool({ threads: 1, recycle: { tasks: 1 } });
  const stream = await pool.submitTask(tasks.giveNumbers.with(LENGTH, pulled));
  const before = await pool.submitTask(tasks.thread);
  expect(await pool.submitTask(tasks.thread)).toBe(before);
  expect((await readNumbers(stream, pulled)).read).toBe(LENGTH);
  while ((await pool.submitTask(tasks.thread)) === before);
});

describe("what piscina's move returns is honoured as an argument:", () => {
  const { transferableSymbol, valueSymbol } = Piscina;
  const literal = (bytes, fields) =>
    Piscina.move({ ...fields, [transferableSymbol]: [bytes.buffer], [valueSymbol]: bytes });

  test.each([
    ['a view', (bytes) => Piscina.move(bytes), (got) => got],
    ['a view in an object', (bytes) => ({ in: Piscina.move(bytes) }), (got) => got.in],
    ['an object literal', (bytes) => literal(bytes, { other: 1 }), (got) => got],
    ['a literal with no other keys, in an array', (bytes) => [literal(bytes)], (got) => got[0]],
  ])('%s', async (_, wrap, find) => {
    const bytes = Uint8Array.of(1, 2, 3);
    const got = await makePool(1).submitTask(tasks.echo.with(wrap(bytes)));
    expect([find(got), bytes.length]).toEqual([Uint8Array.of(1, 2, 3), 0]);
  });
});
