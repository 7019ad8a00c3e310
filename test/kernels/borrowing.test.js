// Whatever takes a buffer's memory here keeps it until the kernels have ended, so none is freed in use.
import { once } from 'node:events';
import { runInNewContext } from 'node:vm';
import { markAsUntransferable } from 'node:worker_threads';
import { Graph, isolated, loadTasks, move } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { kernels } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { collectUntil, error, forms, makeGate, makePool } from '../support/tools.js';

const { copy, scale, sumLater } = kernels;
const lost = error('INVALID_ARGUMENT', /detached while a kernel/);
const ones = (length = 100) => new Float64Array(length).fill(1);

const owners = [];

function transfer({ buffer }) {
  owners.push(structuredClone(buffer, { transfer: [buffer] }));
}

function byteStream(start) {
  const stream = new ReadableStream({ type: 'bytes', start });
  owners.push(stream);
  return stream;
}

const transfers = {
  structuredClone: transfer,
  postMessage({ buffer }) {
    const { port1, port2 } = new MessageChannel();
    onTestFinished(() => port2.close());
    port1.postMessage(buffer, [buffer]);
  },
  'a read of a byte stream': (x) => void byteStream().getReader({ mode: 'byob' }).read(x),
  'a write to a byte stream': (x) => byteStream((controller) => controller.enqueue(x)),
  ...(ArrayBuffer.prototype.transfer && {
    transfer: ({ buffer }) => owners.push(buffer.transfer()),
    transferToFixedLength: ({ buffer }) => owners.push(buffer.transferToFixedLength()),
  }),
};

const errorOf = (pool) => once(pool, 'error').then(([thrown]) => Promise.reject(thrown));

function runAsNode(pool, work, options) {
  const graph = new Graph();
  graph.add(work, options);
  return pool.run(graph);
}

/** Each gives a pool a kernel, and returns a promise of how that went. */
const ways = {
  ...Object.fromEntries(
    Object.entries(forms).map(([name, submit]) => [
      name,
      (pool, work, options) => submit(pool, 0, 100, work, options) ?? errorOf(pool),
    ]),
  ),
  submitAll: (pool, work, options) => pool.submitAll([work], options),
  broadcast: (pool, work, options) => pool.broadcast(work, options),
  'a group': (pool, work, options) => pool.group().submitTask(work, options),
  'a delay': (pool, work) => pool.submitTask(work, { delay: 1 }),
  'a dependent': (pool, work) => pool.submitTask(work, { after: [pool.submitTask(() => {})] }),
  'a node': runAsNode,
  'a node with a range': (pool, work) => runAsNode(pool, work, { range: [0, 100] }),
};

