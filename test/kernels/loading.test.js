import { copyFileSync, readFileSync, renameSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { includeDir, loadKernels } from 'bobbin';
import { expect, test } from 'vitest';
import { built } from '../support/kinds.js';
import { compile, compileKernels, makeFolder, root } from '../support/processes.js';
import { error, range } from '../support/tools.js';

const good = built('test-kernels.so');
const file = (content) => join(makeFolder({ 'plugin.so': content }), 'plugin.so');
const signed = (signature) => compileKernels(`.name = "k", .signature = "${signature}"`);
const taking = (count) => signed(`(${range(0, count).map((i) => `p${i}: f64`)}) -> void`);
const grown = (extra) => `static int run(bobbin_call *c, int64_t b, int64_t e) { return 0; }
  BOBBIN_PLUGIN(host) {
    struct { bobbin_kernel old; int64_t extra; } k = {{sizeof k, "k", run, "() -> void"}, ${extra}};
    return host->add(host, &k.old);
  }`;

test.each([
  ['is missing', () => join(makeFolder(), 'none.so'), /No such file/],
  ['is a folder', () => makeFolder(), /not a file/],
  [
    'has $LIB in its path',
    () => join(makeFolder({ '$LIB.so': readFileSync(good) }), '$LIB.so'),
    /for a variable/,
  ],
  ['is empty', () => file(''), /not a shared library/],
  ['is text', () => file('hello '.repeat(99)), /not a shared library/],
  ['is cut short', () => file(readFileSync(good).subarray(0, 5000)), /cut short/],
  [
    'lacks a symbol',
    () => compile('int absent(void); BOBBIN_PLUGIN(host) { return absent(); }'),
    /absent/,
  ],
  ['has no entry point', () => compile('int other;'), /no entry point/],
  [
    'has a newer entry point',
    () => compile('int bobbin_plugin_v2(void) { return 0; }'),
    /newer ABI/,
  ],
  ['sets a newer field', () => compile(grown(1)), /newer ABI/],
  ['fails', () => compile('BOBBIN_PLUGIN(host) { return 5; }'), /returned 5/],
  ['adds NULL', () => compile('BOBBIN_PLUGIN(host) { return host->add(host, 0); }'), /\.size/],
  ['names no kernel', () => compileKernels('.signature = "() -> void"'), /no \.name/],
  [
    'gives nothing to run',
    () => compileKernels('.name = "k", .signature = "() -> void", .run = 0'),
    /no \.run/,
  ],
  ['gives no signature', () => compileKernels('.name = "k"'), /no \.signature/],
  ['names an unknown type', () => signed('(x: float) -> void'), /bad signature .* at "float/],
  ['has no result', () => signed('(x: f64)'), /expected "->" at the end/],
  ['has a byte that is not ASCII', () => signed('() → f64'), /at "\\xe2\\x86\\x92 f64"/],
  ['has text after the result', () => signed('() -> f64 or so'), /expected the end at "or so"/],
  ['has 33 parameters', () => taking(33), /at most 32 parameters at "p32/],
  ['has a mut scalar', () => signed('(x: mut f64) -> void'), /only an array can be mut/],
  ['repeats a name', () => signed('(x: f64, x: f64) -> void'), /not yet taken/],
  [
    'has overloads that arrays cannot tell apart',
    () =>
      compileKernels(
        ...['f64', 'i32'].map((type) => `.name = "k", .signature = "(x: ${type}) -> void"`),
      ),
    /added twice/,
  ],
])('a plug-in that %s is refused, with the file and the cause', async (_, make, cause) => {
  const path = await make();
  expect(() => loadKernels(path)).toThrow(error('LOAD', cause));
  expect(() => loadKernels(path)).toThrow(path);
});

test('a plug-in that was refused loads once it has been rebuilt', async () => {
  const path = await signed('(x: float) -> void');
  expect(() => loadKernels(path)).toThrow(error('LOAD', /bad signature/));
  renameSync(await signed('(x: f32) -> void'), path);
  expect(Object.keys(loadKernels(path))).toEqual(['k']);
});

test('a plug-in from a newer header loads if it uses nothing new', async () => {
  expect(Object.keys(loadKernels(await compile(grown(0))))).toEqual(['k']);
});

test('a plug-in loads by a relative path, a URL or a path with unusual characters', () => {
  const odd = join(makeFolder(), 'a b#%41?é🧵.so');
  copyFileSync(good, odd);
  for (const path of [relative('.', good), odd, pathToFileURL(odd), pathToFileURL(odd).href]) {
    expect(loadKernels(path).text('hi')).toBe('hi');
  }
  for (const bad of ['', 'a\0b', 4, undefined, new URL('data:,')]) {
    expect(() => loadKernels(bad)).toThrow(error('INVALID_ARGUMENT', /a path or a file: URL/));
  }
});

test('C and TypeScript have the same error codes', () => {
  const names = (path, pattern) =>
    [...readFileSync(path, 'utf8').matchAll(pattern)].map(([, name]) => name);
  const inC = names(join(includeDir, 'bobbin/kernel.h'), /X\(\d+, (\w+),/g);
  expect(inC).toHaveLength(12);
  expect(names(join(root, 'lib/util/errors.ts'), /\| '(\w+)'/g)).toEqual(inC);
});
