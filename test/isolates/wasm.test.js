import { isolated, ThreadLocal } from 'bobbin';
import { expect, test } from 'vitest';
import { error, makePool, range } from '../support/tools.js';

/** A module of one function, `load(address)`, over a shared memory that it imports as `m.m`. */
function makeModule() {
  const section = (id, ...bytes) => [id, bytes.length, ...bytes];
  const name = (text) => [text.length, ...Buffer.from(text)];
  const [I32, FUNCTION, MEMORY, SHARED] = [0x7f, 0x60, 2, 3];
  const [LOCAL_GET, I32_LOAD, END] = [0x20, 0x28, 0x0b];
  const bytes = [
    ...Buffer.from('\0asm\x01\0\0\0'),
    ...section(1, 1, FUNCTION, 1, I32, 1, I32),
    ...section(2, 1, ...name('m'), ...name('m'), MEMORY, SHARED, 1, 2),
    ...section(3, 1, 0),
    ...section(7, 1, ...name('load'), 0, 0),
    ...section(10, 1, 7, 0, LOCAL_GET, 0, I32_LOAD, 2, 0, END),
  ];
  return new WebAssembly.Module(Uint8Array.from(bytes));
}

/** Its first eight 32-bit cells hold 10 to 17. */
function makeMemory() {
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 2, shared: true });
  new Int32Array(memory.buffer).set(range(10, 18));
  return memory;
}

const load = isolated((module, m, i) =>
  new WebAssembly.Instance(module, { m: { m } }).exports.load(4 * i),
);
const instantiate = isolated((module, m) => new WebAssembly.Instance(module, { m: { m } }));

test('a module and a shared memory cross as arguments, to one thread or to several', async () => {
  const pool = makePool(2);
  const work = load.with(makeModule(), makeMemory());
  expect(pool.submitTask(work.with(3)).getSync()).toBe(13);
  expect(await pool.submitSequence(0, 8, work)).toEqual(range(10, 18));
  expect(await pool.broadcast(work.with(1))).toEqual([11, 11]);
});

test('they cross as results, and the memory is still the same one', async () => {
  const memory = makeMemory();
  const echo = isolated((value) => value);
  const back = await makePool(1).submitTask(echo.with({ module: makeModule(), m: memory }));
  new Int32Array(memory.buffer)[0] = 99;
  expect(new WebAssembly.Instance(back.module, { m: back }).exports.load(0)).toBe(99);
});

test('init gets them on each thread, on a new one, and in an isolate that replaces one', async () => {
  const keep = isolated((module, m) => {
    globalThis.instance = new WebAssembly.Instance(module, { m: { m } });
  });
  const pool = makePool({ threads: 2, init: keep.with(makeModule(), makeMemory()) });
  const read = isolated(() => globalThis.instance.exports.load(8));
  expect(await pool.broadcast(read)).toEqual([12, 12]);
  await expect(pool.submitTask(isolated(() => process.exit()))).rejects.toEqual(
    error('THREAD_LOST'),
  );
  await pool.resize(3);
  expect(await pool.broadcast(read)).toEqual([12, 12, 12]);
});

test('a ThreadLocal makes one instance on each thread', async () => {
  const pool = makePool(2);
  const local = new ThreadLocal(instantiate.with(makeModule(), makeMemory()));
  const use = isolated(({ value }) => {
    value.uses = (value.uses ?? 0) + 1;
    return `${value.exports.load(4)} in use ${value.uses}`;
  });
  expect(await pool.broadcast(use.with(local))).toEqual(['11 in use 1', '11 in use 1']);
  expect(await pool.broadcast(use.with(local))).toEqual(['11 in use 2', '11 in use 2']);
});

test('an instance traps past the end of its memory, until another thread has grown it', async () => {
  const [pool, memory] = [makePool(1), makeMemory()];
  const local = new ThreadLocal(instantiate.with(makeModule(), memory));
  const beyond = isolated(({ value }) => value.exports.load(65_536)).with(local);
  await expect(pool.submitTask(beyond)).rejects.toMatchObject({
    name: 'RuntimeError',
    message: expect.stringMatching(/out of bounds/i),
  });
  memory.grow(1);
  new Int32Array(memory.buffer)[16_384] = 7;
  expect(await pool.submitTask(beyond)).toBe(7);
});

test.each([
  ['a memory that is not shared', () => new WebAssembly.Memory({ initial: 1 })],
  ['an instance', () => new WebAssembly.Instance(makeModule(), { m: { m: makeMemory() } })],
])('%s is refused, with its path', async (_, make) => {
  const task = makePool(1).submitTask(isolated(() => {}).with({ wasm: make() }));
  await expect(task).rejects.toEqual(error('INVALID_ARGUMENT', /arguments\[0\]\.wasm/));
});
