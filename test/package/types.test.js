import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import * as bobbin from 'bobbin';
import { expect, test } from 'vitest';
import { root, typeCheck } from '../support/processes.js';

test('the types accept right calls and refuse wrong ones', async () => {
  expect(await typeCheck(root, 'test/package/types.ts')).toBe('');
});

test('so do those of composed work', async () => {
  expect(await typeCheck(root, 'test/package/composed.ts')).toBe('');
});

test('a signature gives the type of its function', async () => {
  expect(await typeCheck(root, 'test/package/libraries.ts')).toBe('');
});

test('no declaration uses any', () => {
  const files = readdirSync(join(root, 'dist'), { recursive: true }).filter((file) =>
    file.endsWith('.d.ts'),
  );
  const code = (file) =>
    readFileSync(join(root, 'dist', file), 'utf8').replace(/\/\*[\s\S]*?\*\//g, '');
  expect(files).toContain('index.d.ts');
  expect(files.filter((file) => /\bany\b(?! =|\()/.test(code(file)))).toEqual([]);
});

test('import and require give one copy of the same names', () => {
  expect(Object.keys(bobbin).sort()).toEqual([
    'BobbinError',
    'Channel',
    'Future',
    'Graph',
    'Latch',
    'MultiFuture',
    'Priority',
    'TaskGroup',
    'ThreadLocal',
    'ThreadPool',
    'callback',
    'copy',
    'defaultPool',
    'includeDir',
    'isolated',
    'loadKernels',
    'loadLibrary',
    'loadTasks',
    'move',
    'pools',
    'shared',
    'spawn',
    'thisThread',
    'version',
  ]);
  for (const [name, value] of Object.entries(bobbin)) {
    if (typeof value === 'function') expect(value.name).toBe(name); // bundling can rename
  }
  expect(createRequire(import.meta.url)('bobbin').ThreadPool).toBe(bobbin.ThreadPool);
});
