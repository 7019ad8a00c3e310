import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { includeDir } from 'bobbin';
import { beforeAll, describe, expect, test } from 'vitest';
import { cleanExit, makeFolder, output, run, script } from '../support/processes.js';

let shim;

beforeAll(async () => {
  const folder = mkdtempSync(join(tmpdir(), 'bobbin-'));
  shim = join(folder, 'scarce.so');
  await output('cc', [
    '-shared',
    '-fPIC',
    '-I',
    includeDir,
    'test/fixtures/life-scarce.c',
    '-o',
    shim,
  ]);
  return () => rmSync(folder, { recursive: true });
});

async function withShim(main, ...args) {
  const source = script(
    `(tools, ...args) => (${main})({ ...tools, ...tools.loadKernels(process.env.LD_PRELOAD), assert: tools.require('node:assert/strict') }, ...args)`,
    ...args,
  );
  const options = { cwd: makeFolder(), env: { ...process.env, LD_PRELOAD: shim } };
  expect(await run(process.execPath, ['--input-type=module', '-e', source], options)).toEqual(
    cleanExit(),
  );
}

describe('the OS refuses a thread', () => {
  test('to a pool that starts, resets or resizes', () =>
    withShim(async ({ ThreadPool, kernel, allowThreads, assert, require }) => {
      const limit = { name: 'BobbinError', code: 'ERR_BOBBIN_LIMIT' };
      const threads = () => require('node:fs').readdirSync('/proc/self/task').length;
      const before = threads();
      for (const allowed of [0, 1, 2]) {
        for (const options of [3, { threads: { min: 2, max: 3 } }]) {
          allowThreads(allowed);
          assert.throws(() => new ThreadPool(options), limit);
        }
        for (const change of ['reset', 'resize']) {
          allowThreads(-1);
          const pool = new ThreadPool({ threads: 0, paused: true });
          const queued = pool.submitTask(kernel.span());
          allowThreads(allowed);
          await assert.rejects(async () => pool[change](3), limit);
          assert.equal(pool.threadCount, allowed);
          pool.unpause();
          assert.equal(await queued, '0 1');
          allowThreads(-1);
          await pool[change](3);
          assert.equal(pool.threadCount, 3);
          await pool.close();
        }
      }
      while (threads() > before) await new Promise(setImmediate);
    }));

  test('to an elastic pool, which works with what it has and grows later', () =>
    withShim(async ({ ThreadPool, kernel, allowThreads, assert, cells }) => {
      for (const min of [0, 1]) {
        const pool = new ThreadPool({ threads: { min, max: 3, idleTimeout: 20 } });
        allowThreads(0);
        if (min > 0) await pool.submitSequence(0, 9, kernel.span());
        const together = pool.submitSequence(0, 3, kernel.meet(cells(1), 3));
        assert.equal(pool.threadCount, min);
        allowThreads(-1);
        await together;
      }
    }));

  test('to the clock or the trace', () =>
    withShim(async ({ ThreadPool, kernel, closure, allowThreads, assert }) => {
      const limit = { name: 'BobbinError', code: 'ERR_BOBBIN_LIMIT' };
      const pool = new ThreadPool(1);
      allowThreads(0);
      for (const { span } of [kernel, closure]) {
        for (const term of ['delay', 'every', 'timeout', 'queueTimeout'])
          await assert.rejects(async () => pool.submitTask(span(), { [term]: 1000 }), limit);
        assert.equal(await pool.submitTask(span()), '0 1');
      }
      assert.throws(() => pool.resize({ min: 1, max: 2 }), limit);
      assert.throws(() => new ThreadPool({ threads: 0, trace: 'trace.json' }), {
        name: 'BobbinError',
      });
      allowThreads(-1);
      assert.equal(await pool.submitTask(kernel.span(), { delay: 1 }), '0 1');
      await pool.close();
    }));

  test.each([0, 1])('to an isolate, after %i', (allowed) =>
    withShim(async ({ ThreadPool, kernel, isolate, allowThreads, assert }, allowed) => {
      const pool = new ThreadPool(2);
      allowThreads(allowed);
      const lost = { code: 'ERR_BOBBIN_THREAD_LOST', message: /could not be started/ };
      await assert.rejects(pool.submitTask(isolate.span(), { thread: 1 }), lost);
      const any = pool.submitTask(isolate.span());
      await (allowed ? any : assert.rejects(any, lost));
      assert.equal(await pool.submitTask(kernel.span()), '0 1');
      allowThreads(-1);
      assert.equal(await pool.submitTask(isolate.span(), { thread: 1 }), '0 1');
      await pool.close();
    }, allowed),
  );
});