describe('a transfer', () => {
  test.each(Object.keys(transfers))('by %s fails the running task', async (how) => {
    const [pool, gate, x] = [makePool(1), makeGate(), ones()];
    const sum = pool.submitTask(sumLater.with(x, gate));
    await gate.reachedBy(1);
    transfers[how](x);
    gate.open();
    await expect(sum).rejects.toEqual(lost);
  });

  test.each(Object.keys(ways))('fails the kernel that %s has queued', async (way) => {
    const [pool, x] = [makePool({ threads: 1, paused: true }), ones()];
    const outcome = ways[way](pool, scale.with(x, 2));
    transfer(x);
    pool.unpause();
    await expect(outcome).rejects.toEqual(lost);
  });

  test.each(Object.keys(ways))('after with() is refused by %s', async (way) => {
    const x = ones();
    const work = scale.with(x, 2);
    transfer(x);
    expect(() => ways[way](makePool(1), work)).toThrow(error('INVALID_ARGUMENT', /a detached one/));
  });

  test('between two submissions of the same work is refused at the second', async () => {
    const [pool, x] = [makePool(1), ones()];
    const work = scale.with(x, 2);
    await pool.submitTask(work);
    transfer(x);
    expect(() => pool.submitTask(work)).toThrow(error('INVALID_ARGUMENT', /a detached one/));
  });

  test.each(Object.keys(forms))("by an option's getter is refused by %s", (form) => {
    const x = ones();
    const options = {
      get priority() {
        if (x.length > 0) transfer(x);
        return 0;
      },
    };
    expect(() => ways[form](makePool(1), scale.with(x, 2), options)).toThrow(
      error('INVALID_ARGUMENT', /a detached one/),
    );
  });

  test('fails a sort, and a map whose items are the arrays', async () => {
    const [pool, x] = [makePool({ threads: 1, paused: true }), ones()];
    const outcomes = Promise.allSettled([pool.sort(x), pool.map([x], copy)]);
    transfer(x);
    pool.unpause();
    expect(await outcomes).toEqual(Array(2).fill({ status: 'rejected', reason: lost }));
  });

  test.each(['submitTask', 'detachTask'])('stops a kernel that %s repeats', async (form) => {
    const x = ones();
    const outcome = ways[form](makePool(1), scale.with(x, 1), { every: 1 });
    transfer(x);
    await expect(outcome).rejects.toEqual(lost);
  });

  test('fails the parts that are taken one by one', async () => {
    const [pool, x] = [makePool({ threads: 1, paused: true }), ones()];
    const first = pool.submitBlocks(0, 100, kernels.dot.with(x, x), { blocks: 4 }).any();
    transfer(x);
    pool.unpause();
    await expect(first).rejects.toEqual(lost);
  });

  test.each([
    ['a new thread', (pool) => pool.resize(2)],
    ['a caller that helps', (pool) => pool.submitTask(() => {}).getSync()],
  ])('keeps init from running again, for %s', async (_, needInit) => {
    const x = ones();
    const pool = makePool({ threads: 1, init: scale.with(x, 2) });
    await pool.ready;
    transfer(x);
    expect(() => needInit(pool)).toThrow(lost);
    expect(new Float64Array(owners.at(-1))[0]).toBe(2);
  });

  test('fails a start whose init has the buffer', async () => {
    const x = ones();
    const pool = makePool({ threads: 1, init: scale.with(x, 2) });
    transfer(x);
    await expect(pool.ready).rejects.toEqual(lost);
  });

  test.each(['close', 'reset'])('keeps cleanup from running, and fails the %s', async (end) => {
    const x = ones();
    const pool = makePool({ threads: 1, cleanup: scale.with(x, 2) });
    await pool.ready;
    transfer(x);
    await expect(pool[end]()).rejects.toEqual(error('INVALID_ARGUMENT', /detached/));
    expect(new Float64Array(owners.at(-1))[0]).toBe(1);
  });

  test('fails a map that reads the array, or writes it', async () => {
    const [pool, items, out] = [makePool(1), ones(), ones(1)];
    const outcomes = Promise.allSettled([
      pool.map(items, Math.abs),
      pool.map([1], Math.abs, { out }),
    ]);
    transfer(items);
    transfer(out);
    expect((await outcomes).map(({ reason }) => reason)).toEqual([
      error('INVALID_ARGUMENT', /items.*detached/),
      error('INVALID_ARGUMENT', /out.*length 0/),
    ]);
  });

  test('is free to go once the task has settled', async () => {
    const x = ones();
    await makePool(1).submitTask(scale.with(x, 2));
    transfer(x);
    expect([x.length, new Float64Array(owners.at(-1))[0]]).toEqual([0, 2]);
  });

  test('by structuredClone leaves a buffer that is marked as untransferable', async () => {
    const [pool, gate, x] = [makePool(1), makeGate(), ones()];
    markAsUntransferable(x.buffer);
    const sum = pool.submitTask(sumLater.with(x, gate));
    await Promise.allSettled([(async () => transfer(x))()]); // Node 20 copies, and later ones throw
    gate.open();
    expect([await sum, x[0]]).toEqual([100, 2]);
  });
});

describe('move() is refused', () => {
  const borrowed = error('INVALID_ARGUMENT', /one that a kernel has borrowed/);
  const measure = isolated((x) => x.length);

  test.each(Object.keys(ways))('until the kernel of %s has ended', async (way) => {
    const [pool, x] = [makePool({ threads: 1, paused: true }), ones()];
    const outcome = ways[way](pool, scale.with(x, 2));
    await expect(pool.submitTask(measure.with(move(x)))).rejects.toEqual(borrowed);
    pool.unpause();
    await (way.startsWith('detach') ? pool.wait() : outcome);
    pool.pause();
    pool.submitTask(measure.with(move(x)));
    expect(x).toHaveLength(0);
  });

  test.each(['init', 'cleanup'])('while a pool has the array for its %s', async (hook) => {
    const x = ones();
    const [pool, other] = [makePool({ threads: 1, [hook]: scale.with(x, 2) }), makePool(0)];
    await pool.ready;
    const refused = other.submitTask(measure.with(move(x)));
    expect(x).toHaveLength(100);
    await expect(refused).rejects.toEqual(borrowed);
    await pool.close();
    other.submitTask(measure.with(move(x)));
    expect(x).toHaveLength(0);
  });

  test("in the result of an isolate whose kernel has borrowed it, and in a call's answer", async () => {
    const x = ones();
    const pool = makePool({ threads: 1, expose: { fetch: () => move(x) } });
    const gate = makeGate();
    const tasks = loadTasks(new URL('../fixtures/pinning.js', import.meta.url));
    makePool({ threads: 1, paused: true }).submitTask(scale.with(x, 2));
    await expect(pool.submitTask(tasks.fetch)).rejects.toEqual(borrowed);
    await expect(pool.submitTask(tasks.pinAndMove.with(gate))).rejects.toEqual(borrowed);
    gate.open();
    expect(x).toHaveLength(100);
  });
});

