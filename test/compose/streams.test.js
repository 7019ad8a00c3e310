import { once } from 'node:events';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { Channel, Latch, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import {
  closure,
  endless,
  functionKinds,
  isolate,
  sources,
  tasks,
} from '../fixtures/flow-kinds.js';
import { kernels } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, collectUntil, error, makePool, range, until } from '../support/tools.js';
import { withDeadline } from '../support/waits.js';

const DONE = { done: true, value: undefined };

async function readAll(stream, values = []) {
  for await (const value of stream)
    values.push(Buffer.isBuffer(value) ? value.readInt32LE() : value);
  return values;
}

describe.each(functionKinds)('mapping with a $name', (kind) => {
  test.each(kind === closure ? [0, 1, 7] : [1, 3])(
    'gives every result, on %i threads',
    async (threads) => {
      const pool = makePool(threads);
      for (const [name, from] of Object.entries(sources)) {
        for (const items of [[], range(0, 700)]) {
          expect(await readAll(pool.stream(from(items), kind.same())), name).toEqual(items);
          const unordered = await readAll(
            pool.stream(from(items), kind.same(), { ordered: false }),
          );
          expect(
            unordered.sort((a, b) => a - b),
            name,
          ).toEqual(items);
        }
      }
    },
  );

  test('unordered results pass a slow one', async () => {
    const latch = new Latch(1);
    const values = [];
    for await (const i of makePool(2).stream(range(0, 50), kind.holdFirst(latch), {
      ordered: false,
    }))
      if (values.push(i) === 49) latch.countDown();
    expect(values.at(-1)).toBe(0);
  });

  test.each(['iterable', 'async iterable'])(
    'an endless %s is read little ahead, let go of, and closed',
    async (name) => {
      const pool = makePool(2);
      const early = [];
      const watch = (object) => {
        if (object.i < 100) early.push(new WeakRef(object));
        return object;
      };
      const source = endless(name, (i) => watch({ i }));
      let ahead = 0;
      for await (const result of pool.stream(source.items, kind.same())) {
        const { i } = watch(result);
        if (i % 1000 === 0) await pool.wait();
        ahead = Math.max(ahead, source.read - i);
        if (i < 10_000) continue;
        await collectUntil(() => early.every((ref) => !ref.deref()));
        break;
      }
      expect(early).toHaveLength(200);
      expect(ahead).toBeLessThanOrEqual(8 * 64);
      expect(pool.tasksTotal).toBe(0);
      await until(() => source.closed);
    },
  );

  test('a slow first item bounds the reading too, and leaving stops it', async () => {
    const pool = makePool(2);
    const source = endless('iterable');
    const stream = pool.stream(source.items, kind.holdFirst(new Latch(1)));
    const first = stream.next();
    await until(() => pool.tasksTotal === 1);
    await setImmediate();
    expect(await stream.return()).toEqual(DONE);
    expect(await first).toEqual(DONE);
    expect([source.read, source.closed, pool.tasksTotal]).toEqual([6, true, 0]);
  });

  test('the results before a failure come first', async () => {
    const pool = makePool(2);
    const failing = endless('async iterable', (i) => closure.failFrom(777)(i));
    for (const stream of [
      pool.stream(range(0, 5000), kind.failFrom(777)),
      pool.stream(failing.items, kind.same()),
    ]) {
      const values = [];
      await expect(readAll(stream, values)).rejects.toThrow('bad 777');
      expect(values).toEqual(range(0, 777));
      expect(await stream.next()).toEqual(DONE);
    }
  });

  test('it is a stage of a pipeline, whose failure is that of the work or the sink', async () => {
    const pool = makePool(2);
    const run = async (source, work, failAt) => {
      const values = [];
      const write = (value, _, done) =>
        setImmediate().then(() => done(values.push(value) === failAt ? new Error('full') : null));
      const sink = new Writable({ objectMode: true, highWaterMark: 1, write });
      await pipeline(source, (items) => pool.stream(items, work), sink);
      return values;
    };
    expect(await run(Readable.from(range(0, 300)), kind.same())).toEqual(range(0, 300));
    for (const [work, failAt, message] of [
      [kind.failFrom(100), 0, 'bad 100'],
      [kind.same(), 100, 'full'],
    ]) {
      const source = endless('Readable');
      await expect(run(source.items, work, failAt)).rejects.toThrow(message);
      await until(() => source.closed && pool.tasksTotal === 0);
    }
  });

  test('a task reads streams of its own pool, on one thread', async () => {
    expect(await makePool(1).submitTask(kind.nestStreams(kind === isolate))).toBe(1225);
  });
});

