import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installCopy, makeFolder, root, run } from '../support/processes.js';
import { hasRedis, startRedis } from '../support/redis.js';

const fixture = (name) => readFileSync(join(root, `test/fixtures/jest/${name}.cjs`), 'utf8');

/** Runs Jest in a project that has no configuration, and expects all of its tests to pass. */
async function jest(tests, { flags = [], nodeFlags = [], env, files } = {}) {
  const cwd = installCopy(
    makeFolder({ 'package.json': '{}', 'tasks.js': fixture('tasks'), ...tests, ...files }),
  );
  symlinkSync(join(root, 'node_modules/bullmq'), join(cwd, 'node_modules/bullmq'));
  const cli = join(root, 'node_modules/jest/bin/jest.js');
  const quiet = ['--no-watchman', '--cacheDirectory', makeFolder(), '--testTimeout=60000'];
  const { code, stderr } = await run(process.execPath, [...nodeFlags, cli, ...quiet, ...flags], {
    cwd,
    env: { ...process.env, ...env },
  });
  const count = Object.keys(tests).length;
  expect(stderr).toMatch(`Test Suites: ${count} passed, ${count} total`);
  expect(stderr).not.toMatch(/did not exit|failed to exit|torn down|MaxListeners|JEST-/);
  expect(code).toBe(0);
}

const values = fixture('values');
const timers = fixture('timers');

test('test files that share a process each get results of their own classes', async () => {
  await jest(
    { 'a.test.js': values, 'b.test.js': values, 'c.test.js': timers },
    {
      // The set-up loads Bobbin outside any test's sandbox.
      flags: ['--runInBand', '--globalSetup=./setup.js'],
      files: { 'setup.js': "module.exports = async () => require('bobbin').spawn(() => {});" },
    },
  );
});

test("tests run in Jest's child processes", async () => {
  // Without a memory limit, Jest would run a single file in its own process.
  await jest({ 'a.test.js': values }, { flags: ['--workerIdleMemoryLimit=4GB'] });
});

test('a test that is an ES module imports the package', async () => {
  const source = `import { isolated, ThreadPool } from 'bobbin';
    import { minMax } from 'bobbin/kernels';
    test('results', async () => {
      const pool = new ThreadPool(1);
      expect(await pool.submitTask(isolated(() => new Map()))).toBeInstanceOf(Map);
      expect(await pool.submitTask(minMax.with(Float64Array.of(1)))).toBeInstanceOf(Float64Array);
      await pool.close();
    });`;
  await jest({ 'a.test.mjs': source }, { nodeFlags: ['--experimental-vm-modules'] });
});

test.skipIf(!hasRedis)('bobbin/bullmq works in a test', async () => {
  const { connection } = await startRedis();
  await jest({ 'a.test.js': fixture('queue') }, { env: { REDIS: JSON.stringify(connection) } });
});
