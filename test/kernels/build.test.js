import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadKernels } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { commandsFor } from '../../lib/cli/commands.ts';
import { whatToInstall } from '../../lib/cli/compilers.ts';
import { makeFolder, makeProject, output, root, run } from '../support/processes.js';

const cli = join(root, 'dist/cli.js');
const environment = (changes) => ({ ...process.env, CC: undefined, CXX: undefined, ...changes });
const build = (cwd, args, env) =>
  run(process.execPath, [cli, 'build', ...args], { cwd, env: environment(env) });

/** A plug-in, in C that is also C++, whose kernel `answer` returns an expression. */
const plugin = (expression, before = '') => `#include <bobbin/kernel.h>
  ${before}
  static int run(bobbin_call *call, int64_t begin, int64_t end) {
    return bobbin_return_f64(call, ${expression});
  }
  BOBBIN_PLUGIN(host) {
    static bobbin_kernel kernel;
    kernel.size = sizeof kernel, kernel.name = "answer", kernel.signature = "() -> f64";
    kernel.run = run;
    return host->add(host, &kernel);
  }`;

const answerOf = (...path) => loadKernels(join(...path)).answer();
const filesIn = (folder) => readdirSync(folder, { recursive: true }).sort();
const succeeded = { code: 0, stdout: expect.stringMatching('^Wrote'), stderr: '' };
const failed = (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) });

