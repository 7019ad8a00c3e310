import { renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { build as esbuild } from 'esbuild';
import { build as vite } from 'vite';
import { describe, expect, test } from 'vitest';
import { failureWith, keepOnly, PRINTED, program, runWebpack } from '../support/bundling.js';
import { cleanExit, installCopy, makeFolder, output, root, run } from '../support/processes.js';

const require = createRequire(import.meta.url);
const entries = ['src/main.js', 'src/tasks.js'];
const FORMATS = ['esm', 'cjs'];

/** Each writes out/main.js. */
const bundlers = {
  esbuild: (folder, format, options) =>
    esbuild({
      absWorkingDir: folder,
      entryPoints: entries,
      bundle: true,
      minify: true,
      lineLimit: 100,
      platform: 'node',
      format,
      outdir: 'out',
      logLevel: 'error',
      ...options,
    }),
  Vite: (root, format, input = entries) =>
    vite({
      root,
      logLevel: 'error',
      ssr: { noExternal: true },
      build: {
        ssr: true,
        outDir: 'out',
        rolldownOptions: {
          input: input.map((entry) => join(root, entry)),
          output: { format, entryFileNames: '[name].js' },
        },
      },
    }),
  webpack: (context, format, options) =>
    runWebpack({
      context,
      mode: 'production',
      target: 'node',
      entry: './src/main.js',
      experiments: { outputModule: format === 'esm' },
      output: { path: join(context, 'out'), filename: '[name].js', module: format === 'esm' },
      plugins: [new (require('bobbin/webpack').BobbinPlugin)()],
      ...options,
    }),
  async ncc(cwd, _, flags = ['--asset-builds']) {
    const ncc = join(root, 'node_modules/.bin/ncc');
    await output(ncc, ['build', 'src/main.js', '-o', 'out', '--no-cache', ...flags], { cwd });
    renameSync(join(cwd, 'out/index.js'), join(cwd, 'out/main.js'));
  },
};

/** Bundles a program, and then moves it away from where it was built, without its sources. */
async function bundled(bundler, format, options, files = program()) {
  const built = installCopy(makeFolder(files));
  await bundlers[bundler](built, format, options);
  const folder = makeFolder();
  for (const name of ['out', 'node_modules']) renameSync(join(built, name), join(folder, name));
  const type = format === 'esm' ? 'module' : 'commonjs';
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type }));
  return { folder, start: () => run(process.execPath, [join(folder, 'out/main.js')]) };
}

/** esbuild leaves `import.meta` empty in CommonJS. */
const forEsbuild = (format) => program(format === 'cjs' ? `__dirname + '/tasks.js'` : undefined);

test.each([
  ...['esbuild', 'Vite', 'webpack'].flatMap((name) => FORMATS.map((format) => [name, format])),
  ['ncc', 'esm'],
])('what %s has bundled as %s runs, or says to ship the package', async (bundler, format) => {
  const files = bundler === 'esbuild' ? forEsbuild(format) : program();
  const { folder, start } = await bundled(bundler, format, undefined, files);
  expect(await start()).toEqual(cleanExit(PRINTED));
  keepOnly(folder, 'out', 'package.json');
  expect(await start()).toMatchObject(
    failureWith(`Cannot find bobbin from ${folder}/out/.*node_modules`),
  );
});

test.each([
  ['esbuild', { entryPoints: ['src/main.js'] }, 'an entry of its own'],
  ['Vite', ['src/main.js'], 'an entry of its own'],
  ['webpack', { plugins: [], mode: 'none' }, 'BobbinPlugin of bobbin/webpack'],
  ['ncc', [], '--asset-builds'],
])(
  'if %s has not bundled the tasks, the error names the setting',
  async (name, options, advice) => {
    const { start } = await bundled(name, 'esm', options);
    expect(await start()).toMatchObject(failureWith(advice));
  },
);

test('so does the error of bobbin/piscina, which keeps the code that piscina gives', async () => {
  const files = {
    'src/main.js': `import Piscina from 'bobbin/piscina';
      const filename = new URL('./tasks.js', import.meta.url).href;
      await new Piscina({ maxThreads: 1 }).run(0, { filename });`,
  };
  const { start } = await bundled('esbuild', 'esm', { entryPoints: ['src/main.js'] }, files);
  expect(await start()).toMatchObject(failureWith('an entry of its own[^]*ERR_MODULE_NOT_FOUND'));
});

describe('BobbinPlugin', () => {
  test('bundles the modules that tasks name in turn, and copies what `test` leaves out', async () => {
    const files = {
      'src/main.js': `import { readFileSync } from 'node:fs';
        import { loadTasks, ThreadPool } from 'bobbin';
        const pool = new ThreadPool(1);
        const { next } = loadTasks(new URL('./tasks.js', import.meta.url));
        const { last } = loadTasks(await pool.submitTask(next));
        const page = readFileSync(new URL('./page.js', import.meta.url), 'utf8');
        console.log(await pool.submitTask(last), page);`,
      'src/tasks.js': `export const self = new URL('./tasks.js', import.meta.url);
        export const next = () => new URL('./more/tasks.js', import.meta.url).href;`,
      'src/more/tasks.js': `const { word } = await import('./lazy.js');
        export const last = () => word;`,
      'src/more/lazy.js': `export const word = 'last';`,
      'src/page.js': 'alert(1)',
    };
    const { BobbinPlugin } = await import('bobbin/webpack');
    const options = {
      mode: 'development',
      optimization: { runtimeChunk: 'single' },
      plugins: [new BobbinPlugin({ test: /tasks\.js$/ })],
    };
    const { start } = await bundled('webpack', 'cjs', options, files);
    expect(await start()).toEqual(cleanExit('last alert(1)\n'));
  });

  test('refuses a `test` that is not a RegExp', () => {
    const { BobbinPlugin } = require('bobbin/webpack');
    expect(() => new BobbinPlugin({ test: 'tasks.js' })).toThrow(
      expect.objectContaining({
        code: 'ERR_BOBBIN_INVALID_ARGUMENT',
        message: expect.stringMatching(/test.*RegExp.*tasks\.js/),
      }),
    );
  });
});

describe.each(FORMATS)('a bundle of %s', (format) => {
  test('that requires the package runs, or says to mark it external', async () => {
    const files = {
      'src/main.js': `import Piscina, { Piscina as Named } from 'bobbin/piscina';
        import required from './required.cjs';
        console.log([Piscina === Named, Named === required.Piscina, required.total].join());`,
      'src/required.cjs': `const total = require('bobbin/kernels').sum(Float64Array.of(1, 2));
        module.exports = { total, Piscina: require('bobbin/piscina') };`,
      'src/tasks.js': '',
    };
    const start = async (bundler, options) =>
      (await bundled(bundler, format, options, files)).start();
    expect(await start('esbuild')).toEqual(cleanExit('true,true,3\n'));
    expect(await start('webpack')).toEqual(cleanExit('true,true,3\n'));
    expect(await start('esbuild', { conditions: [] })).toMatchObject(
      failureWith('Mark `bobbin` as external'),
    );
  });

  test('runs without the condition "module"', async () => {
    const { start } = await bundled('esbuild', format, { conditions: [] }, forEsbuild(format));
    expect(await start()).toEqual(cleanExit(PRINTED));
  });
});

test('a bundle runs with the package marked as external', async () => {
  const { start } = await bundled('esbuild', 'esm', { external: ['bobbin'] });
  expect(await start()).toEqual(cleanExit(PRINTED));
});
