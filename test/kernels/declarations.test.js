import { join } from 'node:path';
import { expect, test } from 'vitest';
import { built } from '../support/kinds.js';
import { compileKernels, makeProject, output, root, run, typeCheck } from '../support/processes.js';

const cli = (...args) => [process.execPath, [join(root, 'dist/cli.js'), ...args]];

async function checkAgainst(plugin, body) {
  const cwd = makeProject({
    'kernels.d.mts': await output(...cli('types', plugin)),
    'main.mts': `import { loadKernels, ThreadPool } from 'bobbin';
      import type { Kernels } from './kernels.mjs';
      const [pool, kernels] = [new ThreadPool(), loadKernels<Kernels>('')];
      ${body}`,
  });
  return typeCheck(cwd, 'main.mts');
}

test("the declarations type a plug-in's calls, overloads too", async () => {
  const checked = await checkAgainst(
    built('test-kernels.so'),
    `const [x, y] = [new Float64Array(), new Float32Array()];
    const sums: number[] = await pool.submitBlocks(0, 1, kernels.dot.with(x, x));
    const big: bigint = kernels.signed(1);
    const copy: Int16Array = await pool.submitTask(kernels.copy.with(new Int16Array()));
    pool.detachLoop(0, 1, kernels.scale.with(y).with(2));
    // @ts-expect-error
    kernels.scale.with(new Int32Array(), 2);
    // @ts-expect-error
    pool.detachLoop(0, 1, kernels.scale.with(x));`,
  );
  expect(checked).toBe('');
});

test('any name stays a name in the declarations', async () => {
  const names = ['a b', '"; } oops {', '*/ \\ `', 'line\nbreak\u2028', 'new', '__proto__', '1st'];
  const signature = '(class: f64, this: f64, new: f64) -> f64';
  const inC = (name) =>
    [...Buffer.from(name)].map((byte) => `\\${byte.toString(8).padStart(3, 0)}`).join('');
  const plugin = await compileKernels(
    ...names.map((name) => `.name = "${inC(name)}", .signature = "${signature}"`),
  );
  const calls = names.map((name) => `kernels[${JSON.stringify(name)}](1, 2, 3).toFixed();`);
  expect(await checkAgainst(plugin, calls.join('\n'))).toBe('');
});

test('the command says how it is used, and why a file does not load', async () => {
  expect(await run(...cli('--help'))).toMatchObject({
    code: 0,
    stdout: expect.stringMatching('^Usage'),
  });
  expect(await run(...cli('typos'))).toMatchObject({
    code: 2,
    stderr: expect.stringMatching('^Usage'),
  });
  const stderr = expect.stringMatching(/^ERR_BOBBIN_LOAD: .*none\.so: No such file.*\n$/);
  expect(await run(...cli('types', 'none.so'))).toEqual({ code: 1, stdout: '', stderr });
});
