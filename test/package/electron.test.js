// Electron itself is not run. These tests take from Node what Electron lacks, or add what it has.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createPackageWithOptions } from '@electron/asar';
import { describe, expect, test } from 'vitest';
import { built } from '../support/built.js';
import {
  addonFile,
  cleanExit,
  evaluating,
  installCopy,
  makeFolder,
  output,
  root,
  run,
} from '../support/processes.js';

const evaluate = (code, ...flags) => run(process.execPath, evaluating(code, ...flags));
const asModule = (code) => `data:text/javascript,${encodeURIComponent(code)}`;

describe('an application in an asar archive', () => {
  const files = {
    'app/main.js': `import { loadKernels, loadTasks, ThreadPool } from './node_modules/bobbin/dist/index.js';
      const { seed, roll } = loadKernels(new URL('./dice.so', import.meta.url));
      const { faces } = loadTasks(new URL('./tasks.js', import.meta.url));
      const pool = new ThreadPool({ init: seed.with(1) });
      const dice = new Uint8Array(1000);
      await pool.submitLoop(0, dice.length, roll.with(dice));
      console.log(await pool.submitTask(faces.with(dice)));`,
    'app/tasks.js': "export const faces = (dice) => [...new Set(dice)].sort().join('');",
  };

  async function packAndRun(unpack) {
    const folder = makeFolder(files);
    const app = installCopy(join(folder, 'app'));
    cpSync(built('dice.so'), join(app, 'dice.so'));
    // The stand-in for Electron finds no package in the archive, so this one stays outside.
    cpSync(join(app, 'node_modules/node-gyp-build'), join(folder, 'node_modules/node-gyp-build'), {
      recursive: true,
    });
    await createPackageWithOptions(app, `${app}.asar`, { unpack });
    rmSync(app, { recursive: true });
    return evaluate(
      `import '${pathToFileURL(app)}.asar/main.js'`,
      '--no-deprecation',
      '--import',
      pathToFileURL(join(root, 'test/fixtures/archive.js')).href,
    );
  }

  test('finds the addon, a plug-in, the isolates’ entry and its tasks', async () => {
    expect(await packAndRun('*.{node,so}')).toEqual(cleanExit('123456\n'));
  });

  test.each([
    ['*.so', "Cannot load Bobbin's addon"],
    ['*.node', 'Cannot load the plug-in'],
  ])('gets an error that says what to configure if it unpacks only %s', async (unpack, what) => {
    expect((await packAndRun(unpack)).stderr).toMatch(new RegExp(`Error: ${what}.*asarUnpack`));
  });
});

test('kernels and closures need neither worker_threads nor the global SharedArrayBuffer', async () => {
  const result = await evaluate(`
    const { getBuiltinModule } = process;
    process.getBuiltinModule = (id) => (id.endsWith('worker_threads') ? undefined : getBuiltinModule(id));
    delete globalThis.SharedArrayBuffer;
    const { shared, ThreadPool } = await import('bobbin');
    const { sum } = await import('bobbin/kernels');
    const pool = new ThreadPool(2);
    const arrays = [shared(Float64Array, [1, 2]), new Float64Array([3, 4])];
    const sums = await Promise.all(arrays.map((array) => pool.submitTask(sum.with(array))));
    console.log(await pool.submitTask(() => sums.join()));
    await pool.close();`);
  expect(result).toEqual(cleanExit('3,7\n'));
});

test('where a Worker cannot be started, isolated tasks fail with the reason', async () => {
  const result = await evaluate(`
    process.getBuiltinModule('worker_threads').Worker = function () { throw new Error('not here'); };
    const { isolated, ThreadPool } = await import('bobbin');
    await new ThreadPool(1).submitTask(isolated(() => 1)).catch((e) => console.log(e.code, e.message));`);
  expect(result).toEqual(
    cleanExit('ERR_BOBBIN_THREAD_LOST An isolate could not be started: not here\n'),
  );
});

test('no result is an external buffer', async () => {
  // The one call is the teardown guard's, which may be refused: see native/addon/teardown_guard.cc.
  const imports = await output('nm', ['-D', '--undefined-only', addonFile]);
  expect(imports.match(/napi_create_external_\w+/g)).toEqual(['napi_create_external_arraybuffer']);
});

test('an environment is torn down while busy, and the next one loads the addon again', async () => {
  const page = asModule(`import { parentPort } from 'node:worker_threads';
    import { ThreadPool } from '${pathToFileURL(join(root, 'dist/index.js'))}';
    import { sum } from '${pathToFileURL(join(root, 'dist/kernels.js'))}';
    const pool = new ThreadPool(2);
    pool.detachTask(sum.with(new Float64Array(1e6)), { every: 1 });
    parentPort.postMessage(await pool.submitTask(sum.with(new Float64Array([1, 2]))));`);
  const result = await evaluate(`import { once } from 'node:events';
    import { readFileSync } from 'node:fs';
    import { Worker } from 'node:worker_threads';
    for (let load = 0; load < 3; load++) {
      const worker = new Worker(new URL(${JSON.stringify(page)}));
      const [sum] = await once(worker, 'message');
      await worker.terminate();
      const pinned = readFileSync('/proc/self/maps', 'utf8').includes(${JSON.stringify(addonFile)});
      console.log([sum, pinned].join());
    }`);
  expect(result).toEqual(cleanExit('3,true\n'.repeat(3)));
});
