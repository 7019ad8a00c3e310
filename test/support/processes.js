import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { includeDir } from 'bobbin';
import { expect, onTestFinished } from 'vitest';
import { needsThreads } from './tools.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program under a watchdog, and gives its exit code or signal, and its output. */
export function run(program, args, options) {
  return new Promise((resolve) => {
    const settings = {
      cwd: root,
      timeout: 170_000,
      killSignal: 'SIGKILL',
      maxBuffer: 1e8,
      ...options,
    };
    execFile(program, args, settings, (failure, stdout, stderr) =>
      resolve({ code: failure ? (failure.signal ?? failure.code) : 0, stdout, stderr }),
    );
  });
}

/** Gives the output of a program that must succeed. */
export async function output(program, args, options) {
  const { code, stdout, stderr } = await run(program, args, options);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

/** The source of a module that calls `main` with the package, kinds of work, waits and `require`. */
export function script(main, ...args) {
  return `import { createRequire } from 'node:module';
    import * as bobbin from ${JSON.stringify(new URL('../../dist/index.js', import.meta.url))};
    import * as kinds from ${JSON.stringify(new URL('./kinds.js', import.meta.url))};
    import * as waits from ${JSON.stringify(new URL('./waits.js', import.meta.url))};
    import { ThreadPool } from ${JSON.stringify(new URL('./runtime.js', import.meta.url))};
    const require = createRequire(${JSON.stringify(import.meta.url)});
    const cells = (length) => bobbin.shared(Int32Array, length);
    await (${main})({ ...bobbin, ...kinds, ...waits, ThreadPool, cells, require }, ...${JSON.stringify(args)});`;
}

/** The arguments with which this runtime runs a module's source. `flags` are V8's. */
export function evaluating(source, ...flags) {
  return process.versions.deno
    ? ['eval', ...flags.map((flag) => `--v8-flags=${flag}`), source]
    : [...flags, '--input-type=module', '-e', source];
}

/** Runs a self-contained function in a new process. */
export function inProcess(main, ...args) {
  if (/\b(cells|shared)\(/.test(`${main}`)) needsThreads('shared memory');
  return run(process.execPath, evaluating(script(main, ...args), '--expose-gc'));
}

export const cleanExit = (stdout = '') => ({ code: 0, stdout, stderr: '' });

/** A folder, holding the given files, that goes when the test ends. */
export function makeFolder(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'bobbin-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** Compiles a plug-in, and returns its path. */
export async function compile(source) {
  const cwd = makeFolder({ 'plugin.c': `#include <bobbin/kernel.h>\n${source}` });
  await output('cc', ['-shared', '-fPIC', '-I', includeDir, 'plugin.c', '-o', 'plugin.so'], {
    cwd,
  });
  return join(cwd, 'plugin.so');
}

/** Compiles a plug-in of kernels that do nothing, given as C initializers. */
export function compileKernels(...fields) {
  return compile(`static int run(bobbin_call *call, int64_t begin, int64_t end) { return 0; }
    BOBBIN_PLUGIN(host) {
      ${fields.map((each) => `host->add(host, &(bobbin_kernel){.size = sizeof(bobbin_kernel), .run = run, ${each}});`).join('\n')}
      return 0;
    }`);
}

/** Gives the compiler's output, which is none, for a file that must type-check. */
export function typeCheck(cwd, file) {
  const flags = [
    '--ignoreConfig',
    '--noEmit',
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
  ];
  return output(join(root, 'node_modules/.bin/tsc'), [...flags, file], { cwd });
}

/** A folder of ES modules in which this checkout is installed. */
export function makeProject(files) {
  const folder = makeFolder({ 'package.json': '{ "type": "module" }', ...files });
  const modules = join(folder, 'node_modules');
  mkdirSync(join(modules, '.bin'), { recursive: true });
  symlinkSync(root, join(modules, 'bobbin'));
  for (const name of ['@types', 'bullmq'])
    symlinkSync(join(root, 'node_modules', name), join(modules, name));
  symlinkSync(join(root, 'node_modules/.bin/esbuild'), join(modules, '.bin/esbuild'));
  const command = '#!/bin/sh\nexec node node_modules/bobbin/dist/cli.js "$@"';
  writeFileSync(join(modules, '.bin/bobbin'), command, { mode: 0o755 });
  return folder;
}

/** The addon that the tests use: a build, or a prebuild. */
export const addonFile = createRequire(import.meta.url)('node-gyp-build').path(root);

/** Puts a copy of the built package, and of its loader, in a folder's node_modules. */
export function installCopy(folder, name = 'bobbin') {
  const copy = (from, to) => cpSync(from, join(folder, 'node_modules', to), { recursive: true });
  for (const file of ['package.json', 'dist']) copy(join(root, file), join(name, file));
  copy(addonFile, join(name, `prebuilds/${process.platform}-${process.arch}/node.napi.node`));
  copy(join(root, 'node_modules/node-gyp-build'), 'node-gyp-build');
  return folder;
}
