import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { build as esbuild } from 'esbuild';
import { build as vite } from 'vite';
import { expect, test } from 'vitest';
import { cleanExit, installCopy, makeFolder, run } from '../support/processes.js';

// The tasks' module is bundled too, and must see the copy that its isolate runs.
const sources = {
  'main.js': `import { isolated, loadTasks, ThreadPool } from 'bobbin';
    import { sum } from 'bobbin/kernels';
    const pool = new ThreadPool(1);
    const { slot } = loadTasks(process.argv[1].replace(/main(?=\\.\\w+$)/, 'tasks'));
    const work = [sum.with(new Float64Array([1, 2])), isolated((n) => n * n).with(4), slot];
    Promise.all(work.map((each) => pool.submitTask(each))).then((all) => console.log(all.join()));`,
  'tasks.js': `import { thisThread } from 'bobbin';
    export const slot = () => thisThread.index;`,
};
const entries = Object.keys(sources);
const extensions = { esm: '.mjs', cjs: '.cjs' };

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
      outExtension: { '.js': extensions[format] },
      logLevel: 'error',
      ...options,
    }),
  Vite: (root, format) =>
    vite({
      root,
      logLevel: 'error',
      ssr: { noExternal: true },
      build: {
        ssr: true,
        outDir: 'out',
        rolldownOptions: {
          input: entries.map((entry) => join(root, entry)),
          output: { format, entryFileNames: `[name]${extensions[format]}` },
        },
      },
    }),
};

async function bundled(bundler, format, options) {
  const folder = installCopy(makeFolder(sources));
  await bundlers[bundler](folder, format, options);
  for (const entry of entries) rmSync(join(folder, entry));
  const start = () => run(process.execPath, [join(folder, 'out', `main${extensions[format]}`)]);
  return { folder, start };
}

const refusal = (advice) =>
  expect.stringMatching(new RegExp(`\n\n[^\n]*${advice}.*code: 'ERR_BOBBIN_LOAD'`, 's'));

for (const format of Object.keys(extensions)) {
  test.each(Object.keys(bundlers))(
    `an application that %s has bundled as ${format} runs kernels and isolated tasks`,
    async (bundler) => {
      const { folder, start } = await bundled(bundler, format);
      expect(await start()).toEqual(cleanExit('3,16,0\n'));
      rmSync(join(folder, 'node_modules'), { recursive: true });
      expect((await start()).stderr).toEqual(
        refusal('Cannot find bobbin from (file:)?/.*node_modules'),
      );
    },
  );

  test(`a bundle of ${format} that requires the package runs, or says to mark it external`, async () => {
    const main = `console.log(require('bobbin/kernels').sum(Float64Array.of(1, 2)) + '');`;
    const folder = installCopy(makeFolder());
    const outfile = join(folder, `main${extensions[format]}`);
    const start = async (options) => {
      await esbuild({
        stdin: { contents: main, resolveDir: folder },
        bundle: true,
        platform: 'node',
        format,
        outfile,
        logLevel: 'error',
        ...options,
      });
      return run(process.execPath, [outfile]);
    };
    expect(await start()).toEqual(cleanExit('3\n'));
    expect((await start({ conditions: [] })).stderr).toEqual(refusal('Mark `bobbin` as external'));
  });

  test(`a bundle of ${format} gets the class of bobbin/piscina, by import and by require`, async () => {
    const folder = installCopy(
      makeFolder({
        'main.js': `import Piscina, { Piscina as Named } from 'bobbin/piscina';
          import Required from './required.cjs';
          const pool = new Required({ filename: process.argv[1].replace(/main(?=\\.\\w+$)/, 'tasks') });
          pool.run().then((result) => console.log([Piscina === Named, Named === Required, result].join()));`,
        'required.cjs': `module.exports = require('bobbin/piscina');`,
        'tasks.js': `import { isWorkerThread } from 'bobbin/piscina';
          export default () => isWorkerThread;`,
      }),
    );
    await bundlers.esbuild(folder, format);
    const main = join(folder, 'out', `main${extensions[format]}`);
    expect(await run(process.execPath, [main])).toEqual(cleanExit('true,true,true\n'));
  });

  test(`a bundle of ${format} that has copied the package in says to mark it external`, async () => {
    const copied = await bundled('esbuild', format, { conditions: [] });
    expect((await copied.start()).stderr).toEqual(refusal('Mark `bobbin` as external'));
    const marked = await bundled('esbuild', format, { conditions: [], external: ['bobbin'] });
    expect(await marked.start()).toEqual(cleanExit('3,16,0\n'));
  });
}
