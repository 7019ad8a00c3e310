// Installs the package as its users do. It builds the addon from source twice, so it is slow.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { loadKernels } from 'bobbin';
import { afterAll, describe, expect, test } from 'vitest';
import { makeFolder, output, root, run } from '../support/processes.js';

const timeout = 900_000;
// What `npm test` adds to the environment would send a nested npm to this project.
const env = {
  ...process.env,
  npm_config_local_prefix: undefined,
  PREBUILDS_ONLY: undefined,
  JOBS: 'max',
};
const within =
  (cwd, changes) =>
  (program, ...args) =>
    output(program, args, { cwd, env: { ...env, ...changes }, timeout });
const tool = (name) => join(root, 'node_modules/.bin', name);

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

/** A PATH that has Node, npm and a shell, and no compiler, make or Python. */
async function barePath() {
  const folder = makeFolder();
  symlinkSync(process.execPath, join(folder, 'node'));
  for (const name of ['npm', 'sh'])
    symlinkSync((await output('sh', ['-c', `command -v ${name}`])).trim(), join(folder, name));
  return folder;
}

async function useInEmptyFolder([installer, ...args], PATH = env.PATH) {
  const folder = makeFolder({
    'package.json': '{}',
    'main.cjs': `const { isolated, ThreadPool } = require('bobbin');
      const { sum } = require('bobbin/kernels');
      const work = [sum.with(new Float64Array([1, 2])), isolated((n) => n * n).with(4)];
      new ThreadPool().submitAll(work).then((results) => console.log(results.join()));`,
  });
  const run = within(folder, { PATH });
  await run(installer, 'install', '--prefer-offline', ...args);
  expect(await run(process.execPath, 'main.cjs')).toBe('3,16\n');

  // With a compiler, the installed headers and command serve for a plug-in.
  const headers = (await run(process.execPath, '-p', "require('bobbin').includeDir")).trim();
  expect(headers.startsWith(folder)).toBe(true);
  const dice = join(root, 'examples/thread-init/dice.c');
  await within(folder)('cc', '-shared', '-fPIC', '-I', headers, dice, '-o', 'dice.so');
  expect(await within(folder)('node_modules/.bin/bobbin', 'types', 'dice.so')).toMatch(
    'roll: Kernel<[dice: Uint8Array], void>',
  );
}

describe('the packed tarball', { timeout }, () => {
  const kept = mkdtempSync(join(tmpdir(), 'bobbin-'));
  afterAll(() => rmSync(kept, { recursive: true }));
  let packing;

  async function pack() {
    const run = within(await snapshot());
    await run('npm', 'ci', '--prefer-offline', '--no-audit', '--ignore-scripts');
    await run('npm', 'pack', '--pack-destination', kept);
    return join(kept, readdirSync(kept)[0]);
  }
  function tarball() {
    packing ??= pack();
    return packing;
  }

  test.each(['npm', 'pnpm'])(
    'installs by %s with scripts off and no compiler, and runs',
    async (name) => {
      const installer = name === 'npm' ? ['npm', '--no-audit'] : [tool(name)];
      await useInEmptyFolder([...installer, '--ignore-scripts', await tarball()], await barePath());
    },
  );

  test('calls native libraries with no compiler', async () => {
    const samples = [
      ...readFileSync(join(root, 'docs/libraries.md'), 'utf8').matchAll(/^```js\n(.*?)^```$/gms),
    ];
    const run = within(makeFolder({ 'package.json': '{}' }), { PATH: await barePath() });
    await run(
      'npm',
      'install',
      '--prefer-offline',
      '--no-audit',
      '--ignore-scripts',
      await tarball(),
    );
    expect(samples).toHaveLength(3);
    for (const [, code] of samples) {
      const promised = [...code.matchAll(/→ (.*\n)/g)].map(([, line]) => line).join('');
      expect(await run('node', '--input-type=module', '-e', code)).toBe(promised);
    }
  });

  test('has nothing that publint or attw faults', async () => {
    await output(tool('publint'), ['run', '--strict', await tarball()]);
    await output(tool('attw'), [await tarball()]);
  });

  test('has types that need no setting, with the newest types of Node', async () => {
    const folder = makeFolder({
      'package.json': '{ "type": "module" }',
      'main.ts': `import { ThreadPool } from 'bobbin';
        import { sum } from 'bobbin/kernels';
        const pool = new ThreadPool().on('error', () => {});
        export const total: number = await pool.submitTask(sum.with(new Float64Array(1)));`,
    });
    const run = within(folder);
    await run('npm', 'install', '--no-audit', '--ignore-scripts', await tarball(), '@types/node');
    await run(tool('tsc'), '--noEmit', '--strict', '--module', 'nodenext', 'main.ts');
  });

  test('holds only what users need', async () => {
    const files = (await output('tar', ['-tf', await tarball()])).trim().split('\n');
    const needed =
      /^package\/(dist\/|native\/(?!test)|prebuilds\/.*\/node\.napi\.|(README.md|LICENSE|package.json|binding.gyp|CMakeLists.txt|scripts\/(cannot-build|gyp-sources).js)$)/;
    expect(
      files.filter((file) => !needed.test(file) || /internals|graphs\/executor/.test(file)),
    ).toEqual([]);
  });

  test('says what to install if no prebuild fits and it cannot be built', async () => {
    const folder = makeFolder({ 'package.json': '{}' });
    const changes = { PATH: await barePath(), npm_config_build_from_source: 'true' };
    const install = ['install', '--prefer-offline', '--no-audit', await tarball()];
    const { code, stderr } = await run('npm', install, {
      cwd: folder,
      env: { ...env, ...changes },
    });
    expect([code, stderr]).toEqual([1, expect.stringMatching('Install Python 3, make and GCC')]);
  });
});

test('a git URL installs, and runs', { timeout }, async () => {
  await useInEmptyFolder(['npm', '--no-audit', `git+${pathToFileURL(await snapshot())}`]);
});

test('a C project links the pool and builds a plug-in by add_subdirectory, and by find_package', {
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
      target_link_libraries(sum PRIVATE bobbin::bobbin)
      bobbin_add_plugin(dice "${root}/examples/thread-init/dice.c")`,
    );
    await run('cmake', '-S', name, '-B', `${name}/out`, `-DCMAKE_PREFIX_PATH=${prefix}`);
    await run('cmake', '--build', `${name}/out`, '--parallel', '2');
    await run('cmake', '--install', `${name}/out`, '--prefix', prefix);
    expect(await run(join(folder, name, 'out/sum'))).toBe('sum: 499999500000\n');
    expect(loadKernels(join(folder, name, 'out/dice.so'))).toHaveProperty('roll');
  }
});
