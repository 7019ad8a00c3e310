// Calling a native library, against koffi and against C. The figures are nanoseconds.
import assert from 'node:assert/strict';
import { promisify } from 'node:util';
import { crc32 as nodeCrc32 } from 'node:zlib';
import { loadKernels, loadLibrary, ThreadPool } from 'bobbin';
import { allAtOnce, built, threads, timed } from './measure.js';

const bytes = Uint8Array.from({ length: 64 }, (_, i) => i * 7);
/** koffi keeps the memory of this many calls at most, and maps it anew for each further one. */
const RESIDENT = 32;
const expected = nodeCrc32(bytes);

/** Each gives zlib's crc32 of the bytes, as a direct call and on a pool, and its right result. */
const callers = {
  bobbin() {
    const { crc32 } = loadLibrary('libz.so.1', {
      crc32: '(crc: ulong, data: u8[], length: u32 = data.length) -> ulong',
    });
    const pool = new ThreadPool(threads);
    const submit = () => pool.submitTask(crc32.with(0, bytes));
    return { call: () => crc32(0, bytes), submit, right: BigInt(expected) };
  },
  async koffi() {
    const { default: koffi } = await import('koffi');
    koffi.config({
      max_async_calls: 4096,
      resident_async_pools: RESIDENT,
      async_stack_size: 65536,
      async_heap_size: 1024,
    });
    // Without `deep` the work would be done by Node's own zlib, which is other code.
    const zlib = koffi.load('libz.so.1', { deep: true });
    const crc32 = zlib.func('unsigned long crc32(unsigned long, const uint8_t *, uint32_t)');
    const later = promisify(crc32.async);
    return { call: () => crc32(0, bytes, 64), submit: () => later(0, bytes, 64), right: expected };
  },
};

/** @param {keyof callers} name */
export async function latency(name) {
  const { submit, right } = await callers[name]();
  const count = 2000;
  const batch = async () => {
    for (let i = 0; i < count; i++) assert.ok((await submit()) === right);
  };
  return timed(batch, { count });
}

/** koffi refuses more than 4,096 calls at once. @param {string} name */
export async function burst(name) {
  const { submit, right } = await callers[name.split(' ')[0]]();
  const count = 4000;
  const atOnce = name === 'koffi windowed' ? RESIDENT : count;
  const submitInTurn = async () => {
    for (let i = 0; i < count / atOnce; i++) assert.ok((await submit()) === right);
  };
  const all = async () => assert.ok((await allAtOnce(submit)(count)).every((crc) => crc === right));
  return timed(atOnce === count ? all : () => allAtOnce(submitInTurn)(atOnce), { count });
}

/** @param {keyof callers} name */
export async function direct(name) {
  const { call, right } = await callers[name]();
  const count = 20_000;
  const batch = () => {
    for (let i = 0; i < count; i++) if (call() !== right) assert.fail('The sum is wrong');
  };
  return timed(batch, { count });
}

/** @param {string} name */
export function map(name) {
  const x = new Float64Array(10_000_000).map((_, i) => 4 * Math.sin(i));
  const [out, right] = [new Float64Array(x.length), new Float64Array(x.length)];
  const { erfLoop } = loadKernels(built('bench-kernels.so'));
  const { erf } = loadLibrary('libm.so.6', { erf: '(x: f64) -> f64' });
  const pool = new ThreadPool(threads);
  erfLoop(right, x);
  return timed(name === 'bobbin' ? () => pool.map(x, erf, { out }) : () => erfLoop(out, x), {
    check() {
      assert.ok(Buffer.from(out.buffer).equals(new Uint8Array(right.buffer)));
      out.fill(2);
    },
  });
}
