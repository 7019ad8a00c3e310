import { once } from 'node:events';
import { createRequire } from 'node:module';
import { runInNewContext } from 'node:vm';
import { shared, ThreadPool } from 'bobbin';
import { sum } from 'bobbin/kernels';
import { describe, expect, test } from 'vitest';
import { built, kernel, kernels } from '../support/kinds.js';
import {
  cells,
  collectUntil,
  error,
  forms,
  makeGate,
  makePool,
  range,
  THREAD_COUNTS,
} from '../support/tools.js';

const { scale, dot, copy, numbers, signed, unsigned, text, pairs, misbehave } = kernels;
const use = createRequire(import.meta.url)(built('test-borrower.node'));
const refused = (message) => error('INVALID_ARGUMENT', message);

describe.each([
  ['directly', (kernel, ...args) => kernel(...args)],
  [
    'as a task',
    (kernel, ...args) =>
      makePool(1)
        .submitTask(kernel.with(...args))
        .getSync(),
  ],
])('called %s', (_, call) => {
  test('every type of argument and result crosses', () => {
    expect([...call(numbers, -0, 0.5, -(2 ** 31), 2 ** 32 - 1, true)]).toEqual([
      -0,
      0.5,
      -(2 ** 31),
      2 ** 32 - 1,
      1,
    ]);
    expect(call(signed, -(2n ** 63n))).toBe(-(2n ** 63n));
    expect(call(signed, Number.MAX_SAFE_INTEGER)).toBe(2n ** 53n - 1n);
    expect(call(unsigned, 2n ** 64n - 1n)).toBe(-1n);
    for (const string of ['', 'a\0b', 'naïve 🧵', 'x'.repeat(1e6)])
      expect(call(text, string)).toBe(string);
    for (const Type of [
      Int8Array,
      Uint8Array,
      Int16Array,
      Uint16Array,
      Int32Array,
      Uint32Array,
      Float32Array,
      Float64Array,
    ]) {
      expect(call(copy, Type.of(1, -2, 3))).toStrictEqual(Type.of(1, -2, 3));
      expect(call(copy, new Type(0))).toStrictEqual(new Type(0));
    }
    for (const Type of [BigInt64Array, BigUint64Array])
      expect(call(copy, Type.of(-1n))).toStrictEqual(Type.of(-1n));
    expect([...call(copy, Buffer.from('ab'))]).toEqual([97, 98]);
    expect([...call(copy, runInNewContext('Int8Array.of(7)'))]).toEqual([7]);
  });

  test('a view with an offset gives the right elements, in place', () => {
    for (const all of [Float32Array.of(1, 2, 3, 4), shared(Float64Array, [1, 2, 3, 4])]) {
      call(scale, all.subarray(1, 3), 10);
      expect([...all]).toEqual([1, 20, 30, 4]);
    }
  });

  test('wrong arguments are refused, by name', () => {
    const x = new Float64Array(4);
    const detached = new Float64Array(4);
    structuredClone(detached.buffer, { transfer: [detached.buffer] });
    const resizable = new Float64Array(new ArrayBuffer(8, { maxByteLength: 16 }));
    for (const [message, ...args] of [
      [
        /argument x of scale to be a Float64Array or a Float32Array, but received an Int32Array/,
        scale,
        new Int32Array(4),
        1,
      ],
      [/argument x .* an Array$/, scale, [1], 1],
      [/number of arguments of scale\(x, k\) to be 2, but received 1/, scale, x],
      [/number of arguments/, scale, x, 1, 1],
      [/argument k of scale to be a number, but received '2'/, scale, x, '2'],
      [/detached/, scale, detached, 1],
      [/resizable/, scale, resizable, 1],
      [/of one length, but received x of length 4 and y of length 3/, dot, x, x.subarray(1)],
      [/extent function/, pairs, x.subarray(1)],
      [/argument c/, numbers, 0, 0, 2 ** 31, 0, true],
      [/argument d/, numbers, 0, 0, 0, -1, true],
      [/argument e/, numbers, 0, 0, 0, 0, 1],
      [/argument n/, signed, 2n ** 63n],
      [/argument n/, signed, 2 ** 53],
      [/argument n/, unsigned, -1n],
      [/argument s/, text, null],
    ]) {
      expect(() => call(...args)).toThrow(refused(message));
    }
  });

  test("a view's own properties cannot hide a resizable buffer", () => {
    const view = new Float64Array(new ArrayBuffer(8, { maxByteLength: 16 }));
    Object.defineProperty(view, 'buffer', { value: new ArrayBuffer(8) });
    expect(() => call(scale, view, 1)).toThrow(refused(/resizable/));
  });

  test('every way for a kernel to fail is ERR_BOBBIN_KERNEL', () => {
    const causes = [
      'no good',
      'thrown',
      'C\\+\\+ exception',
      'status 99',
      'no result',
      'returned f64',
      'NULL',
      'too long',
    ];
    causes.forEach((cause, how) => {
      expect(() => call(misbehave, how)).toThrow(
        error('KERNEL', new RegExp(`^Kernel misbehave failed: .*${cause}`)),
      );
    });
  });

  test('one task gets the whole extent, and may fork', () => {
    expect(call(pairs, new Float64Array(10))).toBe(5);
    const seen = cells(100);
    call(kernels.forkMarks, seen);
    expect([...seen]).toEqual(Array(100).fill(1));
  });
});