describe('bobbin build', () => {
  test('puts the plug-in and its declarations beside the source, for TypeScript and JSDoc', async () => {
    const misuse = '\n// @ts-expect-error\nkernels.answer(1);\nkernels.answer().toFixed();';
    const cwd = makeProject({
      'src/a.c': plugin('42'),
      'typed.ts': `import { loadKernels } from 'bobbin';
        import type { Kernels } from './src/a.js';
        const kernels = loadKernels<Kernels>('src/a.so');${misuse}`,
      'plain.js': `import { loadKernels } from 'bobbin';
        /** @type {import('./src/a.js').Kernels} */
        const kernels = loadKernels('src/a.so');${misuse}`,
    });
    const stdout = 'Wrote src/a.so and src/a.d.ts\n';
    expect(await build(cwd, ['src/a.c'])).toEqual({ code: 0, stdout, stderr: '' });
    expect(filesIn(join(cwd, 'src'))).toEqual(['a.c', 'a.d.ts', 'a.so']);
    expect(answerOf(cwd, 'src/a.so')).toBe(42);
    expect(readFileSync(join(cwd, 'src/a.d.ts'), 'utf8')).toBe(
      await output(process.execPath, [cli, 'types', 'src/a.so'], { cwd }),
    );
    const flags = '--ignoreConfig --noEmit --strict --checkJs --module nodenext --types node';
    const tsc = join(root, 'node_modules/.bin/tsc');
    expect(await output(tsc, [...flags.split(' '), 'typed.ts', 'plain.js'], { cwd })).toBe('');
  });

  test('takes names and flags as they are, and no shell sees them', async () => {
    const first = `é "a" 'b' $(touch x) \`touch y\`; $&`;
    const files = {
      [`${first}.c`]: plugin('dash() + at() + sizeof TEXT', 'int dash(void), at(void);'),
      '-o.c': 'int dash(void) { return 100; }',
      '@b.c': 'int at(void) { return 2000; }',
      'b.c': 'not a list of options', // which is what a compiler takes @b.c to name
    };
    const cwd = makeFolder(files);
    const args = [`${first}.c`, '-o.c', '@b.c', '--', '-DTEXT="$(touch z) *"'];
    expect(await build(cwd, args)).toEqual(succeeded);
    expect(answerOf(cwd, `${first}.so`)).toBe(2113);
    expect(filesIn(cwd)).toEqual([...Object.keys(files), `${first}.so`, `${first}.d.ts`].sort());
  });

  test('compiles C as C and C++ as C++, each with its compiler and its standard', async () => {
    const cwd = makeFolder({
      'a.cc': plugin('*new int(c()) + __cplusplus + FROM_CXX', 'extern "C" int c();'),
      'a.c': 'int c(void) { int class = __STDC_VERSION__ == 199901; return class * FROM_CC; }',
      'my tools/launch': '#!/bin/sh\nexec "$@"',
    });
    const env = { CC: 'sh "my tools/launch" cc -DFROM_CC=1e6', CXX: ' c++  -DFROM_CXX=0.5 ' };
    const flags = ['-std=c99', '-std=c++17', '-Werror', '-l', 'm'];
    expect(await build(cwd, ['a.cc', 'a.c', '--', ...flags], env)).toEqual(succeeded);
    expect(answerOf(cwd, 'a.so')).toBe(1_201_703.5);
  });

  test('links a library that the plug-in finds beside itself', async () => {
    const cwd = makeFolder({
      'a.c': plugin('seven()', 'int seven(void);'),
      'seven.c': 'int seven(void) { return 7; }',
    });
    await output('cc', ['-shared', '-fPIC', 'seven.c', '-o', 'libseven.so'], { cwd });
    const args = ['a.c', '--', '-L.', '-lseven', '-Wl,-rpath,$ORIGIN'];
    expect(await build(cwd, args)).toEqual(succeeded);
    expect(answerOf(cwd, 'a.so')).toBe(7);
  });

  test.each([
    [['-o', 'new/deep/b.so'], 'new/deep/b'],
    [['--output', 'new/'], 'new/a'],
    [['--output=@b'], '@b'],
  ])('with %j writes %s.so', async (options, stem) => {
    const cwd = makeFolder({ 'a.c': plugin('1') });
    expect(await build(cwd, [...options, 'a.c'])).toEqual(succeeded);
    expect(answerOf(cwd, `${stem}.so`)).toBe(1);
    expect(filesIn(cwd)).toContain(`${stem}.d.ts`);
  });

  test('leaves a loaded plug-in whole, and the last good one after a compile error', async () => {
    const cwd = makeFolder({ 'a.c': plugin('N') });
    await build(cwd, ['a.c', '--', '-DN=1']);
    const { answer } = loadKernels(join(cwd, 'a.so'));
    const { ino } = statSync(join(cwd, 'a.so'));
    expect(await build(cwd, ['a.c', '--', '-DN=2'])).toEqual(succeeded);
    expect(statSync(join(cwd, 'a.so')).ino).not.toBe(ino);

    expect(await build(cwd, ['a.c'])).toEqual(
      failed(/a\.c:4:\d+: error: .*Cannot build a\.so: cc exited with code 1\n$/s),
    );
    expect(filesIn(cwd)).toEqual(['a.c', 'a.d.ts', 'a.so']);
    expect(answer()).toBe(1);
  });

  test.each([
    ['no entry point', 'int x;', /plug-in a\.so: it has no entry point.*BOBBIN_PLUGIN/],
    ['a missing symbol', plugin('gone()', 'int gone(void);'), /a\.so: undefined symbol: gone/],
    [
      'an entry point that dies',
      '#include <bobbin/kernel.h>\n#include <signal.h>\nBOBBIN_PLUGIN(host) { return raise(SIGKILL); }',
      /loaded it was ended by SIGKILL/,
    ],
  ])('fails for a source with %s, and leaves nothing', async (_, source, why) => {
    const cwd = makeFolder({ 'a.c': source });
    expect(await build(cwd, ['a.c'])).toEqual(failed(why));
    expect(filesIn(cwd)).toEqual(['a.c']);
  });

  test.each([
    [['none.c'], {}, /^ERR_BOBBIN_INVALID_ARGUMENT: .*a file that exists.*"none\.c"\n$/],
    [['a.c', '-O3'], {}, /go after --.*"-O3"/],
    [['-o', 'a.so'], {}, /at least one file/],
    [['a.c', '-o'], {}, /the output .*received ""/],
    [['a.c', '-o', 'a.c'], {}, /the output .*received "a\.c"/],
    [['a.c', '--', '-o', 'a.c'], {}, /-o to be before --/],
    [['a.c', '-o', 'own'], {}, /^Cannot replace own\.d\.ts/],
    [['a.c', '-o', 'a.c/b.so'], {}, /^E(NOTDIR|EXIST): .*\n$/],
    [['a.c', '--', '--help'], { CC: 'true' }, /does not link/],
    [['a.c'], { PATH: '' }, /^Cannot find a C compiler.*\nInstall GCC or Clang: apt install/],
    [['a.c'], { CC: './none -O1' }, /^Cannot run the compiler \.\/none \(ENOENT\).*\nInstall/],
  ])('refuses %j with %j, and changes no file', async (args, env, why) => {
    const files = { 'a.c': 'int x;', 'a.so': 'old', 'own.d.ts': 'export const mine: 1;' };
    const cwd = makeFolder(files);
    expect(await build(cwd, args, env)).toEqual(failed(why));
    const now = filesIn(cwd).map((name) => [name, readFileSync(join(cwd, name), 'utf8')]);
    expect(Object.fromEntries(now)).toEqual(files);
  });

  test('stops its compiler and tidies up when it is interrupted', async () => {
    const cwd = makeFolder({ 'a.c': '' });
    const compiler = join(makeFolder(), 'a compiler');
    writeFileSync(compiler, '#!/bin/sh\necho started\nexec sleep 600', { mode: 0o755 });
    const env = environment({ CC: compiler });
    const command = spawn(process.execPath, [cli, 'build', 'a.c'], { cwd, env });
    onTestFinished(() => command.kill());
    await once(command.stdout, 'data');
    command.kill('SIGINT');
    // The compiler holds the same pipes, so they close only when it has ended too.
    expect(await once(command, 'close')).toEqual([null, 'SIGINT']);
    expect(filesIn(cwd)).toEqual(['a.c']);
  });
});

