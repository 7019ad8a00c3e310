// A program for the tests of bundlers and tracers, and what they share.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';

/**
 * Uses each kind of file that Bobbin loads by its path. Its task module imports a neighbour, and must
 * see the copy of Bobbin that its isolate runs. `tasks` is the expression that names that module.
 */
export const program = (tasks = `new URL('./tasks.js', import.meta.url)`) => ({
  'package.json': '{ "type": "module" }',
  'src/main.js': `import { callback, isolated, loadLibrary, loadTasks, ThreadLocal, ThreadPool } from 'bobbin';
    import { sum } from 'bobbin/kernels';
    import Piscina from 'bobbin/piscina';
    async function main() {
      const file = ${tasks};
      const { slot, Counter } = loadTasks(file);
      const pool = new ThreadPool({ threads: 1, recycle: { tasks: 100 } });
      const children = new ThreadPool({ threads: 1, runtime: 'process' });
      const { abs } = loadLibrary(['libc.so.6', 'libc.so'], { abs: '(n: i32) -> i32' });
      const local = new ThreadLocal(isolated(() => 6));
      return [
        await pool.submitTask(slot),
        await children.submitTask(slot),
        await pool.submitTask(abs.with(-1)),
        await pool.submitTask(sum.with(Float64Array.of(1, 1))),
        await pool.submitTask(isolated((f) => f()).with(callback(() => 3))),
        await (await pool.actor(Counter)).four(),
        await new Piscina({ filename: String(file), maxThreads: 1 }).run(),
        await pool.submitTask(isolated((local) => local.value).with(local)),
        await local.values(pool),
      ];
    }
    main()
      .then((all) => console.log(all.join()), console.error)
      .then(() => process.exit());`,
  'src/tasks.js': `import { thisThread } from 'bobbin';
    import { isWorkerThread } from 'bobbin/piscina';
    import { prefix } from './neighbour.js';
    export const slot = () => prefix + thisThread.index;
    export class Counter { four() { return 4; } }
    export default () => isWorkerThread && 5;`,
  'src/neighbour.js': `export const prefix = 'slot ';`,
});

export const PRINTED = 'slot 0,slot 0,1,2,3,4,5,6,6\n';

/** Removes all but these entries of a folder, so that a bundle cannot use its sources. */
export function keepOnly(folder, ...names) {
  for (const name of readdirSync(folder))
    if (!names.includes(name)) rmSync(join(folder, name), { recursive: true });
}

/** Builds with webpack, which must have no error or warning. */
export async function runWebpack(config) {
  const { default: webpack } = await import('webpack');
  const stats = await promisify(webpack)(config);
  const { errors, warnings } = stats.toJson('errors-warnings');
  expect([...errors, ...warnings].map(({ message }) => message)).toEqual([]);
}

/** A result whose error has this advice in its message, and not only in a quoted line of source. */
export const failureWith = (advice) => ({
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^([\\w$]+ \\[)?\\w*Error\\b[^]*?${advice}`, 'm')),
});