test('a kernel maps a stream, and calls of next are served in order', async () => {
  const stream = makePool(2).stream('ab', kernels.concat.with('>'));
  const results = await Promise.all(range(0, 4).map(() => stream.next()));
  expect(results.map(({ value }) => value)).toEqual(['>a', '>b', undefined, undefined]);
});

test('leaving destroys a Readable that has gone quiet', async () => {
  const source = new PassThrough({ objectMode: true });
  source.write(1);
  for await (const _ of makePool(1).stream(source, closure.same())) break;
  expect(source.destroyed).toBe(true);
});

test('leaving stops the wait on a channel that has gone quiet', async () => {
  const source = new Channel();
  source.tryPush(1);
  for await (const _ of makePool(1).stream(source, closure.same())) break;
  const popped = source.pop();
  source.tryPush(2);
  source.close();
  expect(await popped).toBe(2);
});

describe.each([
  { name: 'closure', make: closure.numbers, cleaned: [1, 0] },
  { name: 'async closure', make: closure.numbersLater, cleaned: [1, 1] },
  { name: 'isolated task', make: isolate.numbers, cleaned: [1, 0] },
  { name: 'async isolated task', make: isolate.numbersLater, cleaned: [1, 1] },
  { name: 'kernel', make: (...args) => kernels.produce.with(...args), cleaned: [0, 0] },
])('a generator that is a $name', ({ name, make, cleaned }) => {
  const AHEAD = 16;
  const PATIENT = { threads: 1, killAfter: Infinity };

  test.each(name.includes('isolated') ? [1, 2] : [0, 1, 2])(
    'gives every value, on %i threads',
    async (threads) => {
      const pool = makePool(threads);
      for (const length of [0, 300])
        expect(await readAll(pool.stream(make(0, length, cells(3))))).toEqual(range(0, length));
    },
  );

  test('waits for its reader, and has been cleaned up when the loop is left', async () => {
    const [pool, state] = [makePool(PATIENT), cells(3)];
    let read = 0;
    for await (const _ of pool.stream(make(0, 1e9, state))) {
      read++;
      await until(() => Atomics.load(state, 0) >= read + AHEAD);
      if (read === 40) break;
    }
    expect([...state]).toEqual([40 + AHEAD, ...cleaned]);
    expect(pool.tasksTotal).toBe(0);
  });

  test('fails after the values that it gave', async () => {
    const values = [];
    await expect(readAll(makePool(1).stream(make(-40, 5, cells(3))), values)).rejects.toThrow(
      'bad -1',
    );
    expect(values).toEqual(range(-40, -1));
  });

  test.each([
    ['its signal', (_, stopper) => stopper.abort('why'), 'why'],
    ['cancelAll', (pool) => pool.cancelAll(), error('CANCELLED')],
    ['close without draining', (pool) => pool.close({ drain: false }), error('CANCELLED')],
  ])('is stopped by %s while it waits', async (_, stop, reason) => {
    const [pool, state, stopper] = [makePool(PATIENT), cells(3), new AbortController()];
    const stream = pool.stream(make(0, 1e9, state), { signal: stopper.signal });
    await until(() => Atomics.load(state, 0) === AHEAD);
    await stop(pool, stopper);
    await expect(readAll(stream)).rejects.toEqual(reason);
    expect([...state.subarray(1)]).toEqual(cleaned);
  });

  test('does not hold up close() if it is not read, and a later reader is told', async () => {
    const [pool, states] = [makePool({ ...PATIENT, threads: 2 }), [cells(3), cells(3)]];
    const [unread, begun] = states.map((state) => pool.stream(make(0, 1e9, state)));
    await begun.next();
    await pool.close();
    for (const [first, stream] of [unread, begun].entries()) {
      const values = [];
      await expect(readAll(stream, values)).rejects.toEqual(error('CANCELLED', 'was not read'));
      expect(values).toEqual(range(first, first + AHEAD));
      expect([...states[first].subarray(1)]).toEqual(cleaned);
    }
  });

  test('gives every value to a reader that comes during close(), or after it if they fit', async () => {
    const pool = makePool(2);
    const [short, long] = [AHEAD - 1, 300].map((end) => pool.stream(make(0, end, cells(3))));
    const closed = pool.close();
    await setImmediate();
    expect(await readAll(long)).toEqual(range(0, 300));
    await closed;
    expect(await readAll(short)).toEqual(range(0, AHEAD - 1));
  });

  test('is stopped once its stream has been dropped', async () => {
    const [pool, state] = [makePool(PATIENT), cells(3)];
    await pool.stream(make(0, 1e9, state)).next();
    await collectUntil(() => pool.tasksTotal === 0);
    expect([...state.subarray(1)]).toEqual(cleaned);
  });

  test('never starts if it is left while queued, or the pool is closed', async () => {
    const [pool, state] = [makePool({ threads: 1, paused: true }), cells(3)];
    expect(await pool.stream(make(0, 5, state)).return()).toEqual(DONE);
    expect(pool.tasksTotal).toBe(0);
    await pool.close();
    await expect(pool.stream(make(0, 5, state)).next()).rejects.toEqual(error('CLOSED'));
    expect([...state]).toEqual([0, 0, 0]);
  });
});

