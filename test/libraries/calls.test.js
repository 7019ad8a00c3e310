import { Channel, Graph, isolated, Latch, move, Priority, ThreadPool } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { declare } from '../support/library.js';
import { cells, error, makePool, until } from '../support/tools.js';

const refused = (message) => error('INVALID_ARGUMENT', message);
const second = (list) => declare('second', `(${list}) -> i64`);
const liveStrings = declare('count_strings', '() -> i32');
const repeat = declare('repeat', '(text: string, times: u32) -> string', { free: 'free_string' });
const withErrno = (fails) => declare('with_errno', '(result: i32) -> i32', { fails });
const failed = (result, errno, message = '') =>
  expect.objectContaining({
    code: 'ERR_BOBBIN_KERNEL',
    result,
    errno,
    message: expect.stringContaining(message),
  });

describe.each([
  ['directly', async (f, ...args) => f(...args)],
  ['as a task', async (f, ...args) => makePool(1).submitTask(f.with(...args))],
  [
    'in a graph',
    async (f, ...args) => {
      const graph = new Graph();
      const node = graph.add(f.with(...args));
      return (await makePool(1).run(graph)).get(node);
    },
  ],
])('called %s', (_, call) => {
  test('a length is filled in', async () => {
    const x = new Float32Array(9).subarray(2);
    expect(await call(second('x: f32[], n: usize = x.length'), x)).toBe(7n);
    expect(await call(second('x: f32[], n: i16 = x.byteLength'), x)).toBe(28n);
    expect(await call(second('s: string, n: u32 = s.length'), 'é€')).toBe(5n);
    expect(await call(second('s: string?, n: u32 = s.length'), null)).toBe(0n);
    expect(await call(second('x: f32[]?, n: u32 = x.byteLength'), null)).toBe(0n);
    expect(await call(declare('same', '(n: long = x.length, x: f32[]) -> i64'), x)).toBe(7n);
  });

  test('a length that does not fit is refused', async () => {
    const f = second('x: u16[], n: u8 = x.byteLength');
    expect(await call(f, new Uint16Array(127))).toBe(254n);
    await expect(call(f, new Uint16Array(128))).rejects.toEqual(
      refused(
        'n of second, which is the length of x in bytes, to be an integer from 0 to 255, but received 256',
      ),
    );
    await expect(call(second('s: string, n: i8 = s.length'), 'é'.repeat(64))).rejects.toEqual(
      refused('received 128'),
    );
  });

  test('null is the null pointer both ways', async () => {
    expect(await call(declare('same', '(p: pointer) -> i64'), null)).toBe(0n);
    expect(await call(declare('same', '(n: i64) -> pointer'), 0)).toBe(null);
    expect(await call(declare('same', '(p: pointer) -> pointer'), -1n)).toBe(2n ** 64n - 1n);
    expect(await call(repeat, 'a', 0)).toBe(null);
  });

  test('an empty array is not a null pointer', async () => {
    expect(await call(declare('same', '(x: u8[]) -> pointer'), new Uint8Array(0))).not.toBe(null);
  });

  test('arrays may differ in length, and a mut one is written', async () => {
    const to = Float64Array.of(1, 2, 3);
    await call(
      declare('add', '(n: i32 = from.length, to: mut f64[], from: i32[]) -> void'),
      to,
      Int32Array.of(10, 20),
    );
    expect([...to]).toEqual([11, 22, 3]);
  });

  test('a string result is copied, and then freed', async () => {
    expect(await call(repeat, 'é', 3)).toBe('ééé');
    expect(liveStrings()).toBe(0);
  });

  test('a result that fails rejects with itself and errno', async () => {
    expect(await call(withErrno('negative'), 0)).toBe(0);
    expect(await call(withErrno('negative'), 3)).toBe(3);
    expect(await call(withErrno(undefined), -2)).toBe(-2);
    await expect(call(withErrno('negative'), -2)).rejects.toEqual(
      failed(-2, 2, 'with_errno returned -2, with errno 2 (No such file or directory)'),
    );
    expect(await call(withErrno('nonzero'), 0)).toBe(0);
    await expect(call(withErrno('nonzero'), -13)).rejects.toEqual(failed(-13, 13));
    const returning = (type, fails) => declare('same', `(x: i64) -> ${type}`, { fails });
    await expect(call(returning('isize', 'negative'), -1)).rejects.toEqual(failed(-1n, 0));
    await expect(call(returning('u64', 'nonzero'), -1)).rejects.toEqual(
      failed(2n ** 64n - 1n, 0, '18446744073709551615'),
    );
    await expect(call(returning('bool', 'nonzero'), 1)).rejects.toEqual(failed(true, 0));
    await expect(call(returning('pointer', 'null'), 0)).rejects.toEqual(failed(null, 0));
    await expect(call(returning('string', 'null'), 0)).rejects.toEqual(
      failed(null, 0, 'returned null'),
    );
    const real = declare('same_f64', '(x: f64) -> f64', { fails: 'negative' });
    await expect(call(real, -0.5)).rejects.toEqual(failed(-0.5, 0));
  });

  test('a C++ exception fails the call', async () => {
    await expect(call(declare('throws', '() -> void'))).rejects.toEqual(
      error('KERNEL', 'out of thread'),
    );
  });

  test.each([
    ['i8', 128, 'an integer from -128 to 127, but received 128'],
    ['u8', -1, 'from 0 to 255'],
    ['i16', 0.5, 'an integer'],
    ['u16', 65536, 'from 0 to 65535'],
    ['u32', 1n, 'an integer'],
    ['usize', -1, 'from 0 to 18446744073709551615'],
    ['long', 2n ** 63n, 'to 9223372036854775807'],
    ['isize', 2 ** 53, 'a bigint or a safe integer'],
    ['pointer', 4096, 'a bigint'],
    ['pointer', 2n ** 64n, 'a bigint of 64 bits'],
    ['pointer', () => {}, 'received a function'],
    ['string', 'a.txt\0.png', 'no NUL'],
    ['string', null, 'received null'],
    ['string?', undefined, 'or null'],
    ['u8[]', null, 'a Uint8Array, but'],
    ['u8[]?', [1], 'a Uint8Array or null'],
    ['ulong[]', new Uint32Array(1), 'a BigUint64Array'],
  ])('%s refuses %o', async (type, value, message) => {
    await expect(call(declare('same', `(x: ${type}) -> i64`), value)).rejects.toEqual(
      refused(new RegExp(`argument x of same to be .*${message}`)),
    );
  });
});

