import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installCopy, makeFolder, run } from '../support/processes.js';

const permission = ['--permission', '--experimental-permission'].find((flag) =>
  process.allowedNodeEnvironmentFlags.has(flag),
);

const main = `try {
    console.log(String(require('bobbin/kernels').sum(Float64Array.of(1, 2))));
  } catch ({ code, message }) {
    console.log(code, message);
  }`;

function install() {
  const cwd = realpathSync(installCopy(makeFolder({ 'main.cjs': main })));
  const env = { ...process.env, BOBBIN_PREBUILD: undefined };
  const start = async (...flags) => {
    const { stdout, stderr } = await run(process.execPath, [...flags, 'main.cjs'], { cwd, env });
    return stdout.trim() || stderr;
  };
  return { cwd, start };
}

const advice = (text) => `ERR_BOBBIN_LOAD Cannot load Bobbin's addon. Run Node ${text}`;

test('a refusal of addons names the flag', async () => {
  const { start } = install();
  expect(await start(permission, '--allow-fs-read=*')).toBe(advice('with --allow-addons'));
  expect(await start('--no-addons')).toBe(advice('without --no-addons'));
});

test('each refusal of the permission model names a flag, and with those the addon loads', async () => {
  const { cwd, start } = install();
  const flags = [permission, '--allow-addons', `--allow-fs-read=${cwd}`];
  for (let said = await start(...flags); said !== '3'; said = await start(...flags)) {
    expect(said).toMatch(advice('with --allow-fs-read=/'));
    const flag = said.slice(said.indexOf('--allow'));
    expect(flags).not.toContain(flag);
    flags.push(flag);
  }
});

test('an addon that may not be read is not taken for a missing one', async () => {
  const { cwd, start } = install();
  const root = join(cwd, 'node_modules/bobbin');
  const readable = [
    ...['main.cjs', 'node_modules/node-gyp-build'].map((name) => join(cwd, name)),
    ...['dist', 'package.json'].map((name) => join(root, name)),
    '/etc/alpine-release',
  ];
  const flags = readable.map((path) => `--allow-fs-read=${path}`);
  expect(await start(permission, '--allow-addons', ...flags)).toMatch(
    advice(`with --allow-fs-read=${cwd}/node_modules`),
  );
});
