// Type-checked by types.test.js, and never run.
import { type Future, Graph, type Kernel, loadLibrary, type MultiFuture, ThreadPool } from 'bobbin';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const is =
  <Expected>() =>
  <Got>(_value: Got, ..._mismatch: Same<Expected, Got> extends true ? [] : [never]) => {};

const pool = new ThreadPool();
const bytes = Buffer.alloc(8);
const x = new Float64Array(8);
const lib = loadLibrary(['a', new URL('file:///b')], {
  crc32: '(crc: ulong, data: u8[], length: u32 = data.length) -> ulong',
  version: '() -> string',
  erf: '(x:f64)->f64',
  block: `( name : string?,
    begin: i32, end: usize ) -> bool`,
  open: { signature: '(path: string, out: mut pointer[], p: pointer) -> pointer', fails: 'null' },
  scale: {
    signature: '(n: i32 = x.length, k: f64, x: mut f64[], step: i32) -> void',
    slices: true,
  },
  unknown: `${Math.random()}` as string,
});

is<bigint>()(lib.crc32(0n, bytes));
is<string | null>()(lib.version());
is<bigint>()(lib.open('a', new BigUint64Array(1), null));
is<unknown>()(lib.unknown(1, 'a'));
is<Future<bigint>>()(pool.submitTask(lib.crc32.with(0).with(bytes)));
is<Future<Float64Array<ArrayBuffer>>>()(pool.map(x, lib.erf, { out: x }));
is<Future<number[]>>()(pool.map(x, lib.erf));
is<MultiFuture<number>>()(pool.submitSequence(0, 8, lib.erf));
is<MultiFuture<boolean>>()(pool.submitBlocks(0, 8, lib.block.with(null)));
pool.submitLoop(0, 8, lib.scale.with(2, x, 1));
const graph = new Graph();
graph.add(lib.erf.with(graph.add(lib.erf.with(1))));
graph.add(lib.erf, { range: [0, 8] });
export const kernel: Kernel<[number], number> = lib.erf;

// @ts-expect-error a filled-in length is no argument
lib.crc32(0, bytes, 8);
// @ts-expect-error another array
lib.crc32.with(0, x);
// @ts-expect-error it may not be null
lib.open(null, new BigUint64Array(1), null);
// @ts-expect-error a pointer is a bigint
lib.open('a', new BigUint64Array(1), 0);
// @ts-expect-error it lacks an argument
pool.submitTask(lib.crc32.with(0));
// @ts-expect-error it has room for one index
pool.submitBlocks(0, 8, lib.erf);
// @ts-expect-error an item is all that it gets
pool.map(x, lib.block.with(null));
// @ts-expect-error it was not declared
lib.adler32;
// @ts-expect-error there is no such choice
loadLibrary('a', { f: { signature: '() -> i32', fails: 'zero' } });
