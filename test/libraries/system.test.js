// The system's own libraries. .ci/run installs them.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32, inflateSync } from 'node:zlib';
import { loadLibrary } from 'bobbin';
import { expect, test } from 'vitest';
import {
  cleanExit,
  evaluating,
  inProcess,
  makeFolder,
  output,
  root,
  run,
  script,
} from '../support/processes.js';
import { makePool, range } from '../support/tools.js';

const text = Buffer.from('warp and weft '.repeat(1000));

test('zlib compresses, with an out-parameter', async () => {
  const z = loadLibrary('libz.so.1', {
    crc32: '(crc: ulong, data: u8[], length: u32 = data.length) -> ulong',
    compress: {
      signature: '(out: mut u8[], size: mut ulong[], data: u8[], n: ulong = data.length) -> i32',
      fails: 'nonzero',
    },
  });
  const pool = makePool(2);
  expect(await pool.submitTask(z.crc32.with(0, text))).toBe(BigInt(crc32(text)));
  const [out, size] = [Buffer.alloc(1000), BigUint64Array.of(1000n)];
  await pool.submitTask(z.compress.with(out, size, text));
  expect(inflateSync(out.subarray(0, Number(size[0])))).toEqual(text);
  await expect(
    pool.submitTask(z.compress.with(out, BigUint64Array.of(4n), text)),
  ).rejects.toMatchObject({ result: -5 });
});

test("zlib's own calls do not go to the zlib in Node", () => {
  const z = loadLibrary('libz.so.1', {
    zlibVersion: '() -> string',
    deflateInit_:
      '(stream: mut u8[], level: i32, version: string, size: i32 = stream.length) -> i32',
    deflate: '(stream: mut u8[], flush: i32) -> i32',
    deflateEnd: '(stream: mut u8[]) -> i32',
    addressOf: { symbol: 'memchr', signature: '(data: u8[], byte: i32, n: usize) -> pointer' },
  });
  const addressOf = (bytes) => z.addressOf(bytes, bytes[0], 1);
  const [stream, out] = [Buffer.alloc(112), Buffer.alloc(1000)];
  expect(z.deflateInit_(stream, 6, z.zlibVersion())).toBe(0);
  stream.writeBigUInt64LE(addressOf(text), 0);
  stream.writeUInt32LE(text.length, 8);
  stream.writeBigUInt64LE(addressOf(out), 24);
  stream.writeUInt32LE(out.length, 32);
  expect([z.deflate(stream, 4), z.deflateEnd(stream)]).toEqual([1, 0]);
  expect(inflateSync(out)).toEqual(text);
});

test("a later load that would mix the system's zlib with Node's is refused", async () => {
  const main = ({ loadLibrary }) => {
    loadLibrary('libz.so.1', {});
    try {
      loadLibrary('libz.so.1', { deflateEnd: '(stream: mut u8[]) -> i32' });
    } catch ({ code, message }) {
      console.log(code, /first call of loadLibrary/.test(message));
    }
  };
  expect(await inProcess(main)).toEqual(cleanExit('ERR_BOBBIN_LOAD true\n'));
});

test("libc's functions are those that the program has put in their place", async () => {
  const cwd = makeFolder({ 'own.c': 'long a64l(const char *text) { return 77; }' });
  await output('cc', ['-shared', '-fPIC', 'own.c', '-o', 'own.so'], { cwd });
  const main = ({ loadLibrary }) =>
    console.log(loadLibrary('libc.so.6', { a64l: '(s: string) -> long' }).a64l(''));
  const env = { ...process.env, LD_PRELOAD: join(cwd, 'own.so') };
  expect(await output(process.execPath, evaluating(script(main)), { env })).toBe('77n\n');
});

test('libm maps, and libc sets errno and frees', async () => {
  const pool = makePool(2);
  const { sqrt, ldexpf } = loadLibrary('libm.so.6', {
    sqrt: '(x: f64) -> f64',
    ldexpf: '(x: f32, n: i32) -> f32',
  });
  const x = Float64Array.from(range(0, 5000));
  expect(await pool.map(x, sqrt, { out: new Float64Array(x.length) })).toEqual(x.map(Math.sqrt));
  expect(await pool.submitSequence(0, 3, ldexpf.with(1.5))).toEqual([1.5, 3, 6]);
  const { realpath } = loadLibrary('libc.so.6', {
    realpath: { signature: '(path: string, out: u8[]?) -> string', fails: 'null', free: 'free' },
  });
  expect(await pool.submitTask(realpath.with('/usr/./..', null))).toBe('/');
  await expect(pool.submitTask(realpath.with('/no/such', null))).rejects.toMatchObject({
    errno: 2,
  });
});