test.each(functionKinds)(
  "a $name that waits for its reader yields its slot to the reader's tasks",
  async (kind) => {
    const pool = makePool(1);
    const values = [];
    for await (const i of pool.stream(kind.numbers(0, 60, cells(3))))
      values.push(await pool.submitTask(kind.same(i)));
    expect(values).toEqual(range(0, 60));
  },
);

describe('close()', () => {
  const endlessly = (pool) => pool.stream(closure.numbers(0, 1e9, cells(3)));

  test('waits for a loop however slow it is, and warns', async () => {
    const pool = makePool(1);
    const values = [];
    let closed;
    for await (const i of pool.stream(closure.numbers(0, 50, cells(3)))) {
      if (values.push(i) > 1) continue;
      closed = pool.close();
      const [{ message }] = await withDeadline(once(process, 'warning'), { what: 'a warning' });
      expect(message).toMatch(/^close\(\) is waiting, and a loop .* no value for 10 s/);
    }
    await closed;
    expect(values).toEqual(range(0, 50));
  });

  test('waits for a slow generator that nobody reads yet, and for a reader that is at work', async () => {
    const [pool, latch] = [makePool(4), new Latch(1)];
    const slow = pool.stream(async function* () {
      yield 1;
      await latch.wait();
      yield 2;
    });
    const byHand = pool.stream(closure.numbers(0, 50, cells(3)));
    // Two unread streams are stopped one after the other, which takes twice their time limit.
    const [first, second] = [cells(3), cells(3)];
    const unread = [pool.stream(closure.numbers(0, 1e9, first))];
    pool.detachTask(async () => {
      await until(() => first[1] === 1);
      unread.push(pool.stream(closure.numbers(0, 1e9, second)));
    });
    await until(() => first[0] === 16);
    const closed = pool.close();
    await byHand.next();
    await until(() => second[1] === 1);
    latch.countDown();
    expect(await readAll(byHand)).toEqual(range(1, 50));
    await closed;
    expect(await readAll(slow)).toEqual([1, 2]);
    for (const stream of unread) await expect(readAll(stream)).rejects.toEqual(error('CANCELLED'));
  });

  test('stops an unread stream that a task opens meanwhile', async () => {
    const pool = makePool({ threads: 1 });
    const opened = pool.submitTask(() => endlessly(pool));
    await pool.close();
    await expect(readAll(await opened)).rejects.toEqual(error('CANCELLED', 'was not read'));
  });

  test('cuts an unread map short, and with it a generator that feeds it', async () => {
    const pool = makePool(2);
    const state = cells(3);
    const source = pool.stream(closure.numbers(0, 1e9, state));
    const streams = [range(0, 1e4), source].map((items) => pool.stream(items, closure.same()));
    // Closures run on this thread, so the maps are full once the generator has stopped advancing.
    for (let before = -1; state[0] !== before; ) {
      before = state[0];
      await until(() => state[0] > 0 && pool.tasksTotal === 1);
      await setImmediate();
    }
    await pool.close();
    for (const stream of streams) {
      const values = [];
      await expect(readAll(stream, values)).rejects.toEqual(error('CLOSED'));
      expect(values).toEqual(range(0, Math.max(values.length, 1)));
    }
  });
});

test('reset() stops a running generator that is not read, and leaves a queued one', async () => {
  const [pool, state] = [makePool(1), cells(3)];
  const [running, queued] = [state, cells(3)].map((each) =>
    pool.stream(kernels.produce.with(0, 50, each)),
  );
  await until(() => Atomics.load(state, 0) > 0);
  await pool.reset();
  await expect(readAll(running)).rejects.toEqual(error('CANCELLED', 'not read during reset'));
  expect(await readAll(queued)).toEqual(range(0, 50));
});