test('a channel or a latch is passed as its address', () => {
  const [channel, latch] = [new Channel(), new Latch(1)];
  const addresses = [
    declare('same', '(c: channel) -> pointer')(channel),
    declare('same', '(l: latch) -> pointer')(latch),
  ];
  expect(new Set([null, ...addresses]).size).toBe(3);
});

test('it is not a function to be sent by its source', () => {
  expect(() => isolated(repeat)).toThrow(refused('a kernel, which is work as it is'));
});

test('an errno that an earlier call left is not reported', () => {
  withErrno(undefined)(-2);
  expect(() => declare('same', '(x: i64) -> i64', { fails: 'negative' })(-1)).toThrow(
    failed(-1n, 0),
  );
});

test('a filled-in length is no argument', () => {
  expect(() => second('x: u8[], n: u32 = x.length')(new Uint8Array(1), 1)).toThrow(
    refused(/arguments of second\(x\) to be 1/),
  );
});

test('it takes task options, and runs in groups, batches and broadcasts', async () => {
  const pool = makePool({ threads: 1, paused: true });
  const total = cells(1);
  const add = declare('accumulate', '(total: mut i32[], x: i32) -> void').with(total);
  const read = declare('same', '(x: i64) -> i64');
  const order = [];
  const futures = [Priority.low, Priority.high].map((priority) =>
    pool
      .submitTask(read.with(priority), { priority, key: priority })
      .then((x) => order.push(Number(x))),
  );
  pool.submitTask(add.with(1000)).cancel();
  pool.unpause();
  await Promise.all(futures);
  expect(order).toEqual([Priority.high, Priority.low]);
  await pool.group().submitTask(add.with(1));
  await pool.submitAll([add.with(2), add.with(4)]);
  await pool.broadcast(add.with(8));
  expect(total[0]).toBe(15);
});

test('its arrays are borrowed', async () => {
  const pool = makePool({ threads: 1, paused: true });
  const x = new Uint8Array(64);
  const future = pool.submitTask(second('x: u8[]?, n: u32 = x.length').with(x));
  await expect(pool.submitTask(isolated(() => {}).with(move(x)))).rejects.toEqual(
    refused('a kernel has borrowed'),
  );
  pool.unpause();
  expect(await future).toBe(64n);
});

test("a detached failure, and an init's, carry errno too", async () => {
  const pool = makePool(1);
  const errors = [];
  pool.on('error', (each) => errors.push(each));
  pool.detachTask(withErrno('negative').with(-5));
  await until(() => errors.length > 0);
  expect(errors).toEqual([failed(-5, 5)]);
  const doomed = new ThreadPool({ threads: 1, init: withErrno('negative').with(-9) });
  await expect(doomed.ready).rejects.toEqual(failed(-9, 9));
  await doomed.close();
});

test('results of every kind go from node to node', async () => {
  const graph = new Graph();
  const as = (from, to, arg) => graph.add(declare('same', `(x: ${from}) -> ${to}`).with(arg));
  const chains = [
    [as('u64', 'i64', as('i64', 'u64', -2)), -2n],
    [as('i32', 'i64', as('i64', 'i32', -3)), -3n],
    [as('usize', 'i64', as('i64', 'u8', 255)), 255n],
    [as('bool', 'i64', as('i64', 'bool', 1)), 1n],
    [as('pointer', 'i64', as('i64', 'pointer', 0)), 0n],
    [as('string?', 'i64', graph.add(repeat.with('a', 0))), 0n],
    [graph.add(repeat.with(graph.add(repeat.with('ab', 2)), 2)), 'abababab'],
  ];
  const results = await makePool(2).run(graph);
  for (const [node, expected] of chains) expect(results.get(node)).toBe(expected);
  expect(() => as('i32', 'i64', as('i64', 'pointer', 0))).toThrow(
    refused('whose result is pointer'),
  );
});

test('a null string from a node is refused where a string is needed', async () => {
  const graph = new Graph();
  graph.add(repeat.with(graph.add(repeat.with('a', 0)), 1));
  await expect(makePool(1).run(graph)).rejects.toEqual(refused('argument text of repeat'));
});
