import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { electron } from '../support/electron.js';
import { root } from '../support/processes.js';
import { install, launch } from './launch.js';

const timeout = 600_000;

test.skipIf(!electron)(
  '200 reloads of a renderer with a busy pool leave no crash and no threads',
  { timeout: timeout + 10_000 },
  async () => {
    const options = { args: ['--reloads=200'], timeout };
    const { code, results, log } = await launch(await install(), 'reloads', options);
    expect({ code, ...results }, log).toMatchObject({
      code: 0,
      reloads: { count: 200, processes: 1, poolThreadsLeft: 0 },
    });
  },
);

test('only whenDropped makes a FinalizationRegistry, since a bare one crashes a reload', () => {
  const lib = join(root, 'lib');
  const users = readdirSync(lib, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .filter((file) => /new FinalizationRegistry/.test(readFileSync(join(lib, file), 'utf8')));
  expect(users).toEqual([join('util', 'when-dropped.ts')]);
});