describe('the command lines', () => {
  function lines(platform, [c, cpp], files, flags = []) {
    return commandsFor({
      platform,
      compilerOf: (language) => (language === 'C' ? c : cpp).split(' '),
      sources: files.map((file) => ({ file, language: file.endsWith('.c') ? 'C' : 'C++' })),
      flags,
      includeDir: 'INC',
      scratch: 'TMP',
      output: 'OUT',
    }).map((command) => command.join(' '));
  }

  test('on Linux', () => {
    expect(lines('linux', ['ccache gcc'], ['a.c', '-b.c'], ['-O3', '-lz'])).toEqual([
      'ccache gcc -O2 -fPIC -fvisibility=hidden -I INC -shared a.c ./-b.c -O3 -lz -lm -o OUT',
    ]);
  });

  test('on macOS', () => {
    const flags = ['-std=c11', '-framework', 'Accelerate', 'libz.a', '-DX=x.a', '-Wl,-x'];
    expect(lines('darwin', ['cc', 'c++'], ['d/@a.c', 'b.cc'], flags)).toEqual([
      'cc -O2 -fPIC -fvisibility=hidden -I INC -std=c11 -DX=x.a -c -include d/@a.c TMP/empty.c -o TMP/0.o',
      'c++ -O2 -fPIC -fvisibility=hidden -std=gnu++20 -I INC -bundle TMP/0.o b.cc -framework Accelerate libz.a -DX=x.a -Wl,-x -o OUT',
    ]);
  });

  test.each(['cl', 'sccache C:\\VC\\CL.EXE', 'clang-cl'])('on Windows with %s', (cl) => {
    const flags = ['/W4', 'z.lib', '/link', '/DEBUG'];
    expect(lines('win32', [cl, cl], ['@a.c', 'd\\a.cc'], flags)).toEqual([
      `${cl} /nologo /O2 /utf-8 /IINC /c /Tc@a.c /FoTMP\\0.obj /W4`,
      `${cl} /nologo /O2 /utf-8 /std:c++20 /EHsc /IINC /c /Tpd\\a.cc /FoTMP\\1.obj /W4`,
      `${cl} /nologo /LD TMP\\0.obj TMP\\1.obj /FeOUT /W4 z.lib /link /DEBUG`,
    ]);
  });

  test('on Windows with Clang', () => {
    expect(lines('win32', ['clang'], ['a.c'])).toEqual(['clang -O2 -I INC -shared a.c -o OUT']);
  });

  test('on Windows with MinGW', () => {
    expect(lines('win32', ['gcc', 'g++'], ['a.c', 'b.cc'])).toEqual([
      'gcc -O2 -I INC -c a.c -o TMP\\0.obj',
      'g++ -O2 -std=gnu++20 -I INC -shared TMP\\0.obj b.cc -static-libgcc -static-libstdc++ -o OUT',
    ]);
  });
});

test('each system is told what to install', () => {
  expect(whatToInstall('darwin')).toMatch('xcode-select --install');
  expect(whatToInstall('win32')).toMatch('Visual Studio Build Tools');
});
