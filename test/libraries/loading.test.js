import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isolated, loadKernels, loadLibrary } from 'bobbin';
import { expect, test } from 'vitest';
import { declare, LIBRARY } from '../support/library.js';
import {
  cleanExit,
  compileKernels,
  inProcess,
  makeFolder,
  output,
  root,
} from '../support/processes.js';
import { error, makePool } from '../support/tools.js';

const same = { same: '(x: i64) -> i64' };

test('a library is named by a path, a URL or the first of a list that loads', () => {
  const url = pathToFileURL(LIBRARY);
  for (const name of [
    LIBRARY,
    relative('.', LIBRARY),
    url,
    url.href,
    ['libnone.so', '/none', LIBRARY, 'libm.so.6'],
  ])
    expect(loadLibrary(name, same).same(7)).toBe(7n);
});

test('a library that cannot be loaded is named, with the cause', () => {
  const folder = makeFolder({
    'text.so': 'words',
    'cut.so': readFileSync(LIBRARY).subarray(0, 5000),
  });
  expect(() => loadLibrary(['libnone.so', '/no/such.so'], same)).toThrow(
    error('LOAD', /libnone.so: .*No such file.*; nor \/no\/such.so: No such file/),
  );
  expect(() => loadLibrary('package.json', same)).toThrow(error('LOAD', 'give ./package.json'));
  for (const file of ['text.so', 'cut.so', '.'])
    expect(() => loadLibrary(join(folder, file), same)).toThrow(error('LOAD', folder));
});

test('every symbol is looked up at once', () => {
  expect(() =>
    loadLibrary(LIBRARY, { ...same, gone: { signature: '() -> void', symbol: 'absent' } }),
  ).toThrow(error('LOAD', /gone from .*test-library.so: the library has no symbol absent/));
  expect(() => declare('repeat', '() -> string', { free: 'release' })).toThrow(
    error('LOAD', 'no symbol release'),
  );
});

test.each([
  ['(x: int) -> i32', /expected i8, .* at "int\) -> i32", in the parameter x/],
  ['(x: i32) -> u8[]', /string or void at "u8\[\]"/],
  ['(x: i32?) -> i32', /expected "\)" at "\?/],
  ['(x: bool[]) -> i32', 'in the parameter x'],
  ['(x: mut i32) -> i32', /only an array can be mut.*parameter x/],
  ['(format: string, ...) -> i32', 'a variadic function cannot be called'],
  ['(n: i32, rest: ...) -> i32', 'a variadic function cannot be called'],
  ['(p: struct point) -> i32', /struct cannot be passed by value.*parameter p/],
  ['() -> { x: i32 }', 'struct cannot be passed by value'],
  ['(compare: (a: pointer) -> i32) -> void', /callback into JavaScript.*parameter compare/],
  ['(n: i32 = data.length) -> i32', /name of an array or a string at "data.*parameter n/],
  ['(k: i32, n: i32 = k.length) -> i32', /name of an array or a string at "k/],
  ['(d: u8[], n: f64 = d.length) -> i32', /only an integer.*parameter n/],
  ['(d: u8[], n: i32 = d.size) -> i32', /data.length or data.byteLength, at "d.size/],
  ['(d: u8[], n: i32 = 3) -> i32', 'data.length or data.byteLength'],
  ['int same(int)', /expected "\(" at/],
  ['(x: i64) -> i64\0', /expected the end at "\\x00"/],
])('the signature %j is refused', (signature, message) => {
  expect(() => declare('same', signature)).toThrow(error('LOAD', message));
  expect(() => declare('same', signature)).toThrow('Cannot load same from');
});

test.each([
  ['(x: i64) -> i64', { slices: true }, 'slices needs a parameter that is an array'],
  ['(x: i64) -> pointer', { free: 'free' }, 'free needs a result that is a string'],
  ['(x: i64) -> u32', { fails: 'negative' }, 'signed'],
  ['(x: i64) -> string', { fails: 'nonzero' }, 'an integer or a bool'],
  ['(x: i64) -> void', { fails: 'null' }, 'a pointer or a string'],
])('%s does not go with %j', (signature, more, message) => {
  expect(() => declare('same', signature, more)).toThrow(error('LOAD', message));
});

test.each([
  [[], same, 'the library to be at least one name'],
  ['', same, 'the library to be a path'],
  ['libm.so.6\0x', same, 'the library to be a path'],
  [[LIBRARY, 7], same, 'but received 7'],
  [LIBRARY, undefined, 'functions to be an object'],
  [LIBRARY, { same: 7 }, 'functions.same to be a signature'],
  [LIBRARY, { same: {} }, 'functions.same.signature to be a string'],
  [LIBRARY, { 'same\0': '() -> void' }, 'each key of functions'],
  [LIBRARY, { same: { signature: '() -> i32', symbol: '' } }, 'functions.same.symbol'],
  [LIBRARY, { same: { signature: '() -> i32', fails: true } }, 'functions.same.fails'],
  [LIBRARY, { same: { signature: '() -> i32', slices: 1 } }, 'functions.same.slices'],
  [LIBRARY, { same: { signature: '() -> i32', async: true } }, "received 'async'"],
])('a wrong argument is named: %#', (name, functions, message) => {
  expect(() => loadLibrary(name, functions)).toThrow(error('INVALID_ARGUMENT', message));
});

test.each(['(n: usize) -> void', '(s: string?) -> void', '(d: u8[], n: i32 = d.length) -> void'])(
  "a plug-in's kernel cannot have the signature %s",
  async (signature) => {
    const plugin = await compileKernels(`.name = "k", .signature = "${signature}"`);
    expect(() => loadKernels(plugin)).toThrow(error('LOAD', 'bad signature'));
  },
);

test('every type crosses in every position', async () => {
  const script = join(root, 'test/libraries/every-type.js');
  const cwd = makeFolder({ 'every.c': await output(process.execPath, [script, '--source']) });
  await output('cc', ['-shared', '-fPIC', 'every.c', '-o', 'every.so'], { cwd });
  expect(await output(process.execPath, [script, './every.so'], { cwd })).toMatch(
    /^\d\d+ signatures/,
  );
});

test('an isolate loads a library for itself', async () => {
  const task = isolated(async (index, file) => {
    const { loadLibrary } = await import(index);
    return loadLibrary(file, { same: '(x: i64) -> i64' }).same(5);
  });
  const index = pathToFileURL(join(root, 'dist/index.js')).href;
  expect(await makePool(1).submitTask(task.with(index, LIBRARY))).toBe(5n);
});

test('a program that never calls loadLibrary does not load its code', async () => {
  const main = ({ loadLibrary, require }) => {
    const isLoaded = () =>
      Object.keys(require.cache).some((file) => file.endsWith('libraries.cjs'));
    console.log(isLoaded(), loadLibrary('libm.so.6', {}) && isLoaded());
  };
  expect(await inProcess(main)).toEqual(cleanExit('false true\n'));
});