test('OpenBLAS scales slices, and multiplies with 14 arguments', async () => {
  const blas = loadLibrary('libopenblas.so.0', {
    cblas_dscal: {
      signature: '(n: i32 = x.length, k: f64, x: mut f64[], step: i32) -> void',
      slices: true,
    },
    cblas_sgemm: `(order: i32, ta: i32, tb: i32, m: i32, n: i32, k: i32, alpha: f32, a: f32[], lda: i32,
      b: f32[], ldb: i32, beta: f32, c: mut f32[], ldc: i32) -> void`,
  });
  const pool = makePool(2);
  const x = Float64Array.from(range(0, 100_001));
  await pool.submitLoop(0, x.length, blas.cblas_dscal.with(2.5, x, 1));
  expect(x.every((each, i) => each === 2.5 * i)).toBe(true);
  const [a, b, c] = [
    [1, 2, 3, 4],
    [5, 6, 7, 8],
    [1, 1, 1, 1],
  ].map((each) => Float32Array.from(each));
  await pool.submitTask(blas.cblas_sgemm.with(101, 111, 111, 2, 2, 2, 2, a, 2, b, 2, 0.5, c, 2));
  expect([...c]).toEqual([38.5, 44.5, 86.5, 100.5]);
});

test('SQLite runs under a key, with handles as pointers', async () => {
  const checked = (signature) => ({ signature: `(${signature}) -> i32`, fails: 'nonzero' });
  const sql = loadLibrary('libsqlite3.so.0', {
    sqlite3_open: checked('file: string, db: mut pointer[]'),
    sqlite3_exec: checked('db: pointer, sql: string, row: pointer, user: pointer, error: pointer'),
    sqlite3_prepare_v2: checked(
      'db: pointer, sql: string, n: i32 = sql.length, out: mut pointer[], tail: pointer',
    ),
    sqlite3_step: '(statement: pointer) -> i32',
    sqlite3_column_text: '(statement: pointer, column: i32) -> string',
    sqlite3_expanded_sql: { signature: '(statement: pointer) -> string', free: 'sqlite3_free' },
    sqlite3_finalize: checked('statement: pointer'),
    sqlite3_close: checked('db: pointer'),
  });
  const pool = makePool(4);
  const out = new BigUint64Array(1);
  sql.sqlite3_open(':memory:', out);
  const [db] = out;
  const exec = (text) =>
    pool.submitTask(sql.sqlite3_exec.with(db, text, null, null, null), { key: 'db' });
  await Promise.all([
    exec('create table t (n)'),
    ...range(0, 50).map((n) => exec(`insert into t values (${n})`)),
  ]);
  await expect(exec('nonsense')).rejects.toMatchObject({ result: 1 });
  const query = "select group_concat(n, 'é'), null from t";
  sql.sqlite3_prepare_v2(db, query, out, null);
  expect(await pool.submitTask(sql.sqlite3_step.with(out[0]))).toBe(100);
  expect([0, 1].map((column) => sql.sqlite3_column_text(out[0], column))).toEqual([
    range(0, 50).join('é'),
    null,
  ]);
  expect(sql.sqlite3_expanded_sql(out[0])).toBe(query);
  expect([sql.sqlite3_finalize(out[0]), sql.sqlite3_close(db)]).toEqual([0, 0]);
});

test.each([0, 5, 3 * 2 ** 20, 9_000_001])(
  'the gzip example compresses %i bytes',
  async (length) => {
    const file = join(makeFolder(), 'a file');
    const data = Buffer.alloc(
      length,
      range(0, 9973)
        .map((n) => Math.sin(n))
        .join(),
    );
    writeFileSync(file, data);
    const main = join(root, 'examples/gzip/main.js');
    const { code, stderr } = await run(process.execPath, [main, file]);
    expect([code, stderr]).toEqual([0, expect.stringContaining('100%')]);
    expect(execFileSync('gzip', ['-dc', `${file}.gz`], { maxBuffer: 1e8 }).equals(data)).toBe(true);
    const written = readFileSync(`${file}.gz`);
    expect(await run(process.execPath, [main, file])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('exists'),
    });
    expect(readFileSync(`${file}.gz`).equals(written)).toBe(true);
  },
);
