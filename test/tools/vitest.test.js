// An application's own vitest run. docs/testing.md has the recipe for coverage, which is run too.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeProject, output, root } from '../support/processes.js';

test('TypeScript task modules load with tsx installed, and isolated() can import', async () => {
  const cwd = makeProject({
    'factor.ts': 'export enum Factor { two = 2 }',
    'tasks.ts': `import { Factor } from './factor.js';
      export const double = (x: number): number => x * Factor.two;`,
    'app.test.ts': `import { EOL } from 'node:os';
      import { isolated, loadTasks, ThreadPool } from 'bobbin';
      test.each(['./tasks.ts', './tasks.js'])('%s', async (file) => {
        const pool = new ThreadPool(1);
        expect(await pool.submitTask(loadTasks(new URL(file, import.meta.url)).double.with(21))).toBe(42);
        expect(await pool.submitTask(isolated(async () => (await import('node:os')).EOL))).toBe(EOL);
        await expect(pool.submitTask(isolated(() => EOL))).rejects.toThrow(/seems to have rewritten.*loadTasks/);
        await pool.close();
      });`,
  });
  symlinkSync(join(root, 'node_modules/tsx'), join(cwd, 'node_modules/tsx'));
  const args = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', '--globals'];
  expect(await output(process.execPath, args, { cwd, env: { NO_COLOR: '1' } })).toMatch('2 passed');
});
