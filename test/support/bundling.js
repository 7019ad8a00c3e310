// A program for the tests of bundlers and tracers, and what they share.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';

/**
 * Its module of tasks imports a neighbour, and must see the copy of Bobbin that its isolate runs.
 * `tasks` is the expression that names the module.
 */
export const program = (tasks = `new URL('./tasks.js', import.meta.url)`) => ({
  'package.json': '{ "type": "module" }',
  'src/main.js': `import { isolated, loadTasks, ThreadPool } from 'bobbin';
    import { sum } from 'bobbin/kernels';
    const pool = new ThreadPool(1);
    const { slot } = loadTasks(${tasks});
    const work = [sum.with(new Float64Array([1, 2])), isolated((n) => n * n).with(4), slot];
    Promise.all(work.map((each) => pool.submitTask(each)))
      .then((all) => console.log(all.join()), console.error)
      .then(() => process.exit());`,
  'src/tasks.js': `import { thisThread } from 'bobbin';
    import { prefix } from './neighbour.js';
    export const slot = () => prefix + thisThread.index;`,
  'src/neighbour.js': `export const prefix = 'slot ';`,
});

export const PRINTED = '3,16,slot 0\n';

/** Removes all but these entries of a folder, so that a bundle cannot use its sources. */
export function keepOnly(folder, ...names) {
  for (const name of readdirSync(folder))
    if (!names.includes(name)) rmSync(join(folder, name), { recursive: true });
}

/** Builds with webpack, which must have no error or warning. */
export async function runWebpack(config) {
  const { default: webpack } = await import('webpack');
  const stats = await promisify(webpack)(config);
  expect(stats.toString('errors-warnings')).toBe('');
}

/** A result whose error has this advice in its message, and not only in a quoted line of source. */
export const failureWith = (advice) => ({
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^\\w*Error\\b[^\n]*(\n[^\n]*)*?${advice}`, 'm')),
});