test('a range outside the extent is refused before anything runs', () => {
  const pool = makePool(1);
  const x = shared(Float64Array, [1, 1, 1, 1]);
  for (const [name, submit] of Object.entries(forms)) {
    if (name.endsWith('Task')) continue;
    expect(() => submit(pool, 0, 5, scale.with(x, 2))).toThrow(
      refused(/within \[0, 4\).* \[0, 5\)/),
    );
    expect(() => submit(pool, -1, 2, scale.with(x, 2))).toThrow(refused(/\[-1, 2\)/));
    expect(() => submit(pool, 0, 3, pairs.with(x))).toThrow(refused(/within \[0, 2\)/));
  }
  pool.waitSync();
  expect([...x]).toEqual([1, 1, 1, 1]);
});

test('arguments may be bound in steps, and blocks give partial results', async () => {
  const x = Float64Array.from(range(0, 100));
  const parts = await makePool(2).submitBlocks(0, 100, dot.with(x).with(x), { blocks: 7 });
  expect([parts.length, parts.reduce((a, b) => a + b)]).toEqual([7, 328_350]);
});

test.each(THREAD_COUNTS)('kernels fork on their own pool of %i threads', async (threads) => {
  const seen = cells(10_000);
  await makePool(threads).submitBlocks(0, seen.length, kernels.forkMarks.with(seen), {
    blocks: 20,
  });
  expect(seen.every((count) => count === 1)).toBe(true);
});

test("a plug-in's state belongs to one thread of one pool", async () => {
  const pool = makePool(1);
  expect(await pool.submitSequence(0, 3, kernels.countCalls)).toEqual([1, 2, 3]);
  expect(await makePool(1).submitTask(kernels.countCalls)).toBe(1);
  await pool.reset();
  expect(await pool.submitTask(kernels.countCalls)).toBe(1);
});

test.each(['submitTask', 'detachTask'])(
  '%s keeps a borrowed buffer alive, and no longer',
  async (method) => {
    const pool = makePool(1);
    const gate = makeGate();
    const collected = [];
    const registry = new FinalizationRegistry((name) => collected.push(name));
    const future = (() => {
      const x = new Float64Array(1e6).fill(1);
      registry.register(x.buffer, 'borrowed');
      registry.register(new ArrayBuffer(8), 'control');
      return pool[method](kernels.sumLater.with(x, gate));
    })();
    await collectUntil(() => collected.length > 0);
    expect(collected).toEqual(['control']);
    gate.open();
    await collectUntil(() => collected.length > 1);
    expect(await future).toBe(future && 1e6);
  },
);

test.each(Object.keys(forms))(
  'a buffer that is transferred while borrowed fails its %s',
  async (form) => {
    const [pool, gate] = [makePool(2), makeGate()];
    const x = new Float64Array(100);
    const outcome =
      forms[form](pool, 0, 100, kernels.sumLater.with(x, gate)) ??
      once(pool, 'error').then(([thrown]) => Promise.reject(thrown));
    const moved = structuredClone(x, { transfer: [x.buffer] });
    gate.open();
    await expect(outcome).rejects.toEqual(refused(/detached while a kernel/));
    expect(moved).toHaveLength(100);
  },
);

test('a kernel is asked to stop when the rest of its balanced loop has failed', async () => {
  const gate = makeGate();
  await expect(makePool(2).submitLoop(0, 2, kernels.failInTurn.with(gate))).rejects.toThrow('bad');
  expect([...gate]).toEqual([2, 0, 1]);
});

test.each(['init', 'cleanup'])("a kernel's arguments as %s are checked at the call", (hook) => {
  const x = new Float64Array(3);
  for (const [work, message] of [
    [scale.with(x), /number of arguments/],
    [dot.with(x, x.subarray(1)), /of one length/],
    [pairs.with(x), /extent function/],
  ]) {
    expect(() => new ThreadPool({ [hook]: work })).toThrow(refused(message));
    expect(() => makePool(1).reset({ [hook]: work })).toThrow(refused(message));
  }
});

test('another addon can borrow the pool, but not close it', async () => {
  const pool = makePool(2);
  const { handle } = pool;
  const seen = cells(1000);
  expect(use(handle, seen)).toBe('no error');
  expect(use(handle)).toBe('an argument is not valid');
  await pool.close();
  expect(use(handle, seen)).toBe('the pool is closed');
  expect([...seen]).toEqual(Array(1000).fill(1));
});

test('a close runs what another addon has queued on a pool with no threads', async () => {
  const pool = makePool(0);
  const seen = cells(100);
  expect([use(pool.handle, seen, 'detached'), pool.tasksQueued]).toEqual(['no error', 1]);
  await pool.close();
  expect([...seen]).toEqual(Array(100).fill(1));
});

test('a closed pool has no handle to export', async () => {
  const pool = makePool(1);
  await pool.close();
  expect(() => pool.handle).toThrow(error('CLOSED'));
});

test('shared makes an array on shared memory, from a length or from values', () => {
  expect(shared(Float32Array, 2).buffer).toBeInstanceOf(SharedArrayBuffer);
  expect([...shared(BigInt64Array, new Set([1n, 2n]))]).toEqual([1n, 2n]);
  for (const bad of [-1, 1.5, 'ab', undefined, [1n]]) {
    expect(() => shared(Int8Array, bad)).toThrow(refused(/lengthOrValues/));
  }
  expect(() => shared(Array, 1)).toThrow(refused(/type/));
  expect(() => shared(Float64Array, 2 ** 50)).toThrow(error('LIMIT'));
});

test('the records of a huge burst serve again while one of its tasks is still running', async () => {
  const [pool, gate] = [makePool(2), makeGate()];
  const held = pool.submitTask(kernel.hold(gate));
  await gate.reachedBy(1);
  const one = new Float64Array([1]);
  for (let burst = 0; burst < 2; burst++) {
    pool.pause();
    const sums = Array.from({ length: 140_000 }, () => pool.submitTask(sum.with(one)));
    pool.unpause();
    expect(new Set(await Promise.all(sums))).toEqual(new Set([1]));
  }
  gate.open();
  await held;
});
