// Installs the package as its users do. It builds the addon from source twice, so it is slow.
import { cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { makeFolder, output, root } from '../support/processes.js';

const timeout = 900_000;
// What `npm test` adds to the environment would send a nested npm to this project.
const env = { ...process.env, npm_config_local_prefix: undefined, JOBS: 'max' };
const within =
  (cwd) =>
  (program, ...args) =>
    output(program, args, { cwd, env, timeout });

/** A repository of the files as they are now, committed or not. */
async function snapshot() {
  const folder = makeFolder();
  const files = await output('git', ['ls-files', '-co', '--exclude-standard', '-z']);
  for (const file of files.split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(folder, file));
  }
  const run = within(folder);
  await run('git', 'init');
  await run('git', 'add', '.');
  await run(
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@localhost',
    'commit',
    '-m',
    'Snapshot',
  );
  return folder;
}

async function useInEmptyFolder(...install) {
  const folder = makeFolder({
    'package.json': '{}',
    'main.cjs': `const { ThreadPool, loadKernels } = require('bobbin');
      const { seed, roll } = loadKernels('dice.so');
      const dice = new Uint8Array(1000);
      new ThreadPool({ init: seed.with(1) }).submitLoop(0, 1000, roll.with(dice))
        .then(() => console.log([...new Set(dice)].sort().join('')));`,
  });
  const run = within(folder);
  await run('npm', 'install', '--prefer-offline', '--no-audit', ...install);
  const headers = (await run(process.execPath, '-p', "require('bobbin').includeDir")).trim();
  expect(headers.startsWith(folder)).toBe(true);
  await run(
    'cc',
    '-shared',
    '-fPIC',
    '-I',
    headers,
    join(root, 'examples/thread-init/dice.c'),
    '-o',
    'dice.so',
  );
  expect(await run(process.execPath, 'main.cjs')).toBe('123456\n');
  expect(await run('npx', 'bobbin', 'types', 'dice.so')).toMatch(
    'roll: Kernel<[dice: Uint8Array], void>',
  );
}

describe('an install in an empty folder compiles a kernel and runs it', { timeout }, () => {
  test('from a packed tarball, with scripts off', async () => {
    const source = await snapshot();
    const run = within(source);
    await run('npm', 'ci', '--prefer-offline', '--no-audit', '--ignore-scripts');
    await run('npm', 'pack');
    const tarball = readdirSync(source).find((file) => file.endsWith('.tgz'));
    await useInEmptyFolder('--ignore-scripts', join(source, tarball));
  });

  test('from a git URL', async () => {
    await useInEmptyFolder(`git+${pathToFileURL(await snapshot())}`);
  });
});

test('a C project links the pool by add_subdirectory, and by find_package', {
  timeout,
}, async () => {
  const folder = makeFolder();
  const run = within(folder);
  const prefix = join(folder, 'prefix');
  for (const [name, line] of [
    ['embedded', `add_subdirectory("${root}" bobbin)`],
    ['installed', 'find_package(bobbin REQUIRED)'],
  ]) {
    mkdirSync(join(folder, name));
    writeFileSync(
      join(folder, name, 'CMakeLists.txt'),
      `cmake_minimum_required(VERSION 3.21)
      project(user C)
      ${line}
      add_executable(sum "${root}/examples/embed/sum.c")
      target_link_libraries(sum PRIVATE bobbin::bobbin)`,
    );
    await run('cmake', '-S', name, '-B', `${name}/out`, `-DCMAKE_PREFIX_PATH=${prefix}`);
    await run('cmake', '--build', `${name}/out`, '--parallel', '2');
    await run('cmake', '--install', `${name}/out`, '--prefix', prefix);
    expect(await run(join(folder, name, 'out/sum'))).toBe('sum: 499999500000\n');
  }
});
