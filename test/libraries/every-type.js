// Passes every type in every position, and returns every type. It needs nothing but the package, so
// that it also runs under the emulators.
//
//   node every-type.js --source   prints the C of the library
//   node every-type.js <library>  calls that library
import assert from 'node:assert/strict';
import { loadLibrary, ThreadPool } from 'bobbin';

/** The most that a signature may have, and more than any CPU has registers for. */
const PARAMETERS = 32;

// A value differs with its position, and lies near an end of its type, where a missing sign extension
// shows. C's `long` has 32 bits on Windows, so its values stay within those.
const number = (c, value) => ({ c, value, is: (p, i) => `${p} == ${value(i)}` });
const bigint = (c, value, suffix) => ({ c, value, is: (p, i) => `${p} == ${value(i)}${suffix}` });
const SCALARS = {
  i8: number('int8_t', (i) => -128 + i),
  u8: number('uint8_t', (i) => 255 - i),
  i16: number('int16_t', (i) => -32768 + i),
  u16: number('uint16_t', (i) => 65535 - i),
  i32: number('int32_t', (i) => -(2 ** 31) + i),
  u32: number('uint32_t', (i) => 2 ** 32 - 1 - i),
  f32: number('float', (i) => -0.25 - i),
  f64: number('double', (i) => 0.1 + i),
  bool: number('bool', (i) => i % 3 === 0),
  i64: bigint('int64_t', (i) => 1n - 2n ** 63n + BigInt(i), 'LL'),
  u64: bigint('uint64_t', (i) => 2n ** 64n - 1n - BigInt(i), 'ULL'),
  isize: bigint('intptr_t', (i) => -(2n ** 62n) + BigInt(i), 'LL'),
  usize: bigint('size_t', (i) => 2n ** 63n + BigInt(i), 'ULL'),
  long: bigint('long', (i) => 1n - 2n ** 31n + BigInt(i), 'L'),
  ulong: bigint('unsigned long', (i) => 2n ** 32n - 1n - BigInt(i), 'UL'),
  pointer: {
    c: 'void *',
    value: (i) => 2n ** 63n + BigInt(i),
    is: (p, i) => `(uintptr_t)${p} == ${2n ** 63n + BigInt(i)}ULL`,
  },
};
const array = (c, View, element = Number) => ({
  c: `const ${c} *`,
  value: (i) => View.from([0, 0, i + 1], (each) => element(each)).subarray(1),
  is: (p, i) => `${p}[1] == ${i + 1}`,
});
const hasShortLong = process.platform === 'win32';
const TYPES = {
  ...SCALARS,
  string: { c: 'const char *', value: (i) => `é${i}`, is: (p, i) => `!strcmp(${p}, "é${i}")` },
  'string?': {
    c: 'const char *',
    value: (i) => (i % 2 ? 'a' : null),
    is: (p, i) => `!${p} == ${1 - (i % 2)}`,
  },
  'u8[]?': {
    c: 'const uint8_t *',
    value: (i) => (i % 2 ? new Uint8Array(0) : null),
    is: (p, i) => `!${p} == ${1 - (i % 2)}`,
  },
  'i8[]': array('int8_t', Int8Array),
  'u8[]': array('uint8_t', Uint8Array),
  'i16[]': array('int16_t', Int16Array),
  'u16[]': array('uint16_t', Uint16Array),
  'i32[]': array('int32_t', Int32Array),
  'u32[]': array('uint32_t', Uint32Array),
  'f32[]': array('float', Float32Array),
  'f64[]': array('double', Float64Array),
  'i64[]': array('int64_t', BigInt64Array, BigInt),
  'u64[]': array('uint64_t', BigUint64Array, BigInt),
  'isize[]': array('intptr_t', BigInt64Array, BigInt),
  'usize[]': array('size_t', BigUint64Array, BigInt),
  'pointer[]': array('uintptr_t', BigUint64Array, BigInt),
  'long[]': hasShortLong ? array('long', Int32Array) : array('long', BigInt64Array, BigInt),
  'ulong[]': hasShortLong
    ? array('unsigned long', Uint32Array)
    : array('unsigned long', BigUint64Array, BigInt),
};

const names = Object.keys(TYPES);
const list = (length, typeAt) => Array.from({ length }, (_, i) => typeAt(i));
const MIXED = ['f32', 'i8', 'f64', 'u16', 'i64'];
/** The types of each function's parameters. */
const signatures = [
  ...names.map((_, turn) => list(PARAMETERS, (i) => names[(i + turn) % names.length])),
  ...Object.keys(SCALARS).map((type) => list(PARAMETERS, () => type)),
  ...list(PARAMETERS, (length) => list(length + 1, (i) => MIXED[(i + length) % MIXED.length])),
  // Windows chooses a register by the position and the kind.
  ...list(16, (floats) => list(4, (i) => ((floats >> i) & 1 ? 'f32' : 'i32'))),
];

function source() {
  // Each returns a bit for each argument that is as it should be.
  const checks = signatures.map((types, n) => {
    const parameters = types.map((type, i) => `${TYPES[type].c} p${i}`);
    const bits = types.map((type, i) => `(uint32_t)(${TYPES[type].is(`p${i}`, i)}) << ${i}`);
    return `uint32_t check${n}(${parameters.join(', ')}) { return ${bits.join(' | ')}; }`;
  });
  const results = Object.entries(SCALARS).map(
    ([type, { c }]) => `${c} echo_${type}(${c} x) { return x; }`,
  );
  const includes = ['stdbool', 'stdint', 'string'].map((name) => `#include <${name}.h>`);
  const whole = 'uint64_t whole(uint64_t x) { return x; }';
  return [...includes, ...checks, ...results, whole, ''].join('\n');
}

async function check(library) {
  const load = (symbol, signature) => loadLibrary(library, { [symbol]: signature })[symbol];
  const pool = new ThreadPool(1);
  const expectBothWays = async (f, args, expected, what) => {
    assert.equal(f(...args), expected, what);
    assert.equal(await pool.submitTask(f.with(...args)), expected, what);
  };
  for (const [n, types] of signatures.entries()) {
    const signature = `(${types.map((type, i) => `p${i}: ${type}`)}) -> u32`;
    const f = load(`check${n}`, signature);
    await expectBothWays(
      f,
      types.map((type, i) => TYPES[type].value(i)),
      2 ** types.length - 1,
      signature,
    );
  }
  for (const [type, { value }] of Object.entries(SCALARS)) {
    const echo = load(`echo_${type}`, `(x: ${type}) -> ${type}`);
    for (const x of [value(0), value(1)]) await expectBothWays(echo, [x], x, type);
  }
  // A function may leave anything in the bits that its result does not have.
  const narrow = { i8: -128, u8: 128, i16: -32640, u16: 32896, i32: -2139062144, u32: 2155905152 };
  for (const [type, expected] of Object.entries(narrow))
    await expectBothWays(
      load('whole', `(x: u64) -> ${type}`),
      [0x7f7f7f7f80808080n],
      expected,
      type,
    );
  await expectBothWays(load('whole', '(x: u64) -> bool'), [0xff00n], false, 'bool');
  await pool.close();
  console.log(`${signatures.length} signatures`);
}

setTimeout(() => assert.fail('It has hung'), 150_000).unref();
if (process.argv[2] === '--source') process.stdout.write(source());
else await check(process.argv[2]);