describe('a resizable buffer', () => {
  const size = [800, { maxByteLength: 1600 }];
  class Modest extends ArrayBuffer {
    get resizable() {
      return false;
    }
  }
  class Fronted extends Float64Array {
    get buffer() {
      return new ArrayBuffer(800);
    }
  }

  test.each([
    ['as it is', () => new Float64Array(new ArrayBuffer(...size))],
    ['under a view of fixed length', () => new Float64Array(new ArrayBuffer(...size), 0, 100)],
    ['of a subclass that denies it', () => new Float64Array(new Modest(...size))],
    ['under a view that names another', () => new Fronted(new ArrayBuffer(...size))],
    [
      'of another realm',
      () => runInNewContext('new Float64Array(new ArrayBuffer(...size))', { size }),
    ],
  ])('is refused %s', (_, make) => {
    const pool = makePool(1);
    const refusal = error('INVALID_ARGUMENT', /a resizable one/);
    for (const way of Object.values(ways))
      expect(() => way(pool, scale.with(make(), 2))).toThrow(refusal);
    expect(() => pool.sort(make())).toThrow(refusal);
    expect(() => pool.reset({ init: scale.with(make(), 2) })).toThrow(refusal);
  });
});

describe('memory stays in place', () => {
  async function sumAcross(x, meanwhile) {
    const gate = makeGate();
    const sum = makePool(1).submitTask(sumLater.with(x.fill(1), gate));
    await gate.reachedBy(1);
    meanwhile();
    gate.open();
    return sum;
  }

  test('when a SharedArrayBuffer grows, and the kernel keeps the length that it had', async () => {
    const x = new Float64Array(new SharedArrayBuffer(80, { maxByteLength: 1 << 20 }));
    expect(await sumAcross(x, () => x.buffer.grow(1 << 20))).toBe(10);
    expect([x[9], x[10]]).toEqual([2, 0]);
  });

  test('when shared WebAssembly memory grows', async () => {
    const memory = new WebAssembly.Memory({ initial: 1, maximum: 64, shared: true });
    expect(await sumAcross(new Float64Array(memory.buffer, 0, 10), () => memory.grow(63))).toBe(10);
    expect(new Float64Array(memory.buffer)[9]).toBe(2);
  });

  test('when an array that began on the heap is collected around', async () => {
    const x = new Float64Array(2);
    expect(await sumAcross(x, globalThis.gc)).toBe(2);
    expect([...x]).toEqual([2, 2]);
  });

  test('for a Buffer from the pool, whose neighbours are left alone', async () => {
    const buffers = ['left', 'middle', 'right'].map((text) => Buffer.from(text));
    const copies = await makePool(1).submitAll(buffers.map((each) => copy.with(each)));
    expect(copies.map((each) => `${Buffer.from(each)}`)).toEqual(['left', 'middle', 'right']);
  });

  test('whatever a subclass says of its length and its offset', async () => {
    class Boastful extends Float64Array {}
    for (const key of ['length', 'byteLength', 'byteOffset'])
      Object.defineProperty(Boastful.prototype, key, { value: 1e6 });
    const [pool, whole] = [makePool(1), Float64Array.of(4, 3, 2, 1)];
    const x = new Boastful(whole.buffer, 8, 2);
    expect(() => pool.submitLoop(0, 3, scale.with(x, 2))).toThrow(/within \[0, 2\)/);
    expect(() => kernels.dot(x, whole)).toThrow(/x of length 2 and y of length 4/);
    await pool.submitTask(scale.with(x, 10));
    await pool.sort(x);
    expect([...whole]).toEqual([4, 20, 30, 1]);
  });
});

test('WebAssembly memory that grows fails the task, and outlives it though it is dropped', async () => {
  const [pool, gate] = [makePool(1), makeGate()];
  const collected = [];
  const registry = new FinalizationRegistry((name) => collected.push(name));
  const sum = (() => {
    const memory = new WebAssembly.Memory({ initial: 1 });
    registry.register(memory, 'memory');
    registry.register({}, 'control');
    const future = pool.submitTask(sumLater.with(new Float64Array(memory.buffer), gate));
    memory.grow(100);
    return future;
  })();
  await collectUntil(() => collected.length > 0);
  expect(collected).toEqual(['control']);
  gate.open();
  await expect(sum).rejects.toEqual(lost);
});

test('a lost buffer is reported, though a kernel that is after its task has run', async () => {
  const main = async ({ ThreadPool, kernels }) => {
    const [pool, x] = [new ThreadPool({ threads: 1, paused: true }), new Float64Array(9)];
    const after = [pool.submitTask(kernels.scale.with(x, 2))];
    pool.submitTask(kernels.fibonacci.with(1), { after });
    globalThis.kept = structuredClone(x.buffer, { transfer: [x.buffer] });
    process.on('unhandledRejection', ({ code }) => console.log(code));
    pool.unpause();
  };
  expect(await inProcess(main)).toEqual(cleanExit('ERR_BOBBIN_INVALID_ARGUMENT\n'));
});
