import { linkSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cleanExit, installCopy, makeFolder, run } from '../support/processes.js';

const main = `import * as one from 'bobbin';
  import * as oneKernels from 'bobbin/kernels';
  import * as other from 'other';
  import * as otherKernels from 'other/kernels';

  const pools = [one, other].map(({ ThreadPool }) => new ThreadPool(2));
  const sums = [oneKernels, otherKernels].map(({ sum }) => sum.with(new Float64Array([1, 2])));
  const squares = [one, other].map(({ isolated }) => isolated((n) => n * n).with(4));
  const outcome = async (submit) => {
    try {
      return await submit();
    } catch (error) {
      return error.code;
    }
  };
  for (const [i, pool] of pools.entries()) {
    const work = [sums[i], squares[i], sums[1 - i], squares[1 - i]];
    const outcomes = await Promise.all(work.map((each) => outcome(() => pool.submitTask(each))));
    const foreign = pools[1 - i].submitTask(sums[1 - i]);
    console.log([...outcomes, await pool.submitTask(sums[i], { after: [foreign] })].join(' '));
  }
  await pools[0].close();
  console.log(String(await pools[1].submitTask(squares[1])));`;

const addonOf = (folder, name) => {
  const prebuilds = join(folder, 'node_modules', name, 'prebuilds');
  return join(prebuilds, readdirSync(prebuilds)[0], 'node.napi.node');
};

// pnpm links equal files, and the OS then loads the addon once for both copies.
test.each(['two files', 'one file'])(
  "two copies of the package work side by side, and refuse each other's work (the addons are %s)",
  async (addons) => {
    const folder = installCopy(installCopy(makeFolder({ 'main.mjs': main })), 'other');
    if (addons === 'one file') {
      rmSync(addonOf(folder, 'other'));
      linkSync(addonOf(folder, 'bobbin'), addonOf(folder, 'other'));
    }
    const line = `3 16${' ERR_BOBBIN_INVALID_ARGUMENT'.repeat(2)} 3\n`;
    expect(await run(process.execPath, [join(folder, 'main.mjs')])).toEqual(
      cleanExit(`${line}${line}16\n`),
    );
  },
);

test('import and require give one copy', async () => {
  const code = `Promise.all(['bobbin', 'bobbin/kernels', 'bobbin/bullmq'].map(async (id) =>
    Object.entries(await import(id)).every(([name, value]) => require(id)[name] === value),
  )).then((same) => console.log(same.join()))`;
  expect(await run(process.execPath, ['-e', code])).toEqual(cleanExit('true,true,true\n'));
});

test('bobbin/piscina gives its class to require, and as both a default and a named import', async () => {
  const code = `const Piscina = require('bobbin/piscina');
    import('bobbin/piscina').then(({ default: byDefault, ...named }) => console.log([
      byDefault === Piscina,
      named.Piscina === Piscina,
      Object.entries(named).every(([name, value]) => name in Piscina && Piscina[name] === value),
      Object.keys(real).every((name) => name === 'default' || name in named),
    ].join()))`;
  const start = `import('piscina').then((real) => { ${code} })`;
  expect(await run(process.execPath, ['-e', start])).toEqual(cleanExit('true,true,true,true\n'));
});

test('a program that does not import bobbin/piscina loads none of it', async () => {
  const code = `require('bobbin');
    const names = Object.keys(require.cache).map((file) => require('node:path').basename(file));
    const code = Object.keys(require.cache).map((file) => require('node:fs').readFileSync(file));
    console.log([names.includes('api.cjs'), code.some((text) => text.includes('needsDrain'))].join());`;
  expect(await run(process.execPath, ['-e', code])).toEqual(cleanExit('true,false\n'));
});

test('clearing require.cache does not make a second copy', async () => {
  const code = `const load = () => [require('bobbin').ThreadPool, require('bobbin/kernels').sum];
    const before = load();
    for (const file in require.cache) delete require.cache[file];
    console.log(load().map((each, i) => each === before[i]).join())`;
  expect(await run(process.execPath, ['-e', code])).toEqual(cleanExit('true,true\n'));
});

test('bobbin/bullmq says so if BullMQ is not installed', async () => {
  const cwd = installCopy(makeFolder());
  for (const code of ["require('bobbin/bullmq')", "import('bobbin/bullmq')"]) {
    const { stderr } = await run(process.execPath, ['-e', code], { cwd });
    expect(stderr).toMatch(/^Error: Cannot find module 'bullmq'/m);
  }
});
