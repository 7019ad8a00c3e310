// A bundle holds the code of the app's dependencies, so it needs a Bobbin that only they may import.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { keepOnly, PRINTED, program } from '../support/bundling.js';
import { cleanExit, installCopy, makeFolder, output, root, run } from '../support/processes.js';

const tool = (name) => join(root, 'node_modules/.bin', name);

/** An app that depends on a library, which depends on Bobbin. All are folders: no registry is used. */
function makeApp(files) {
  const { 'package.json': _, ...sources } = program();
  const packages = installCopy(
    makeFolder(Object.fromEntries(Object.entries(sources).map(([k, v]) => [`library/${k}`, v]))),
  );
  renameSync(join(packages, 'node_modules'), join(packages, 'vendor'));
  const from = (path) => `file:${join(packages, path)}`;
  const write = (path, manifest) =>
    writeFileSync(join(packages, path, 'package.json'), JSON.stringify(manifest));
  write('vendor/bobbin', {
    ...JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')),
    scripts: {},
    dependencies: { 'node-gyp-build': from('vendor/node-gyp-build') },
  });
  const library = { name: 'library', version: '1.0.0', type: 'module' };
  write('library', { ...library, dependencies: { bobbin: from('vendor/bobbin') } });
  return makeFolder({
    'package.json': JSON.stringify({ type: 'module', dependencies: { library: from('library') } }),
    'main.js': `import 'library/src/main.js';`,
    'tasks.js': `export * from 'library/src/tasks.js';
      export { default } from 'library/src/tasks.js';`,
    ...files,
  });
}

const bundle = (absWorkingDir) =>
  build({
    absWorkingDir,
    entryPoints: ['main.js', 'tasks.js'],
    bundle: true,
    platform: 'node',
    format: 'esm',
    outdir: 'out',
    logLevel: 'error',
  });

/** The launcher of vitest sets NODE_PATH under some package managers. */
const env = { ...process.env, NODE_PATH: undefined };

test("under pnpm, a bundle finds its version of Bobbin, though the app's own is another", async () => {
  const cwd = makeApp({ '.npmrc': 'hoist=false\n' });
  const flags = ['--offline', '--ignore-scripts', '--store-dir', join(cwd, 'store')];
  await output(tool('pnpm'), ['install', ...flags], { cwd, env });
  await bundle(cwd);
  keepOnly(cwd, 'out', 'node_modules', 'package.json');
  const start = () => run(process.execPath, ['out/main.js'], { cwd, env });
  expect(await start()).toEqual(cleanExit(PRINTED));

  const other = makeFolder({
    'bobbin/package.json': '{ "name": "bobbin", "version": "0.0.1" }',
    'bobbin/index.js': 'throw new Error("The wrong version was loaded");',
  });
  renameSync(join(other, 'bobbin'), join(cwd, 'node_modules/bobbin'));
  expect(await start()).toEqual(cleanExit(PRINTED));
});

test("under Yarn's Plug'n'Play, a bundle finds Bobbin", async () => {
  const settings = [
    'enableGlobalCache: false',
    'enableImmutableInstalls: false',
    'enableNetwork: false',
    'enableTelemetry: false',
    'globalFolder: ./global',
    'pnpFallbackMode: none',
  ];
  const cwd = makeApp({ 'yarn.lock': '', '.yarnrc.yml': settings.join('\n') });
  await output(tool('yarn'), ['install'], { cwd, env });
  await bundle(cwd);
  const { stdout, stderr } = await run(tool('yarn'), ['node', 'out/main.js'], { cwd, env });
  expect(stdout, stderr).toBe(PRINTED);
});
