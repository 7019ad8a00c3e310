import { getEventListeners, once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { Channel, Latch, move } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { closure, isolate, tasks } from '../fixtures/flow-kinds.js';
import { built, kernels } from '../support/kinds.js';
import {
  cleanExit,
  inProcess,
  makeProject,
  output,
  root,
  script,
  typeCheck,
} from '../support/processes.js';
import { cells, collectUntil, error, makePool, range, until } from '../support/tools.js';

const BOBBIN_CLOSED = 2;
const closed = error('CLOSED', 'The channel is closed');

function channelOf(values, capacity) {
  const channel = new Channel({ capacity });
  for (const value of values) channel.pushSync(value);
  return channel;
}

describe('on one thread', () => {
  test('a channel is a bounded deque', () => {
    const methods = {
      tryPush: (model, value) => model.length < 3 && model.push(value) > 0,
      tryPop: (model) => model.shift(),
      tryPopLast: (model) => model.pop(),
      peek: (model, index) => model[index],
      takeAll: (model) => model.splice(0),
      clear: (model) => model.splice(0).length,
    };
    const method = fc.oneof(fc.constant('tryPush'), fc.constantFrom(...Object.keys(methods)));
    const property = fc.property(fc.array(method, { size: 'medium' }), (calls) => {
      const [channel, model] = [new Channel({ capacity: 3 }), []];
      for (const [i, name] of calls.entries())
        expect([channel[name](i), channel.size]).toEqual([methods[name](model, i), model.length]);
    });
    fc.assert(property, { numRuns: 40 });
  });

  test('peek counts from the oldest value, and refuses a bad index', () => {
    const channel = channelOf(['a', 'b', 'c']);
    expect([channel.peek(), channel.peek(2), channel.peek(3)]).toEqual(['a', 'c', undefined]);
    for (const index of [-1, 0.5, '1'])
      expect(() => channel.peek(index)).toThrow(error('INVALID_ARGUMENT', /index/));
    expect(channel.takeAll()).toEqual(['a', 'b', 'c']);
  });

  test('values keep their types, and are copied at the call', async () => {
    const values = [
      undefined,
      -0,
      1n,
      'x'.repeat(9999),
      Buffer.alloc(0),
      Buffer.from('a'),
      Uint8Array.of(1, 2).subarray(1),
      { a: Float64Array.of(1), b: new Map([[1, Buffer.from('b')]]) },
      new RangeError('bad'),
    ];
    expect(channelOf(values).takeAll()).toStrictEqual(values);
    const [channel, bytes, object] = [channelOf([0], 1), Buffer.from('a'), { n: 1 }];
    const pushes = [channel.push(bytes), channel.push(object), channel.push('last')];
    bytes.fill(0);
    object.n++;
    expect(await Promise.all(range(0, 4).map(() => channel.pop()))).toEqual([
      0,
      Buffer.from('a'),
      { n: 1 },
      'last',
    ]);
    await Promise.all(pushes);
  });

  test('closing wakes every waiter, refuses pushes, and keeps what is in it', async () => {
    const [empty, full] = [new Channel(), channelOf([1, 2], 2)];
    const waits = [empty.pop(), empty.pop(), full.push(3), full.push(4)];
    for (const channel of [empty, full, full]) channel.close();
    await Promise.all(waits.map((wait) => expect(wait).rejects.toEqual(closed)));
    expect(full.popSync()).toBe(1);
    await expect(full.push(5)).rejects.toEqual(closed);
    expect(() => full.pushSync(5)).toThrow(closed);
    expect(() => full.tryPush(5)).toThrow(closed);
    expect([full.closed, full.size, await full.pop(), full.tryPop()]).toEqual([
      true,
      1,
      2,
      undefined,
    ]);
    expect(() => full.popSync()).toThrow(closed);
  });

  test('a wait that times out or is aborted takes and gives nothing', async () => {
    const [empty, full] = [new Channel(), channelOf([1], 1)];
    const stopper = new AbortController();
    const { signal } = stopper;
    const aborted = [empty.pop({ signal }), full.push(2, { signal })];
    const behind = empty.pop();
    for (const limit of [0, { timeout: 1 }]) {
      await expect(empty.pop(limit)).rejects.toEqual(error('TIMEOUT'));
      await expect(full.push(2, limit)).rejects.toEqual(error('TIMEOUT'));
      expect(() => empty.popSync(limit)).toThrow(error('TIMEOUT'));
      expect(() => full.pushSync(2, limit)).toThrow(error('TIMEOUT'));
    }
    stopper.abort('why');
    aborted.push(full.pop({ signal }), empty.push(2, { signal }));
    await Promise.all(aborted.map((wait) => expect(wait).rejects.toBe('why')));
    expect(() => full.popSync({ signal })).toThrow('why');
    expect(() => empty.pushSync(2, { signal })).toThrow('why');
    expect(full.takeAll()).toEqual([1]);
    empty.tryPush(3);
    expect([await behind, empty.size, full.size]).toEqual([3, 0, 0]);
  });

  test('a wait that is served lets go of its signal', async () => {
    const [channel, { signal }] = [new Channel(), new AbortController()];
    const popped = channel.pop({ signal, timeout: 1e6 });
    channel.tryPush(1);
    expect([await popped, getEventListeners(signal, 'abort')]).toEqual([1, []]);
  });

  test("waits share a signal's listener, and its abort ends them all and no other", async () => {
    const [channels, stop] = [[new Channel(), new Channel()], new AbortController()];
    const pops = [...channels, ...channels].map((each) => each.pop({ signal: stop.signal }));
    const other = channels[0].pop();
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(1);
    stop.abort('why');
    for (const pop of pops) await expect(pop).rejects.toBe('why');
    channels[0].tryPush(1);
    expect(await other).toBe(1);
  });

  test('an iterator that is left takes nothing more, and closes nothing', async () => {
    const channel = channelOf([1, 2]);
    for await (const _ of channel) break;
    const iterator = channel[Symbol.asyncIterator]();
    expect(await iterator.next()).toEqual({ done: false, value: 2 });
    const waiting = iterator.next();
    iterator.return();
    channel.tryPush(3);
    expect([(await waiting).done, (await iterator.next()).done, channel.size]).toEqual([
      true,
      true,
      1,
    ]);
  });

  test('a latch counts down to zero, and stays there', async () => {
    const latch = new Latch(3);
    const waits = [latch.wait(), latch.waitFor(1e6)];
    expect([latch.countDown(), latch.countDown(0), latch.count]).toEqual([2, 2, 2]);
    expect([await latch.waitFor(1), latch.waitSync(1)]).toEqual([false, false]);
    await expect(latch.wait({ signal: AbortSignal.abort('why') })).rejects.toBe('why');
    expect(latch.countDown(5)).toBe(0);
    expect(await Promise.all(waits)).toEqual([undefined, true]);
    expect([latch.waitSync(), await new Latch(0).waitFor(0)]).toEqual([true, true]);
  });

  test('wrong arguments are refused, and change nothing', () => {
    const [channel, latch] = [channelOf([1]), new Latch(1)];
    for (const [name, call] of [
      ['capacity', () => new Channel({ capacity: 0 })],
      ['options', () => new Channel(4)],
      ['timeout', () => channel.pop(-1)],
      ['timeout', () => channel.pushSync(1, NaN)],
      ['signal', () => channel.popSync({ signal: 1 })],
      ['value.f', () => channel.push({ f() {} })],
      ['shared memory', () => channel.tryPush(cells(1))],
      ['shared memory', () => channel.tryPush({ a: move(new ArrayBuffer(1)) })],
      ['move', () => channel.tryPush(move(new Uint8Array(1)))],
      ['count', () => new Latch()],
      ['by', () => latch.countDown(-1)],
      ['ms', () => latch.waitFor('1')],
      ['source', () => kernels.consume(latch, cells(1))],
      ['arrived', () => kernels.meet({}, latch)],
    ])
      expect(call, name).toThrow(error('INVALID_ARGUMENT', name));
    expect([channel.size, channel.capacity, latch.count]).toEqual([1, Infinity, 1]);
  });
});

const users = [
  { name: 'closures', produce: closure.produce, consume: closure.consume, meet: closure.meet },
  { name: 'isolates', produce: isolate.produce, consume: isolate.consume, meet: isolate.meet },
  {
    name: 'isolates that block',
    produce: isolate.produceSync,
    consume: isolate.consumeSync,
    meet: isolate.meetSync,
  },
  {
    name: 'kernels',
    produce: (first, end, channel) => kernels.produce.with(first, end, cells(1), channel),
    consume: (...args) => kernels.consume.with(...args),
    meet: (...args) => kernels.meet.with(...args),
  },
];

describe('between threads', () => {
  test.each([
    ...users.map((user) => [user.name, [user, user]]),
    ['every kind', users.slice(1).concat(users[0])],
  ])('producers and consumers in %s lose and repeat nothing', async (_, some) => {
    const pool = makePool(2 * some.length);
    for (const capacity of [1, 7, undefined]) {
      const [channel, seen] = [new Channel({ capacity }), cells(500 * some.length)];
      const consumers = pool.submitAll(some.map((user) => user.consume(channel, seen)));
      await pool.submitAll(some.map((user, i) => user.produce(500 * i, 500 * (i + 1), channel)));
      channel.close();
      await consumers;
      expect([...seen]).toEqual(Array(seen.length).fill(1));
    }
  });

  test.each(users)('$name are woken by a close or a latch', async (user) => {
    const pool = makePool(2);
    const full = new Channel({ capacity: 2 });
    const producers = [0, 1].map(() => pool.submitTask(user.produce(0, 9, full)));
    await until(() => full.size === 2 && pool.tasksRunning === 2);
    full.close();
    await Promise.all(producers.map((each) => expect(each).rejects.toThrow('closed')));
    expect(full.size).toBe(2);
    const [arrived, go] = [new Latch(2), new Latch(1)];
    const both = pool.submitAll([user.meet(arrived, go), user.meet(arrived, go)]);
    await arrived.wait();
    expect(both.readyCount).toBe(0);
    go.countDown();
    await both;
  });

  test.each(users.slice(2))('$name can be cancelled while they wait', async (user) => {
    const pool = makePool({ threads: 1, killAfter: Infinity });
    const arrived = new Latch(1);
    const waiter = pool.submitTask(user.meet(arrived, new Latch(1)));
    expect(arrived.waitSync()).toBe(true);
    waiter.cancel();
    await expect(waiter).rejects.toEqual(error('CANCELLED'));
  });

  test('the owner blocks on a channel that a task fills, in order', () => {
    const pool = makePool(1);
    for (const user of users.slice(1)) {
      const channel = new Channel({ capacity: 2 });
      pool.detachTask(user.produce(0, 99, channel));
      expect(range(0, 99).map(() => channel.popSync()[0])).toEqual(range(0, 99));
    }
  });

  test('a kernel drains a closed channel, and learns that it is closed', () => {
    const [channel, seen] = [channelOf([Buffer.alloc(4)]), cells(1)];
    channel.close();
    expect([kernels.consume(channel, seen), seen[0]]).toEqual([BOBBIN_CLOSED, 1]);
  });

  test('a Worker is terminated while it, and its kernel, wait', async () => {
    const main = ({ ThreadPool, Channel, Latch, kernels, require }) => {
      const arrived = new Latch(1);
      new ThreadPool(1).detachTask(kernels.meet.with(arrived, new Latch(1)));
      arrived.waitSync();
      new Channel().pop();
      require('node:worker_threads').parentPort.postMessage('waiting');
      new Channel().popSync();
    };
    const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(script(main))}`));
    await once(worker, 'message');
    expect(await worker.terminate()).toBe(1);
  });
});

describe('a channel and a latch outlive their sender', () => {
  /** Collects garbage until the pair that `use` was given has gone. */
  async function dropped(use) {
    const send = (both = closure.makeBoth('hello')()) => [new WeakRef(both.channel), use(both)];
    const [sent, result] = send();
    await collectUntil(() => !sent.deref());
    await collectUntil(() => true);
    return result;
  }
  const read = ({ channel, latch }) => [channel.capacity, channel.peek(), latch.count];
  const expected = [3, 'hello', 5];

  test('inside a channel, however often it is peeked at', async () => {
    const outer = await dropped((both) => channelOf([both]));
    for (const _ of range(0, 3)) {
      expect(read(outer.peek())).toEqual(expected);
      await collectUntil(() => true);
    }
    expect(read(await makePool(1).submitTask(tasks.call.with(outer, 'pop')))).toEqual(expected);
  });

  test('as the arguments of queued tasks', async () => {
    const pool = makePool({ threads: 2, paused: true });
    const echoes = pool.submitSequence(0, 9, tasks.same.with(closure.makeBoth('hello')()));
    const met = pool.submitTask(kernels.meet.with(new Latch(1), new Latch(0)));
    await dropped(() => {});
    pool.unpause();
    expect((await echoes).map(read)).toEqual(Array(9).fill(expected));
    expect(await met).toBe(0);
  });

  test('as results, which are read after the isolate has collected its own', async () => {
    const pool = makePool(1);
    const [one, many] = [
      pool.submitTask(tasks.makeBoth.with('hello')),
      pool.submitSequence(0, 2, tasks.makeBoth.with('hello')),
    ];
    const arrived = new Latch(1);
    pool.detachTask(tasks.collectThen.with(arrived));
    arrived.waitSync();
    const results = [await one, ...(await many)];
    await pool.close();
    expect(results.map(read)).toEqual(Array(3).fill(expected));
  });

  test('as the arguments of init, on threads that start later', async () => {
    const reports = new Channel();
    const pool = makePool({
      threads: 1,
      init: tasks.call.with(reports, 'push', closure.makeBoth('hello')()),
    });
    expect(read(await reports.pop())).toEqual(expected);
    await dropped(() => {});
    await pool.reset(2);
    expect([await reports.pop(), await reports.pop()].map(read)).toEqual([expected, expected]);
    const arrived = new Latch(2);
    await makePool({ threads: 2, init: kernels.meet.with(arrived, new Latch(0)) }).ready;
    expect(arrived.count).toBe(0);
  });
});

describe('the process', () => {
  test('lives for a wait that another thread, or a time limit, may end', async () => {
    const result = await inProcess(
      async ({ ThreadPool, Channel, Latch, isolated, ifKeptAlive }) => {
        const [channel, latch] = [new Channel(), new Latch(1)];
        console.log(await channel.pop(5).catch(({ code }) => code), await latch.waitFor(5));
        const popped = channel.pop();
        const [push, countDown] = [new Latch(1), new Latch(1)];
        const later = isolated((channel, latch, push, countDown) => {
          push.wait().then(() => channel.push('hello'));
          countDown.wait().then(() => latch.countDown());
        });
        await new ThreadPool(1).submitTask(later.with(channel, latch, push, countDown));
        ifKeptAlive(() => push.countDown());
        const message = await popped;
        ifKeptAlive(() => countDown.countDown());
        console.log(message, await latch.wait());
      },
    );
    expect(result).toEqual(cleanExit('ERR_BOBBIN_TIMEOUT false\nhello undefined\n'));
  });

  test('ends despite a wait that nothing could end, but serves one that has been met', async () => {
    const result = await inProcess(({ Channel, Latch }) => {
      new Channel().pop();
      new Latch(1).wait();
      const channel = new Channel();
      channel.pop().then(console.log);
      setImmediate(() => channel.tryPush('hello'));
    });
    expect(result).toEqual(cleanExit('hello\n'));
  });
});

test('bobbin types declares the parameters', async () => {
  const cwd = makeProject({
    'kernels.d.mts': await output(process.execPath, [
      join(root, 'dist/cli.js'),
      'types',
      built('test-kernels.so'),
    ]),
    'main.mts': `import { Channel, Latch, loadKernels, ThreadPool } from 'bobbin';
      import type { Kernels } from './kernels.mjs';
      const [pool, kernels, seen] = [new ThreadPool(), loadKernels<Kernels>(''), new Int32Array()];
      const status: number = kernels.meet(new Latch(1), new Latch(1));
      pool.detachTask(kernels.consume.with(new Channel<Buffer>(), seen));
      for await (const bytes of pool.stream(kernels.produce.with(0, 1, seen))) bytes.readInt32LE();
      const texts: string[] = await pool.map(['a'], kernels.text);
      const text: string = await pool.reduce(texts, kernels.concat);
      const pair: [number, string] = await pool.invoke(kernels.fibonacci.with(1), async () => text);
      // @ts-expect-error
      kernels.consume(new Latch(1), seen);
      // @ts-expect-error
      kernels.meet(new Latch(1), new Channel());`,
  });
  expect(await typeCheck(cwd, 'main.mts')).toBe('');
});