test('a map that has been dropped closes its source', async () => {
  const [pool, source] = [makePool(1), endless('iterable')];
  await pool.stream(source.items, closure.same()).next();
  await collectUntil(() => source.closed);
});

test('a feed of completions that has been dropped hides no more failures', async () => {
  const result = await inProcess(async ({ ThreadPool, until }) => {
    const pool = new ThreadPool(1);
    let reported = false;
    process.on('unhandledRejection', () => {
      reported = true;
    });
    pool.completions();
    await until(() => {
      globalThis.gc();
      if (pool.tasksTotal === 0) pool.submitTask(() => Promise.reject('nobody handles this'));
      return reported;
    });
  });
  expect(result).toEqual(cleanExit());
});

test('a read that is pending keeps its stream or feed from being dropped', async () => {
  const [pool, latch] = [makePool(3), new Latch(1)];
  const later = () => latch.wait().then(() => [7]);
  const reads = [pool.stream(later).next(), pool.stream([0], later).next()];
  const completion = pool.completions().next();
  // Once this has been stopped, the collector has had its chance at the others.
  const state = cells(3);
  await pool.stream(closure.numbers(0, 1e9, state)).next();
  await collectUntil(() => state[1] === 1);
  latch.countDown();
  expect((await Promise.all(reads)).map(({ value }) => value)).toEqual([7, [7]]);
  expect((await completion).done).toBe(false);
});

test("a closure's values are not copied, and an isolate's must be able to cross", async () => {
  const pool = makePool(1);
  expect(await readAll(pool.stream(closure.yieldsFunction()))).toEqual([1, expect.any(Function)]);
  await expect(readAll(pool.stream(tasks.yieldsFunction))).rejects.toEqual(
    error('INVALID_ARGUMENT', 'can cross'),
  );
  await expect(readAll(pool.stream(tasks.yieldsMoved))).rejects.toEqual(
    error('INVALID_ARGUMENT', 'move'),
  );
});

test('wrong arguments are refused', async () => {
  const pool = makePool(1);
  for (const [name, ...args] of [
    ['items', 5, tasks.same],
    ['work', [], 5],
    ['ordered', [], tasks.same, { ordered: 1 }],
    ['every', tasks.numbers, { every: 1 }],
    ['', kernels.text],
  ])
    expect(() => pool.stream(...args)).toThrow(error('INVALID_ARGUMENT', name));
  await expect(pool.stream(() => 5).next()).rejects.toEqual(
    error('INVALID_ARGUMENT', 'a generator'),
  );
});

test('the process lives while a stream is read, and ends once it is left', async () => {
  const result = await inProcess(async ({ ThreadPool, isolated }) => {
    const pool = new ThreadPool(2);
    const numbers = isolated(function* () {
      for (let i = 0; ; i++) yield i;
    });
    for await (const i of pool.stream(
      pool.stream(numbers),
      isolated((i) => 2 * i),
    ))
      if (i === 500) break;
    pool.stream([1], () => Promise.reject('nobody reads this'));
    console.log('left');
  });
  expect(result).toEqual(cleanExit('left\n'));
});

test('a full pool refuses a kernel to stream, which its reader could not run', async () => {
  const result = await inProcess(async ({ ThreadPool, Latch, kernels, cells }) => {
    const pool = new ThreadPool({ threads: 1, maxQueued: 0, whenFull: 'caller' });
    const [arrived, go] = [new Latch(1), new Latch(1)];
    pool.detachTask(kernels.meet.with(arrived, go));
    await arrived.wait();
    const stream = pool.stream(kernels.produce.with(0, 100, cells(1)));
    await stream.next().catch(({ code }) => console.log(code));
    go.countDown();
  });
  expect(result).toEqual(cleanExit('ERR_BOBBIN_QUEUE_FULL\n'));
});

test('a generator that has been asked to stop is not resumed', async () => {
  const pool = makePool(1);
  const resumed = [];
  for (const microtasks of range(0, 12)) {
    const controller = new AbortController();
    const stop = async () => {
      for (let i = 0; i < microtasks; i++) await null;
      controller.abort();
      pool.runCallbacks();
    };
    function* generate() {
      for (stop(); ; ) {
        yield 0;
        if (thisThread.signal.aborted) resumed.push(microtasks);
      }
    }
    const read = async () => {
      for await (const _ of pool.stream(generate, { signal: controller.signal }));
    };
    await expect(read()).rejects.toThrow(/abort/);
  }
  expect(resumed).toEqual([]);
});
