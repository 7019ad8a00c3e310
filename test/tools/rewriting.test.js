// isolated() under the tools that rewrite a function's source.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeProject, output, root } from '../support/processes.js';

const REWRITTEN = /^ERR_BOBBIN_LOAD .*seems to have rewritten.*loadTasks/;

/** A module that exports the outcome of running `fn`. It loads Bobbin where no tool sees it. */
const app = (fn) => `
  const host = process.getBuiltinModule('node:vm').runInThisContext('process');
  const load = host.getBuiltinModule('node:module').createRequire(process.cwd() + '/');
  const { isolated, ThreadPool } = load('bobbin');
  const pool = new ThreadPool(1);
  const outcome = pool.submitTask(isolated(${fn}).with(21))
    .catch((error) => error.code + ' ' + error.message)
    .finally(() => pool.close());`;
const printing = (fn) => `${app(fn)} outcome.then(console.log);`;

test("it runs with Jest's coverage counters in it", async () => {
  const fn =
    '(x) => { const twice = (y = 0) => y * 2; if (x < 0) return 0; return x && twice(x); }';
  const cwd = makeProject({
    'package.json': '{}',
    'app.js': `${app(fn)} exports.outcome = outcome;`,
    'app.test.js': "test('runs', async () => expect(await require('./app').outcome).toBe(42));",
  });
  const args = [
    join(root, 'node_modules/jest/bin/jest.js'),
    '--coverage',
    '--cacheDirectory=cache',
  ];
  expect(await output(process.execPath, args, { cwd })).toMatch('app.js');
});

test.each([
  [['--keep-names'], /^twice42\n$/],
  [['--minify'], /^\w+42\n$/],
  [['--minify', '--keep-names'], REWRITTEN],
  [['--target=es2016'], REWRITTEN],
])('under esbuild %j it runs, or says that it was rewritten', async (flags, expected) => {
  const fn = 'async (x) => { const twice = () => x * 2; return twice.name + twice(); }';
  const cwd = makeProject({ 'app.js': printing(fn) });
  await output(
    join(cwd, 'node_modules/.bin/esbuild'),
    ['app.js', '--format=esm', '--outfile=out.js', ...flags],
    { cwd },
  );
  expect(await output(process.execPath, ['out.js'], { cwd })).toMatch(expected);
});

test("webpack's import() is explained, and what the error advises works", async () => {
  const cwd = makeProject({
    'imports.js': printing("async (x) => (await import('node:os')).EOL.length + x"),
    'advised.js': printing("(x) => process.getBuiltinModule('node:os').EOL.length + x"),
    'build.cjs': `require(${JSON.stringify(join(root, 'node_modules/webpack'))})(
      ['development', 'production'].map((mode) => ({
        mode,
        target: 'node',
        entry: { imports: './imports.js', advised: './advised.js' },
        output: { filename: mode + '-[name].cjs' },
      })),
      (error, stats) => { if (error || stats.hasErrors()) throw error ?? stats.toString(); });`,
  });
  const node = (file) => output(process.execPath, [file], { cwd });
  await node('build.cjs');
  for (const mode of ['development', 'production']) {
    expect(await node(`dist/${mode}-imports.cjs`)).toMatch(REWRITTEN);
    expect(await node(`dist/${mode}-advised.cjs`)).toMatch('22');
  }
});
