import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { includeDir } from 'bobbin';
import { beforeAll, describe, expect, test } from 'vitest';
import { loads } from '../fixtures/life-busy.js';
import {
  cleanExit,
  evaluating,
  makeFolder,
  output,
  root,
  run,
  script,
} from '../support/processes.js';
import { ROUNDS } from '../support/rounds.js';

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
  expect(await run(process.execPath, evaluating(source), options)).toEqual(cleanExit());
}

describe('the OS refuses a thread', () => {
  test('to a pool that starts, resets or resizes', () =>
    withShim(async ({ ThreadPool, kernel, allowThreads, assert, require, until }) => {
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
      await until(() => threads() <= before);
    }));

  test('to an elastic pool, which works with what it has and grows later', () =>
    withShim(async ({ ThreadPool, kernel, allowThreads, assert, cells }) => {
      for (const min of [0, 1]) {
        const pool = new ThreadPool({ threads: { min, max: 3, idleTimeout: 1e9 } });
        allowThreads(0);
        if (min > 0) await pool.submitSequence(0, 9, kernel.span());
        const together = pool.submitSequence(0, 3, kernel.meet(cells(1), 3));
        assert.equal(pool.threadCount, min);
        allowThreads(-1);
        if (min === 0) pool.resize({ min, max: 3, idleTimeout: 1e9 });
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

describe('an allocation fails', () => {
  async function sweep({ ThreadPool, failAllocation, assert, require }, names, stride) {
    const { loads } = require('../fixtures/life-busy.js');
    const refused = (error) =>
      assert.match(`${error.code}`, /_(LIMIT|KERNEL|DEPENDENCY|THREAD_LOST)$/, error);
    process.removeAllListeners('warning'); // an isolate that dies idle is warned of
    for (const name of names) {
      let nth = 0;
      for (let failed = true; failed; nth += stride) {
        let pool;
        failAllocation(nth);
        try {
          pool = new ThreadPool(1).on('error', refused);
          await loads[name](pool);
        } catch (error) {
          refused(error);
        }
        failed = failAllocation(-1) < 0;
        // An isolate that the failure has doomed may take this with it.
        if (pool) await loads[name](pool).catch(refused);
        if (pool) await loads[name](pool);
        await pool?.close();
      }
      assert.ok(nth > stride, 'no allocation was made to fail');
    }
  }

  const inIsolates = ['isolated', 'moves'];

  test('at each point of kernels, closures and what is built on them', () =>
    withShim(
      sweep,
      Object.keys(loads).filter((name) => !inIsolates.includes(name)),
      1,
    ));

  test.each(inIsolates)('as an isolate starts and works: %s', (name) =>
    withShim(sweep, [name], Math.ceil(400 / ROUNDS)),
  );

  const doomed = join(root, 'test/fixtures/life-doomed.js');

  test('while completions are being read, which is reported and holds up no others', () =>
    withShim(async ({ ThreadPool, kernel, loadTasks, assert, require }, doomed) => {
      const pool = new ThreadPool(1);
      const reported = require('node:events').once(process, 'uncaughtException');
      pool.submitTask(loadTasks(doomed).exitShort.with('failAllocation', 0)).catch(() => {});
      assert.equal((await reported)[0].code, 'ERR_BOBBIN_LIMIT');
      assert.equal(await pool.submitTask(kernel.span()), '0 1');
      process.exit();
    }, doomed));

  test('as an isolate ends', () =>
    withShim(async ({ ThreadPool, loadTasks, assert }, doomed) => {
      const exit = loadTasks(doomed).exitShort.with('starveThisThread');
      await assert.rejects(new ThreadPool(1).submitTask(exit), { code: 'ERR_BOBBIN_THREAD_LOST' });
    }, doomed));
});
