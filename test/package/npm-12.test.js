// By default npm 12 refuses git dependencies, and runs no dependency's install script.
import { cpSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installCopy, makeFolder, output, root, run } from '../support/processes.js';

/** A PATH with npm 12, a Node that it runs on and a shell, and no compiler. */
async function installNpm() {
  const folder = makeFolder();
  const npm = ['install', '--prefer-offline', '--no-audit', '--ignore-scripts', 'npm@12'];
  await output('npm', [...npm, '--prefix', folder]);
  const node = await output('scripts/runtime.sh', [`node-linux-${process.arch}@24`]);
  const bin = join(folder, 'node_modules/.bin');
  symlinkSync(node.trim(), join(bin, 'node'));
  symlinkSync('/bin/sh', join(bin, 'sh'));
  return bin;
}

/** A tarball of the package as it is built now. */
async function pack({ hasPrebuild }) {
  const folder = installCopy(makeFolder());
  const at = (path) => join(folder, 'node_modules/package', path);
  cpSync(join(folder, 'node_modules/bobbin'), at(''), { recursive: true });
  cpSync(join(root, 'scripts/cannot-build.js'), at('scripts/cannot-build.js'));
  if (!hasPrebuild) rmSync(at('prebuilds'), { recursive: true });
  await output('tar', ['-cf', 'bobbin.tar', '-C', 'node_modules', 'package'], { cwd: folder });
  return join(folder, 'bobbin.tar');
}

test('npm 12 installs a tarball, and if no prebuild fits, the error leads to the build', {
  timeout: 600_000,
}, async () => {
  const PATH = await installNpm();
  const env = { ...process.env, PATH, npm_config_local_prefix: undefined };
  async function install(tarball) {
    const cwd = makeFolder({ 'package.json': '{}' });
    await output('npm', ['install', '--prefer-offline', '--no-audit', tarball], { cwd, env });
    return (command) => run('sh', ['-c', command], { cwd, env });
  }
  const use = `node -p "require('bobbin/kernels').sum(Float64Array.of(1, 2)) + ''"`;

  const prebuilt = await install(await pack({ hasPrebuild: true }));
  expect((await prebuilt('npm --version')).stdout).toMatch(/^12\./);
  expect(await prebuilt(use)).toMatchObject({ code: 0, stdout: '3\n' });

  const unbuilt = await install(await pack({ hasPrebuild: false }));
  const { stderr } = await unbuilt(use);
  const [, rebuild, approve] = /^BobbinError.*Run `(.*?)`.*first run `(.*?)`/m.exec(stderr);
  // The build starts, and gets as far as it can with no compiler.
  expect((await unbuilt(`${approve} && ${rebuild}`)).stderr).toMatch('Install Python 3, make');
});
